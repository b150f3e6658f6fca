"""The version of what pacer stores, and the part of an upgrade that is done on connecting.

Each ledger is upgraded when it is first used: see ledger/upgrade.py.
"""

from redis.asyncio import Redis

from pacing_core.errors import InputError
from service.store.scripts import load_script

FORMAT_VERSION = 2

_MOVE_DIRECTORY = load_script("move_directory.lua")


def index_key(key_prefix: str, name: str) -> bytes:
    """A key that spans all campaigns. None of these is on the bid path."""
    return f"{key_prefix}:{{index}}:{name}".encode()


def directory_name(kind: str) -> str:
    return f"{kind}:entries" if kind == "allocator" else f"{kind}:directory"


async def check_format(client: Redis, key_prefix: str) -> None:
    key = f"{key_prefix}:format"
    stored = await client.get(key)
    if stored == str(FORMAT_VERSION).encode():
        return
    if stored not in (None, b"1"):
        raise InputError(
            f"Redis holds pacer data of a later format version than this release's "
            f"({FORMAT_VERSION}): upgrade pacer"
        )
    for kind in ("campaign", "account"):
        old, new = (index_key(key_prefix, n) for n in (f"{kind}:entries", directory_name(kind)))
        if stored or await client.exists(old):
            await client.eval(_MOVE_DIRECTORY.source, 2, old, new)
    if await client.exists(index_key(key_prefix, directory_name("campaign"))):
        await client.set(index_key(key_prefix, "nightly:unindexed"), 1)  # for planning/due.py
    await client.set(key, FORMAT_VERSION)
