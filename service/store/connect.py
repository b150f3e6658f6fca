"""From a URL to a checked client: one server, Redis Cluster or Sentinel."""

from typing import Any, NamedTuple, cast
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ResponseError

from pacing_core.errors import InputError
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
    for unused in ("host", "connection_class", "sentinel_username", "sentinel_password"):
        master.pop(unused, None)
    master |= {"ssl": scheme == "rediss", "socket_timeout": None}
    to_sentinels = {key: value for key, value in master.items() if key.startswith("ssl")}
    query = dict(parse_qsl(parts.query))
    to_sentinels |= _options() | {
        "username": query.get("sentinel_username"),
        "password": query.get("sentinel_password"),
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
            client = _sentinel_client(url)
        else:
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


async def server_info(client: Redis, **target: Any) -> dict[str, Any]:
    """Empty where INFO is denied or renamed, as it is by many managed services."""
    try:
        return dict(await client.info(**target))
    except ResponseError:
        return {}


class _Server(NamedTuple):
    """What a server says of itself."""

    version: str
    in_cluster: bool


async def _identify(client: Redis) -> _Server:
    if info := await server_info(client):
        return _Server(str(info["redis_version"]), bool(info.get("cluster_enabled")))
    words = await client.execute_command("HELLO", 2)  # type: ignore[no-untyped-call]  # no ACL can deny it
    hello = dict(zip(words[::2], words[1::2], strict=True))
    return _Server(hello[b"version"].decode(), hello.get(b"mode") == b"cluster")


def _cluster_client(url: str) -> Redis:
    options = _options() | {
        "socket_timeout": NODE_TIMEOUT_S,
        "socket_connect_timeout": NODE_TIMEOUT_S,
        "require_full_coverage": False,
        # Asks the URL's host first and then the nodes it knows, which may all have moved.
        "dynamic_startup_nodes": False,
    }
    # Both clients have the commands that pacer uses.
    return cast(Redis, RedisCluster.from_url(url, **options))


async def connect(url: str, key_prefix: str) -> Redis:
    """Raises InputError where trying again cannot help."""
    client = _first_client(url)
    try:
        server = await _identify(client)
        if int(server.version.split(".")[0]) < 7:
            raise InputError(f"pacer needs Redis 7+ or Valkey, not Redis {server.version}")
        if server.in_cluster:
            await client.aclose()
            client = _cluster_client(url)
        await check_format(client, key_prefix)
    except BaseException:
        await client.aclose()
        raise
    return client
