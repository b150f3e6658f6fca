"""Gets the Redis that a command should use, and checks it before any work starts."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from redis.exceptions import AuthenticationError, RedisClusterException, RedisError, ResponseError

from pacing_core.errors import InputError
from service.config import Config
from service.logs import log
from service.store.connect import connect, warn_of_risks
from service.store.embedded import DataDirInUse, embedded_server, socket_url

CHECK_TIMEOUT_S = 5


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
        asyncio.run(_check(url, config.key_prefix))
        yield url


async def _check(url: str, key_prefix: str) -> None:
    """Refuses what is set up wrongly. A server that is merely down may yet come back."""
    try:
        async with asyncio.timeout(CHECK_TIMEOUT_S):
            client = await connect(url, key_prefix)
            try:
                await warn_of_risks(client)
            finally:
                await client.aclose()
    except (RedisError, RedisClusterException, OSError) as error:
        if isinstance(error, AuthenticationError):
            raise InputError("Redis refused the URL's user name or password") from None
        if "certificate" in str(error).lower() or type(error) is ResponseError:
            raise InputError(f"cannot use Redis: {error}") from None
        log(logging.WARNING, "Redis cannot be reached yet", error=str(error) or "timed out")
