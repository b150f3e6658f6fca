"""Loads the Lua scripts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha1
from pathlib import Path

LUA_DIR = Path(__file__).parent / "lua"

_REQUIRE = re.compile(r"require\('([\w.]+)'\)")


@dataclass(frozen=True)
class Script:
    """A whole script, as Redis takes it."""

    source: str
    sha: str


def load_script(
    path: str | Path, generated: Mapping[str, str] = {}, when_memory_is_full: bool = True
) -> Script:
    """Redis has no `require`, so each module that the script requires is put in front of it.

    A module is one of `generated`, a file beside the script, or a file in store/lua.
    Redis refuses a script that may not run `when_memory_is_full` before it starts, never halfway.
    """
    path = LUA_DIR / path
    modules: dict[str, str] = {}

    def link(source: str) -> str:
        return _REQUIRE.sub(lambda found: load(found[1]), source)

    def load(name: str) -> str:
        local = f"module_{name.replace('.', '_')}"
        if local not in modules:
            beside = path.with_name(f"{name}.lua")
            file = beside if beside.exists() else LUA_DIR / beside.name
            source = link(generated.get(name) or file.read_text(encoding="utf-8"))
            modules[local] = f"local {local} = (function()\n{source}\nend)()"
        return local

    body = link(path.read_text(encoding="utf-8"))
    shebang = "#!lua flags=allow-oom" if when_memory_is_full else "#!lua"
    source = "\n".join([shebang, *modules.values(), body])
    return Script(source, sha1(source.encode(), usedforsecurity=False).hexdigest())


def flatten(fields: Mapping[str, bytes]) -> list[str | bytes]:
    """As a script's arguments: each field, then its value."""
    return [part for name, value in fields.items() for part in (name.encode(), value)]
