"""Direct connections to the servers that take writes: to one, or to a cluster's shards."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from redis.asyncio import Redis, RedisCluster, SentinelConnectionPool
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import (
    ClusterDownError,
    MovedError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    TryAgainError,
)

from service.store.round_trip import Command, run_script
from service.store.scripts import Script

REFRESH_PAUSE_S = 0.05  # between two readings of a cluster's slots


class OnePrimary:
    """Keeps connections of its own: borrowing from the pool would be a sixth of a lone bid."""

    def __init__(self, client: Redis) -> None:
        self._pool = client.connection_pool
        self._idle: list[AbstractConnection] = []

    def shard_of(self, slot: int) -> str:
        return ""

    async def run(
        self, shard: str, script: Script, calls: Sequence[Command], wait_replicas: int
    ) -> list[Any]:
        pool = self._pool
        connection = self._idle.pop() if self._idle else pool.make_connection()  # type: ignore[no-untyped-call]
        try:
            if isinstance(pool, SentinelConnectionPool) and not pool.owns_connection(connection):  # type: ignore[arg-type]
                await connection.disconnect(nowait=True)  # the sentinels have named another
            if not connection.is_connected:
                await connection.connect()
            replies = await run_script(connection, script, calls, wait_replicas)
            if isinstance(replies[0], ReadOnlyError):
                raise replies[0]
        except BaseException:
            await connection.disconnect(nowait=True)  # the name may lead to a new primary by now
            raise
        finally:
            self._idle.append(connection)
        return replies

    async def close(self) -> None:
        for connection in self._idle:
            await connection.disconnect(nowait=True)


class Shards:
    """A Redis Cluster's primaries, found again whenever one fails or a slot moves."""

    def __init__(self, cluster: RedisCluster) -> None:
        self._cluster = cluster
        self._refreshing: asyncio.Task[None] | None = None

    def shard_of(self, slot: int) -> str:
        nodes = self._cluster.nodes_manager.slots_cache.get(slot)
        return nodes[0].name if nodes else ""

    async def run(
        self, shard: str, script: Script, calls: Sequence[Command], wait_replicas: int
    ) -> list[Any]:
        node = self._cluster.get_node(node_name=shard) if shard else None
        if node is None:
            self._refresh_slots()
            return [TryAgainError("no such shard")] * len(calls)
        connection = node.acquire_connection()
        try:
            replies = await run_script(connection, script, calls, wait_replicas)
        except BaseException:
            self._refresh_slots()  # a replica may have taken over
            raise
        finally:
            node.release(connection)
        if any(isinstance(r, MovedError | ClusterDownError | ReadOnlyError) for r in replies):
            self._refresh_slots()
        return replies

    async def close(self) -> None:
        if self._refreshing is not None:
            self._refreshing.cancel()

    def _refresh_slots(self) -> None:
        async def refresh() -> None:
            with suppress(RedisError, RedisClusterException, OSError):
                await self._cluster.nodes_manager.initialize()
            await asyncio.sleep(REFRESH_PAUSE_S)

        if self._refreshing is None or self._refreshing.done():
            self._refreshing = asyncio.create_task(refresh())
