"""A worker's line to Redis. Every call ends within a deadline, in a reply or in Unavailable."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.exceptions import (
    AskError,
    ClusterCrossSlotError,
    NoPermissionError,
    NoScriptError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    TryAgainError,
)
from redis.exceptions import ConnectionError as RedisConnectionError

from pacing_core.errors import InputError
from service import metrics
from service.config import DEFAULT_KEY_PREFIX
from service.errors import Unavailable
from service.logs import log, log_fault
from service.store.connect import connect
from service.store.deadline import deadline
from service.store.format import index_key
from service.store.primaries import OnePrimary, Shards
from service.store.round_trip import Command
from service.store.scripts import Script

DEADLINE_S = 1.0
MOST_SESSIONS = 48  # bounds connections; bids and spend do not queue for one

MOVED = Unavailable("its keys are moving between shards; it is safe to try again")
CROSS_SLOT = Unavailable("Redis turned out to be sharded; it is safe to try again")

Arg = bytes | str | int | float
Call = tuple[Sequence[bytes], Sequence[Arg]]  # a script's keys and arguments

_FAILURES = (RedisError, RedisClusterException, OSError, TimeoutError, InputError)
_CONDITIONS: dict[type, str] = {
    OutOfMemoryError: "out of memory",
    ReadOnlyError: "a read-only replica",
    NoPermissionError: "denying pacer's user a command or a key",
}


def _unavailable(error: BaseException) -> Unavailable:
    metrics.REDIS_ERRORS.inc()
    log_fault("Redis call failed", error=f"{type(error).__name__}: {error}")
    fallback = "short of replicas" if str(error).startswith("NOREPLICAS") else "unavailable"
    return Unavailable(
        f"Redis is {_CONDITIONS.get(type(error), fallback)}; it is safe to try again"
    )


class RedisLink:
    """Connects on first use, and runs commands and scripts on whatever kind of Redis it finds."""

    def __init__(self, url: str, key_prefix: str = DEFAULT_KEY_PREFIX) -> None:
        self.url = url
        self.key_prefix = key_prefix
        self.clock_offset_ms = 0  # added to Redis's clock, so that tests can pass time in
        self._client: Redis | None = None
        self._primaries: OnePrimary | Shards | None = None
        self._refuses_cross_slot = False  # as shards behind one endpoint do
        self._connecting = asyncio.Lock()
        self._sessions = asyncio.Semaphore(MOST_SESSIONS)

    def index_key(self, name: str) -> bytes:
        return index_key(self.key_prefix, name)

    async def close(self) -> None:
        if self._primaries is not None:
            await self._primaries.close()
        if self._client is not None:
            await self._client.aclose()

    @asynccontextmanager
    async def session(self, *, urgent: bool = False) -> AsyncIterator[Redis]:
        turn: AbstractAsyncContextManager[None] = nullcontext() if urgent else self._sessions
        try:
            async with deadline(DEADLINE_S), turn:
                yield self._client or await self._connect()
        except _FAILURES as error:
            if isinstance(error, ReadOnlyError) and isinstance(self._client, Redis):
                # The host's name may lead to a new primary now.
                await self._client.connection_pool.disconnect(inuse_connections=False)
            raise _unavailable(error) from error

    async def _connect(self) -> Redis:
        async with self._connecting:
            if self._client is None:
                self._client = client = await connect(self.url, self.key_prefix)
                self._primaries = (
                    Shards(client) if isinstance(client, RedisCluster) else OnePrimary(client)
                )
            return self._client

    async def now_s(self) -> float:
        async with self.session() as redis:
            seconds, micros = await redis.time()
        return float(seconds + micros / 1e6 + self.clock_offset_ms / 1000)

    @property
    def sharded(self) -> bool:
        """Whether one script call may touch only keys with the same hash tag, for all we know."""
        return self._refuses_cross_slot or not isinstance(self._primaries, OnePrimary)

    def shard_of(self, slot: int) -> str:
        return self._primaries.shard_of(slot) if self._primaries else ""

    async def run(self, script: Script, keys: Sequence[bytes], args: Sequence[Arg] = ()) -> Any:
        """The script sees the clock offset as ARGV[1], then `args`."""
        arguments = self._arguments(keys, args)
        async with self.session() as redis:
            try:
                return await redis.evalsha(script.sha, *arguments)
            except NoScriptError:
                return await redis.eval(script.source, *arguments)

    async def run_many(self, script: Script, calls: Sequence[Call]) -> list[Any]:
        """Runs the calls in one round trip. One that fails alone has Unavailable as its reply."""
        async with self.session() as redis:
            pipeline = redis.pipeline(transaction=False)
            for call in calls:
                pipeline.execute_command("EVALSHA", script.sha, *self._arguments(*call))
            replies: list[Any] = await pipeline.execute(raise_on_error=False)
        for i, reply in enumerate(replies):
            if isinstance(reply, NoScriptError):
                replies[i] = await self.run(script, *calls[i])
        return [_unavailable(r) if isinstance(r, Exception) else r for r in replies]

    async def run_on_shard(
        self, shard: str, script: Script, calls: Sequence[Call], wait_replicas: int = 0
    ) -> list[Any]:
        """Like `run_many`, for the bid path. A call whose keys are elsewhere gets MOVED.

        One whose keys span slots, on a Redis that only now shows itself `sharded`, gets CROSS_SLOT.
        With `wait_replicas` it fails unless that many replicas have the writes.
        """
        commands = [self._arguments(*call) for call in calls]
        async with self.session(urgent=True):
            assert self._primaries is not None
            try:
                replies = await self._primaries.run(shard, script, commands, wait_replicas)
            except RedisConnectionError:  # every script is safe to repeat
                replies = await self._primaries.run(shard, script, commands, wait_replicas)
        return [self._refusal(r) if isinstance(r, RedisError) else r for r in replies]

    def _refusal(self, error: RedisError) -> Unavailable:
        if isinstance(error, ClusterCrossSlotError) or "CROSSSLOT" in str(error):
            if not self.sharded:
                log(
                    logging.INFO, "Redis is sharded behind one endpoint; using a call for each slot"
                )
            self._refuses_cross_slot = True
            return CROSS_SLOT
        return MOVED if isinstance(error, AskError | TryAgainError) else _unavailable(error)

    def _arguments(self, keys: Sequence[bytes], args: Sequence[Arg]) -> Command:
        return (len(keys), *keys, self.clock_offset_ms, *args)
