"""Runs pacing steps: when a script reply asks for one, and when one falls due by the clock."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress

from service import metrics
from service.errors import NotFound, ServiceError
from service.logs import log_fault
from service.store.cpu_share import CpuShare
from service.store.link import RedisLink
from service.store.scripts import load_script
from service.store.step_queue import StepQueue

POLL_S = 0.1
LEASE_MS = 10_000  # a step claimed by a worker that dies falls due again after this
MOST_AT_ONCE = 4  # steps share the event loop with bids
MOST_CLAIMED = 32

# Steps take turns, so that no bid waits behind several. But a slow shard must not hold up all.
_TURN_S = 0.02
_CLAIM_DUE = load_script("claim_due.lua")

# Steps the thing that owns a key, and calls `schedule` for its next step.
StepFunction = Callable[[bytes], Awaitable[object]]
_BySuffix = dict[bytes, StepFunction]


class Stepper:
    """Things are named by their main key. Any worker may step one; its commit picks a winner.

    Steps that were poked and steps from the schedule take turns, within one share of the CPU.
    """

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self._due = link.index_key("due")
        self._steps: _BySuffix = {}
        self._steps_if_due: _BySuffix = {}
        self._running: dict[bytes, asyncio.Task[None]] = {}
        self._at_once = asyncio.Semaphore(MOST_AT_ONCE)
        self._poked = StepQueue()
        self._stepping_poked: asyncio.Task[None] | None = None
        self._turns = asyncio.Lock()
        self._cpu = CpuShare()

    def register(
        self, key_suffix: bytes, step: StepFunction, step_if_due: StepFunction | None = None
    ) -> None:
        """For everything whose key has this after its last colon.

        `step_if_due` is for a poke, since another worker may take the step while it is queued.
        """
        self._steps[key_suffix] = step
        self._steps_if_due[key_suffix] = step_if_due or step

    async def schedule(self, key: bytes, at_s: float | None) -> None:
        await self.schedule_many({key: at_s})

    async def schedule_many(self, times_s: Mapping[bytes, float | None]) -> None:
        """None takes one off the schedule."""
        times_ms = {key: round(at_s * 1000) for key, at_s in times_s.items() if at_s is not None}
        async with self._link.session() as redis:
            if times_ms:
                await redis.zadd(self._due, times_ms)
            if over := times_s.keys() - times_ms:
                await redis.zrem(self._due, *over)

    def poke(self, key: bytes) -> None:
        """Queues a step that is due, unless this worker has one under way."""
        if key not in self._running:
            self._poked.add(key)
            if self._stepping_poked is None or self._stepping_poked.done():
                self._stepping_poked = asyncio.create_task(self._step_poked())

    def hurry(self, key: bytes, late_s: float = 0.0) -> "asyncio.Task[None]":
        """Starts a step now, as when a request waits for it."""
        return self._start(key, self._steps, late_s)

    def _start_most_urgent(self) -> "asyncio.Task[None]":
        return self._start(self._poked.most_urgent(), self._steps_if_due)

    def _start(self, key: bytes, steps: _BySuffix, late_s: float = 0.0) -> "asyncio.Task[None]":
        task = self._running.get(key)
        if task is None:
            due_at_s = min(time.monotonic() - late_s, self._poked.take(key) or math.inf)
            task = asyncio.create_task(self._cpu.metered(self._step(key, steps, due_at_s)))
            self._running[key] = task
        return task

    async def _step(self, key: bytes, steps: _BySuffix, due_at_s: float) -> None:
        try:
            async with self._at_once:
                await steps[key.rpartition(b":")[2]](key)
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

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        async with self._turns:
            await self._cpu.rest()
            while len(self._running) >= MOST_AT_ONCE:
                await asyncio.wait(self._running.values(), return_when=asyncio.FIRST_COMPLETED)
            yield

    async def _step_poked(self) -> None:
        while self._poked:
            async with self._turn():
                if self._poked:
                    await asyncio.wait([self._start_most_urgent()], timeout=_TURN_S)

    async def _claim_due(self) -> list[tuple[bytes, float]]:
        """A few keys, with how late each is."""
        due = await self._link.run(_CLAIM_DUE, [self._due], [MOST_CLAIMED, LEASE_MS])
        return [(key, late_ms / 1000) for key, late_ms in due]

    async def run_forever(self) -> None:
        while True:
            due = []
            with suppress(ServiceError):
                due = await self._claim_due()
            claimed_at_s = time.monotonic()
            for key, late_s in due:
                async with self._turn():
                    step = self.hurry(key, late_s + time.monotonic() - claimed_at_s)
                    await asyncio.wait([step], timeout=_TURN_S)
            if len(due) < MOST_CLAIMED:
                await asyncio.sleep(POLL_S)

    async def step_due(self) -> int:
        """Takes a few steps from the schedule with no rests, and says how many."""
        if due := await self._claim_due():
            await asyncio.wait([self.hurry(key, late_s) for key, late_s in due])
        return len(due)

    async def finish(self) -> None:
        """Takes the steps that were poked with no rests, and waits for all that are under way."""
        while self._poked or self._running:
            while self._poked:
                self._start_most_urgent()
            await asyncio.wait(list(self._running.values()))

    async def close(self) -> None:
        tasks = [*self._running.values(), *filter(None, [self._stepping_poked])]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
