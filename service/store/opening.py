"""Gets the Redis that a command should use, and checks it before any work starts."""

import asyncio
import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.sentinel import MasterNotFoundError
from redis.exceptions import (
    AuthenticationError,
    NoPermissionError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from pacing_core.errors import InputError
from service.config import DEMO_KEY, Config
from service.logs import log
from service.store.connect import connect, server_info
from service.store.embedded import DataDirInUse, embedded_server, socket_url

CHECK_TIMEOUT_S = 5
_PASSING_REFUSALS = ("NOREPLICAS", "BUSY", "MISCONF")


@contextmanager
def open_redis(config: Config, *, may_join: bool = False) -> Iterator[str]:
    """Its URL. With `may_join`, a running service's embedded server is used, not refused."""
    with ExitStack() as stack:
        url = config.redis_url
        if url is None:
            try:
                url = stack.enter_context(embedded_server(config.data_dir, config.fsync))
            except DataDirInUse:
                if not may_join:
                    raise
                url = socket_url(config.data_dir)
        asyncio.run(_check(url, config))
        yield url


async def _check(url: str, config: Config) -> None:
    """Refuses what is set up wrongly. A server that is merely down may yet come back."""
    try:
        async with asyncio.timeout(CHECK_TIMEOUT_S):
            client = await connect(url, config.key_prefix)
            try:
                if config.wait_replicas:
                    await _check_wait(client)
                await _warn_of_risks(client)
                if config.api_key:
                    await _check_key(client, config.key_prefix, config.api_key.get_secret_value())
            finally:
                await client.aclose()
    except (RedisError, RedisClusterException, OSError) as error:
        if fault := _fault_of_setup(error):
            raise InputError(fault) from None
        log(logging.WARNING, "Redis cannot be reached yet", error=str(error) or "timed out")


def _fault_of_setup(error: BaseException) -> str | None:
    text = str(error)
    if isinstance(error, MasterNotFoundError) and re.search("Authentication|NoPermission", text):
        return "a sentinel refused pacer: check the URL's sentinel_username and sentinel_password"
    if isinstance(error, AuthenticationError):
        return "Redis refused the URL's user name or password"
    if isinstance(error, NoPermissionError) or isinstance(error.__cause__, NoPermissionError):
        return f"Redis's ACL denies what pacer needs (see docs/running.md): {text}"
    if "IP address mismatch" in text:
        return (
            f"cannot use Redis: {text} Use the name in the certificate. If a cluster announces IP "
            "addresses, have it announce host names, or add ssl_check_hostname=false to the URL"
        )
    refused = type(error) is ResponseError and not text.startswith(_PASSING_REFUSALS)
    return f"cannot use Redis: {text}" if refused or "certificate" in text.lower() else None


def _each_primary(client: Redis) -> list[dict[str, Any]]:
    """The options that send a command to each."""
    if isinstance(client, RedisCluster):
        return [{"target_nodes": node} for node in client.get_primaries()]
    return [{}]


async def _check_wait(client: Redis) -> None:
    for target in _each_primary(client):
        try:
            await client.execute_command("WAIT", 0, 1, **target)  # type: ignore[no-untyped-call]
        except ResponseError as error:
            if "replica instances" not in str(error):  # a failover may be under way
                raise InputError(f"--wait-replicas needs the command WAIT: {error}") from None


async def _warn_of_risks(client: Redis) -> None:
    """Logs the settings under which Redis may lose money that it has acknowledged."""
    infos = [await server_info(client, **target) for target in _each_primary(client)]
    if not all(infos):
        log(logging.INFO, "Redis denies INFO: check yourself that it keeps writes and evicts none")
        return
    for policy in {info.get("maxmemory_policy", "noeviction") for info in infos} - {"noeviction"}:
        log(logging.WARNING, f"Redis may evict keys: set maxmemory-policy noeviction, not {policy}")
    if not all(info.get("aof_enabled") for info in infos):
        log(
            logging.WARNING,
            "Redis has no persistence for each write: set appendonly yes, "
            "or where there is no such setting use replicas and --wait-replicas 1",
        )


async def _check_key(client: Redis, key_prefix: str, api_key: str) -> None:
    """Compose falls back to the demo's key when PACER_API_KEY is no longer exported."""
    marker = f"{key_prefix}:had_own_key"
    if api_key.strip() != DEMO_KEY:
        await client.set(marker, 1)
    elif await client.exists(marker):
        raise InputError(
            "these budgets were served under a key of your own, so the demo's public key is "
            "refused: set PACER_API_KEY again (for compose, in the file .env)"
        )
