"""Loads the Lua scripts."""

from dataclasses import dataclass
from hashlib import sha1
from pathlib import Path

LUA_DIR = Path(__file__).parent / "lua"


@dataclass(frozen=True)
class Script:
    source: str
    sha: str


def load_script(*files: str | Path, when_memory_is_full: bool = True) -> Script:
    """Joins files into one script, since Redis has no `require`. It can read `now_ms`.

    Redis refuses a script that may not run `when_memory_is_full` before it starts, never halfway.
    """
    shebang = "#!lua flags=allow-oom" if when_memory_is_full else "#!lua"
    parts = [(LUA_DIR / file).read_text(encoding="utf-8") for file in ("clock.lua", *files)]
    source = "\n".join([shebang, *parts])
    return Script(source, sha1(source.encode(), usedforsecurity=False).hexdigest())
