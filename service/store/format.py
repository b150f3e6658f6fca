"""The version of what pacer stores, and the part of an upgrade that is done on connecting.

Each ledger is upgraded when it is first used: see ledger/upgrade.py and ledger/lua/format_2.lua.
"""

from itertools import product

from redis.asyncio import Redis

from pacing_core.errors import InputError
from service.store.scripts import load_script

FORMAT_VERSION = 3

_MOVE_DIRECTORY = load_script("move_directory.lua")
# Each format has its directories elsewhere, so that workers of an earlier one can change nothing.
_EARLIER_DIRECTORIES = ("entries", "directory")
_DROPPED_INDEXES = ("campaign:off_plan", "campaign:names", "campaign:listings")


def index_key(key_prefix: str, name: str) -> bytes:
    """A key that spans all campaigns. None of these is on the bid path."""
    return f"{key_prefix}:{{index}}:{name}".encode()


def directory_name(kind: str) -> str:
    return f"{kind}:entries" if kind == "allocator" else f"{kind}:register"


async def check_format(client: Redis, key_prefix: str) -> None:
    key = f"{key_prefix}:format"
    stored = await client.get(key)
    if stored == str(FORMAT_VERSION).encode():
        return
    if stored not in (None, b"1", b"2"):
        raise InputError(
            f"Redis holds pacer data of a later format version than this release's "
            f"({FORMAT_VERSION}): upgrade pacer"
        )
    for kind, earlier in product(("campaign", "account"), _EARLIER_DIRECTORIES):
        old, new = (index_key(key_prefix, n) for n in (f"{kind}:{earlier}", directory_name(kind)))
        if stored or await client.exists(old):
            await client.eval(_MOVE_DIRECTORY.source, 2, old, new)
    await client.unlink(*(index_key(key_prefix, name) for name in _DROPPED_INDEXES))
    if await client.exists(index_key(key_prefix, directory_name("campaign"))):
        await client.set(index_key(key_prefix, "nightly:unindexed"), 1)  # for planning/due.py
    await client.set(key, FORMAT_VERSION)
