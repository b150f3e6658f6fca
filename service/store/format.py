"""The version of what pacer stores."""

from redis.asyncio import Redis

from pacing_core.errors import InputError

FORMAT_VERSION = 1


async def check_format(client: Redis, key_prefix: str) -> None:
    key = f"{key_prefix}:format"
    stored = await client.get(key)
    if stored is None:
        await client.set(key, FORMAT_VERSION, nx=True)
    elif stored != str(FORMAT_VERSION).encode():
        raise InputError(
            f"Redis holds pacer data of another format version than this release's "
            f"({FORMAT_VERSION}): upgrade pacer"
        )
