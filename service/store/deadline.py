"""A time limit that a worker's own stalls do not use up, and that no library can swallow."""

import asyncio
from types import TracebackType

_SLICES = 10


class deadline:
    """Raises TimeoutError. It counts in slices, and a stall of any length costs only one.

    A plain timer would fire after a burst of requests, with the awaited reply lying unread.

    The Redis client calls `asyncio.wait_for`, which in Python 3.11 drops a cancellation that comes
    as its work ends. So this cancels again each slice, and raises on exit any that was dropped.
    """

    __slots__ = ("_cancelled_before", "_own_cancels", "_slice_s", "_task", "_timer")

    def __init__(self, seconds: float) -> None:
        self._slice_s = seconds / _SLICES
        self._own_cancels = 0

    async def __aenter__(self) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._task, self._cancelled_before = task, task.cancelling()
        self._timer = task.get_loop().call_later(self._slice_s, self._tick, _SLICES - 1)

    def _tick(self, slices_left: int) -> None:
        if slices_left <= 0:
            self._own_cancels += 1
            self._task.cancel()
        self._timer = self._task.get_loop().call_later(self._slice_s, self._tick, slices_left - 1)

    async def __aexit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._timer.cancel()
        for _ in range(self._own_cancels):
            self._task.uncancel()
        if self._task.cancelling() > self._cancelled_before:
            if kind is not asyncio.CancelledError:
                raise asyncio.CancelledError
        elif self._own_cancels and kind is asyncio.CancelledError:
            raise TimeoutError from error
