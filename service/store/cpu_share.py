"""Keeps background work to a share of a worker's CPU, so that bids have the rest."""

import asyncio
from collections.abc import Coroutine, Generator
from time import monotonic, process_time, thread_time
from typing import Any

BUSY_SHARE = 0.1  # of all time
IDLE_SHARE = 0.25  # of the time that the worker leaves unused, on top of that
BURST_S = 0.25  # that may be saved up


class CpuShare:
    """An allowance of CPU time, which grows with the clock."""

    def __init__(self) -> None:
        self.credit_s = BURST_S
        self._at_s, self._cpu_s = monotonic(), process_time()

    def metered(self, work: Coroutine[Any, Any, None]) -> Coroutine[Any, Any, None]:
        return _Metered(work, self)

    async def rest(self) -> None:
        """Waits until the allowance has made up for what was used."""
        while self._top_up() < 0:
            await asyncio.sleep(-self.credit_s / (BUSY_SHARE + IDLE_SHARE))

    def _top_up(self) -> float:
        now_s, cpu_s = monotonic(), process_time()
        passed_s = now_s - self._at_s
        idle_s = max(passed_s - (cpu_s - self._cpu_s), 0)
        self.credit_s = min(self.credit_s + BUSY_SHARE * passed_s + IDLE_SHARE * idle_s, BURST_S)
        self._at_s, self._cpu_s = now_s, cpu_s
        return self.credit_s


class _Metered(Coroutine[Any, Any, None]):
    """Charges the time between a coroutine's awaits. While it waits, the CPU serves others."""

    def __init__(self, work: Coroutine[Any, Any, None], share: CpuShare) -> None:
        self._work = work
        self._share = share

    def send(self, value: Any) -> Any:
        began_s = thread_time()
        try:
            return self._work.send(value)
        finally:
            self._share.credit_s -= thread_time() - began_s

    def throw(self, *error: Any) -> Any:
        return self._work.throw(*error)

    def close(self) -> None:
        self._work.close()

    def __await__(self) -> Generator[Any, None, None]:
        return self  # type: ignore[return-value]
