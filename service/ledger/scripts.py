"""The ledger's scripts, linked with the records and codes that Python defines."""

import re
from enum import IntEnum
from pathlib import Path
from types import ModuleType
from typing import Any

from pacing_core.pacing import outcomes
from service.ledger import call_records, keys, records, rule_records, statuses
from service.ledger.layout import Layout, lua_constants, lua_module
from service.store.scripts import Script, load_script


def _classes(module: ModuleType, base: type) -> list[Any]:
    found = (value for value in vars(module).values() if isinstance(value, type))
    return [cls for cls in found if issubclass(cls, base) and cls.__module__ == module.__name__]


_RECORDS = {
    record.__name__: Layout(record).codes
    for module in (records, call_records, rule_records)
    for record in _classes(module, tuple)
} | {"Outcome": {name: outcomes.OUTCOME[name].char for name in outcomes.OUTCOME.names or ()}}
_MODULES = {f"records.{name}": lua_module(codes) for name, codes in _RECORDS.items()}
_CONSTANTS = {name: lua_constants(codes) for name, codes in _RECORDS.items()} | {
    codes.__name__: {code.name: str(code.value) for code in codes}
    for module in (statuses, keys, outcomes)
    for codes in _classes(module, IntEnum)
}
_CONSTANT = re.compile(r"(?:require\('\w+\.(\w+)'\)|\b([A-Z]\w+))\.([A-Z][A-Z_0-9]*|format|size)\b")
_IMPORT = re.compile(r"local (\w+) = require\('(?:codes|records)\.\w+'\)")


def _with_constants(source: str) -> str:
    """Writes out each code, format and size. Redis would build their tables anew for every call."""
    source = _CONSTANT.sub(lambda found: _CONSTANTS[found[1] or found[2]][found[3]], source)
    return _IMPORT.sub(
        lambda found: found[0] if re.search(rf"\b{found[1]}\.\w", source) else "", source
    )


def ledger_script(name: str, when_memory_is_full: bool = True) -> Script:
    path = Path(__file__).parent / "lua" / name
    return load_script(path, _MODULES, when_memory_is_full, _with_constants)
