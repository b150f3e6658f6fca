"""The ledger's scripts, linked with the records and codes that Python defines."""

from enum import IntEnum
from pathlib import Path
from types import ModuleType
from typing import Any

from pacing_core.pacing import outcomes
from service.ledger import keys, records, statuses
from service.ledger.layout import Layout, lua_module
from service.store.scripts import Script, load_script


def _classes(module: ModuleType, base: type) -> list[Any]:
    found = (value for value in vars(module).values() if isinstance(value, type))
    return [cls for cls in found if issubclass(cls, base) and cls.__module__ == module.__name__]


def _generated_modules() -> dict[str, str]:
    modules = {}
    for record in _classes(records, tuple):
        modules[f"records.{record.__name__}"] = lua_module(Layout(record).codes)
    modules["records.Outcome"] = lua_module(
        {name: outcomes.OUTCOME[name].char for name in outcomes.OUTCOME.names or ()}
    )
    for module in (statuses, keys, outcomes):
        for codes in _classes(module, IntEnum):
            entries = ", ".join(f"{code.name} = {code.value}" for code in codes)
            modules[f"codes.{codes.__name__}"] = f"return {{{entries}}}"
    return modules


_GENERATED = _generated_modules()


def ledger_script(name: str, when_memory_is_full: bool = True) -> Script:
    return load_script(Path(__file__).parent / "lua" / name, _GENERATED, when_memory_is_full)
