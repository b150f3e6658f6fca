"""One round trip on one connection, with none of the client library's routing or retries.

It is quicker, and WAIT is sure to follow the writes that it must cover.
"""

from collections.abc import Sequence
from typing import Any

from hiredis import pack_command
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import NoScriptError, RedisError, ResponseError

from service.store.scripts import Script

REPLICA_TIMEOUT_MS = 400

Command = tuple[Any, ...]


async def run_script(
    connection: AbstractConnection, script: Script, calls: Sequence[Command], wait_replicas: int
) -> list[Any]:
    """A call is EVALSHA's arguments after the hash. One that Redis refuses gets the error."""
    commands = [(b"EVALSHA", script.sha, *call) for call in calls]
    replies = await _confirmed(connection, commands, wait_replicas)
    while again := [i for i, reply in enumerate(replies) if isinstance(reply, NoScriptError)]:
        # The first call leaves the script cached for the others that reach the same shard.
        first = (b"EVAL", script.source, *calls[again[0]])
        second = await _confirmed(
            connection, [first, *(commands[i] for i in again[1:])], wait_replicas
        )
        for i, reply in zip(again, second, strict=True):
            replies[i] = reply
    return replies


async def _confirmed(
    connection: AbstractConnection, commands: list[Command], wait_replicas: int
) -> list[Any]:
    if not wait_replicas:
        return await _send_and_read(connection, commands)
    wait = (b"WAIT", wait_replicas, REPLICA_TIMEOUT_MS)
    *replies, copies = await _send_and_read(connection, [*commands, wait])
    if not isinstance(copies, int) or copies < wait_replicas:
        raise RedisError(f"{wait_replicas} replicas had to confirm the write; WAIT gave {copies}")
    return replies


async def _send_and_read(connection: AbstractConnection, commands: list[Command]) -> list[Any]:
    packed = b"".join(map(pack_command, commands))
    await connection.send_packed_command(packed, check_health=False)
    replies = []
    for _ in commands:
        try:
            replies.append(await connection.read_response())
        except ResponseError as error:
            replies.append(error)
    return replies
