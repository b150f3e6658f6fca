"""Loads the Lua scripts."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from hashlib import sha1
from pathlib import Path

LUA_DIR = Path(__file__).parent / "lua"

_REQUIRE = re.compile(r"require\('([\w.]+)'\)")
_OWN_REQUIRE = """local loaders, loaded = {}, {}
local function require(name)
  loaded[name] = loaded[name] or loaders[name]()
  return loaded[name]
end"""


@dataclass(frozen=True)
class Script:
    """A whole script, as Redis takes it."""

    source: str
    sha: str


def load_script(
    path: str | Path,
    generated: Mapping[str, str] = {},
    when_memory_is_full: bool = True,
    rewrite: Callable[[str], str] = str,
) -> Script:
    """Redis has no `require`, so the script gets one, with every module that it names.

    A module is one of `generated`, a file beside the script, or a file in store/lua. Each file
    passes through `rewrite`.
    Redis refuses a script that may not run `when_memory_is_full` before it starts, never halfway.
    """
    path = LUA_DIR / path
    body = rewrite(path.read_text(encoding="utf-8"))
    modules: dict[str, str] = {}
    wanted = _REQUIRE.findall(body)
    while wanted:
        if (name := wanted.pop()) not in modules:
            beside = path.with_name(f"{name}.lua")
            file = beside if beside.exists() else LUA_DIR / beside.name
            modules[name] = generated.get(name) or rewrite(file.read_text(encoding="utf-8"))
            wanted += _REQUIRE.findall(modules[name])
    shebang = "#!lua flags=allow-oom" if when_memory_is_full else "#!lua"
    loaders = (f"loaders['{name}'] = function()\n{text}\nend" for name, text in modules.items())
    source = "\n".join([shebang, _OWN_REQUIRE, *loaders, body])
    return Script(source, sha1(source.encode(), usedforsecurity=False).hexdigest())


def flatten(fields: Mapping[str, bytes]) -> list[str | bytes]:
    """As a script's arguments: each field, then its value."""
    return [part for name, value in fields.items() for part in (name.encode(), value)]
