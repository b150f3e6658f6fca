"""Keeps the process that reads an upload within the memory that its container has left."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

MAX_MEMORY_BYTES = 6 * 2**30
SPARE_BYTES = 256 * 2**20  # for the workers to grow meanwhile
_NO_LIMIT_BYTES = 2**60  # version 1 of cgroups writes no limit as nearly 2^63

# The file with a cgroup's limit, and the lines of `memory.stat` that cannot be reclaimed.
_LAYOUTS = {
    "memory.max": ("anon", "shmem"),
    "memory.limit_in_bytes": ("total_rss", "total_shmem"),
}


def room_bytes(root: Path = Path("/")) -> int | None:
    """What this process's cgroup and those above it have left, or None if none has a limit."""
    rooms = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            if controller in ("", "memory"):
                own, mount = Path(name.lstrip("/")), root / "sys/fs/cgroup" / controller
                rooms += [_room_in(mount / group) for group in (own, *own.parents)]
    return min((room for room in rooms if room is not None), default=None)


def _room_in(cgroup: Path) -> int | None:
    for limit_file, in_use in _LAYOUTS.items():
        with suppress(OSError, ValueError):  # version 2 writes no limit as "max"
            limit = int((cgroup / limit_file).read_text())
            stat = dict(line.split() for line in (cgroup / "memory.stat").read_text().splitlines())
            if limit < _NO_LIMIT_BYTES:
                return limit - sum(int(stat.get(name, 0)) for name in in_use)
    return None


def limit_memory(root: Path = Path("/")) -> None:
    """Linux only. Past the limit this process fails, where the kernel would kill the service."""
    import resource

    most_bytes = MAX_MEMORY_BYTES
    if room_bytes(root) is not None:
        _wait_for_turn()
        most_bytes = min(most_bytes, max((room_bytes(root) or 0) - SPARE_BYTES, SPARE_BYTES))
    with suppress(ValueError):  # a lower limit is set already
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))


def _wait_for_turn() -> None:
    """Two at once, of any workers, would each count on the same room. The turn lasts until exit."""
    import fcntl

    path = Path(tempfile.gettempdir(), f"pacer-planning-{os.getuid()}.lock")
    with suppress(OSError):
        lock = os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600)
        if os.fstat(lock).st_uid == os.getuid():
            fcntl.flock(lock, fcntl.LOCK_EX)
