"""A time limit that a worker's own stalls do not use up."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_SLICES = 10


@asynccontextmanager
async def deadline(seconds: float) -> AsyncIterator[None]:
    """Raises TimeoutError. It counts in slices, and a stall of any length costs only one.

    A plain timer would fire after a burst of requests, with the awaited reply lying unread.
    """
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle
    async with asyncio.timeout(None) as timeout:

        def tick(left: int) -> None:
            nonlocal timer
            if left:
                timer = loop.call_later(seconds / _SLICES, tick, left - 1)
            else:
                timeout.reschedule(loop.time())

        timer = loop.call_later(seconds / _SLICES, tick, _SLICES - 1)
        try:
            yield
        finally:
            timer.cancel()
