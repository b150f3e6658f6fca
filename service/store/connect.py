"""From a URL to a checked client: one server, Redis Cluster or Sentinel."""

import logging
from typing import Any, cast
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from pacing_core.errors import InputError
from service.logs import log
from service.store.format import check_format

NODE_TIMEOUT_S = 0.5  # short enough to try another node within one call's deadline
SENTINEL_PORT = 26_379


def _options() -> dict[str, Any]:
    # Every script is safe to repeat, so one retry hides a connection that died while idle.
    return {"protocol": 2, "retry": Retry(NoBackoff(), 1), "max_connections": 256}


def _sentinel_client(url: str) -> Redis:
    """redis[s]+sentinel://[user:password@]host:port[,host:port…]/name[/db][?options]"""
    parts = urlsplit(url)
    credentials, at, hosts = parts.netloc.rpartition("@")
    name, _, db = parts.path.strip("/").partition("/")
    if not name:
        raise ValueError("a Sentinel URL needs the master's name as its path")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    scheme = parts.scheme.removesuffix("+sentinel")
    master: dict[str, Any] = dict(parse_url(f"{scheme}://{credentials}{at}_/{db}?{parts.query}"))
    for unused in ("host", "connection_class", "sentinel_password"):
        master.pop(unused, None)
    master |= {"ssl": scheme == "rediss", "socket_timeout": None}
    to_sentinels = {key: value for key, value in master.items() if key.startswith("ssl")}
    to_sentinels |= _options() | {
        "password": dict(parse_qsl(parts.query)).get("sentinel_password"),
        "socket_timeout": NODE_TIMEOUT_S / 2,
        "socket_connect_timeout": NODE_TIMEOUT_S / 2,
        "retry": Retry(NoBackoff(), 0),
    }
    sentinel = Sentinel(
        [(host.hostname or "", host.port or SENTINEL_PORT) for host in addresses],
        sentinel_kwargs=to_sentinels,
    )
    return cast(Redis, sentinel.master_for(unquote(name), **_options(), **master))


def _first_client(url: str) -> Redis:
    try:
        if url.startswith(("redis+sentinel://", "rediss+sentinel://")):
            return _sentinel_client(url)
        # The link's own deadline covers every call, so the client needs no timer of its own.
        client = Redis.from_url(url, socket_timeout=None, **_options())
        client.connection_pool.make_connection()  # type: ignore[no-untyped-call]
    except (ValueError, TypeError):
        # The library's message may quote the URL, and so the password.
        raise InputError(
            "the Redis URL is not valid: use redis://, rediss:// or unix://, or "
            "redis+sentinel://host:port,host:port/name, with options that redis-py knows"
        ) from None
    return client


async def connect(url: str, key_prefix: str) -> Redis:
    """Raises InputError where trying again cannot help."""
    client = _first_client(url)
    try:
        info = await client.info()
        if int(str(info["redis_version"]).split(".")[0]) < 7:
            raise InputError(f"pacer needs Redis 7+ or Valkey, not Redis {info['redis_version']}")
        if info.get("cluster_enabled"):
            await client.aclose()
            timeouts = {"socket_timeout": NODE_TIMEOUT_S, "socket_connect_timeout": NODE_TIMEOUT_S}
            options = _options() | timeouts | {"require_full_coverage": False}
            # Both clients have the commands that pacer uses.
            client = cast(Redis, RedisCluster.from_url(url, **options))
        await check_format(client, key_prefix)
    except BaseException:
        await client.aclose()
        raise
    return client


async def warn_of_risks(client: Redis) -> None:
    """Logs the settings under which Redis may lose money that it has acknowledged."""
    if isinstance(client, RedisCluster):
        infos = [await client.info(target_nodes=node) for node in client.get_primaries()]
    else:
        infos = [await client.info()]
    for policy in {info.get("maxmemory_policy", "noeviction") for info in infos} - {"noeviction"}:
        log(logging.WARNING, f"Redis may evict keys: set maxmemory-policy noeviction, not {policy}")
    if not all(info.get("aof_enabled") for info in infos):
        log(logging.WARNING, "Redis has no persistence for each write: set appendonly yes")
