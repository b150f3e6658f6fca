"""Runs pacing steps: when a script reply asks for one, and when one falls due by the clock."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from service import metrics
from service.errors import NotFound, ServiceError
from service.logs import log_fault
from service.store.link import RedisLink
from service.store.scripts import load_script

POLL_S = 0.1
LEASE_MS = 10_000  # a step claimed by a worker that dies falls due again after this
MOST_AT_ONCE = 4  # steps share the event loop with bids
MOST_CLAIMED = 32

_CLAIM_DUE = load_script("claim_due.lua")

# Steps the thing that owns a key, and calls `schedule` for its next step.
StepFunction = Callable[[bytes], Awaitable[object]]


class Stepper:
    """Things are named by their main key. Any worker may step one; its commit picks a winner."""

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self._due = link.index_key("due")
        self._functions: dict[bytes, StepFunction] = {}
        self._running: dict[bytes, asyncio.Task[None]] = {}
        self._turns = asyncio.Semaphore(MOST_AT_ONCE)

    def register(self, key_suffix: bytes, function: StepFunction) -> None:
        """`function` steps everything whose key has this after its last colon."""
        self._functions[key_suffix] = function

    async def schedule(self, key: bytes, at_s: float | None) -> None:
        async with self._link.session() as redis:
            if at_s is None:
                await redis.zrem(self._due, key)
            else:
                await redis.zadd(self._due, {key: round(at_s * 1000)})

    def poke(self, key: bytes, late_s: float = 0.0) -> "asyncio.Task[None]":
        """Starts a step in the background, unless this worker has one under way."""
        task = self._running.get(key)
        if task is None:
            task = asyncio.create_task(self._step(key, time.monotonic() - late_s))
            self._running[key] = task
        return task

    def hurry(self, key: bytes) -> "asyncio.Task[None]":
        """For a step that a request waits for."""
        return self.poke(key)

    async def _step(self, key: bytes, due_at_s: float) -> None:
        try:
            async with self._turns:
                await self._functions[key.rpartition(b":")[2]](key)
            metrics.STEP_LAG.observe(time.monotonic() - due_at_s)
        except NotFound:
            with suppress(ServiceError):
                await self.schedule(key, None)
        except Exception as error:
            metrics.STEP_ERRORS.inc()
            unexpected = not isinstance(error, ServiceError)
            log_fault("pacing step failed", traceback=unexpected, key=key.decode(), error=error)
        finally:
            del self._running[key]

    async def step_due(self) -> int:
        """Takes a few steps that are due by the clock, and says how many."""
        due = await self._link.run(_CLAIM_DUE, [self._due], [MOST_CLAIMED, LEASE_MS])
        if due:
            await asyncio.wait([self.poke(key, late_ms / 1000) for key, late_ms in due])
        return len(due)

    async def run_forever(self) -> None:
        while True:
            with suppress(ServiceError):
                if await self.step_due() == MOST_CLAIMED:
                    continue
            await asyncio.sleep(POLL_S)

    async def finish(self) -> None:
        """Waits for the steps under way."""
        while self._running:
            await asyncio.wait(list(self._running.values()))

    async def close(self) -> None:
        tasks = list(self._running.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
