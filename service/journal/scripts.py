"""Loads the journal's Lua."""

from pathlib import Path

from service.store.scripts import Script, load_script


def journal_script(name: str) -> Script:
    return load_script(Path(__file__).parent / "lua" / name)
