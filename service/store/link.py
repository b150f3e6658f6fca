"""A worker's line to Redis. Every call ends within a deadline, in a reply or in Unavailable."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.exceptions import NoScriptError, OutOfMemoryError, RedisClusterException, RedisError

from pacing_core.errors import InputError
from service.errors import Unavailable
from service.monitoring import metrics
from service.monitoring.logs import log_fault
from service.store.connect import connect
from service.store.scripts import Script

DEADLINE_S = 1.0
MOST_SESSIONS = 48  # bounds connections; bids and spend do not queue for one

Arg = bytes | str | int | float
Call = tuple[Sequence[bytes], Sequence[Arg]]  # a script's keys and arguments

_FAILURES = (RedisError, RedisClusterException, OSError, TimeoutError, InputError)


def _unavailable(error: BaseException) -> Unavailable:
    metrics.REDIS_ERRORS.inc()
    log_fault("Redis call failed", error=f"{type(error).__name__}: {error}")
    state = "out of memory" if isinstance(error, OutOfMemoryError) else "unavailable"
    return Unavailable(f"Redis is {state}; it is safe to try again")


class RedisLink:
    def __init__(self, url: str) -> None:
        self.url = url
        self.clock_offset_ms = 0  # added to Redis's clock, so that tests can pass time in
        self._client: Redis | None = None
        self._cluster: RedisCluster | None = None
        self._connecting = asyncio.Lock()
        self._sessions = asyncio.Semaphore(MOST_SESSIONS)

    async def close(self) -> None:
        if self._client is not None:
            await self._client.aclose()

    @asynccontextmanager
    async def session(self, *, urgent: bool = False) -> AsyncIterator[Redis]:
        turn: AbstractAsyncContextManager[None] = nullcontext() if urgent else self._sessions
        try:
            async with asyncio.timeout(DEADLINE_S), turn:
                yield self._client or await self._connect()
        except _FAILURES as error:
            raise _unavailable(error) from error

    async def _connect(self) -> Redis:
        async with self._connecting:
            if self._client is None:
                self._client = await connect(self.url)
                self._cluster = self._client if isinstance(self._client, RedisCluster) else None
            return self._client

    async def now_s(self) -> float:
        async with self.session() as redis:
            seconds, micros = await redis.time()
        return float(seconds + micros / 1e6 + self.clock_offset_ms / 1000)

    @property
    def sharded(self) -> bool:
        """Whether one script call may touch only keys with the same hash tag."""
        return self._cluster is not None

    def shard_of(self, slot: int) -> str:
        if self._cluster is None:
            return ""
        nodes = self._cluster.nodes_manager.slots_cache.get(slot)
        return nodes[0].name if nodes else ""

    async def run(
        self, script: Script, keys: Sequence[bytes], args: Sequence[Arg] = (), urgent: bool = False
    ) -> Any:
        """The script sees the clock offset as ARGV[1], then `args`."""
        rest = (*keys, self.clock_offset_ms, *args)
        async with self.session(urgent=urgent) as redis:
            try:
                return await redis.evalsha(script.sha, len(keys), *rest)
            except NoScriptError:
                return await redis.eval(script.source, len(keys), *rest)

    async def run_many(
        self, script: Script, calls: Sequence[Call], urgent: bool = False, wait_replicas: int = 0
    ) -> list[Any]:
        """Runs the calls in one round trip. A call that fails alone has Unavailable as its reply.

        With `wait_replicas` the calls must be for one shard, and fail unless that many have them.
        """
        if len(calls) == 1 and not wait_replicas:
            return [await self.run(script, *calls[0], urgent)]
        async with self.session(urgent=urgent) as redis:
            replies = await self._pipeline(redis, ("EVALSHA", script.sha), calls, wait_replicas)
            again = [i for i, reply in enumerate(replies) if isinstance(reply, NoScriptError)]
            if again:
                rest = [calls[i] for i in again]
                second = await self._pipeline(redis, ("EVAL", script.source), rest, wait_replicas)
                for i, reply in zip(again, second, strict=True):
                    replies[i] = reply
        return [_unavailable(r) if isinstance(r, Exception) else r for r in replies]

    async def _pipeline(
        self, redis: Redis, command: tuple[str, str], calls: Sequence[Call], wait_replicas: int
    ) -> list[Any]:
        pipeline = redis.pipeline(transaction=False)
        for keys, args in calls:
            pipeline.execute_command(*command, len(keys), *keys, self.clock_offset_ms, *args)
        if wait_replicas:
            # WAIT covers the writes of its own connection, so it rides in the same pipeline.
            where = {}
            if self._cluster:
                where["target_nodes"] = self._cluster.get_node_from_key(calls[0][0][0].decode())
            pipeline.execute_command("WAIT", wait_replicas, int(DEADLINE_S * 400), **where)
        replies: list[Any] = await pipeline.execute(raise_on_error=False)
        if wait_replicas:
            copies = replies.pop()
            if not isinstance(copies, int) or copies < wait_replicas:
                raise RedisError(f"{wait_replicas} replicas did not confirm the write: {copies}")
        return replies
