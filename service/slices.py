"""Long reads that share a worker, and Redis, with bids."""

import asyncio
from time import perf_counter

WORK_S = 0.0004
# A bid takes several turns of the event loop, so sleep(0) would put a slice before each of them.
REST_S = 0.002
_BUSY_SHARE = 0.15


class Slices:
    """Call `rest_if_due` often: it stands aside after each slice of work."""

    def __init__(self) -> None:
        self.length_s = WORK_S
        self._began_s = perf_counter()

    async def rest_if_due(self) -> None:
        rest_began_s = perf_counter()
        if rest_began_s - self._began_s >= self.length_s:
            await asyncio.sleep(REST_S)
            self._began_s = perf_counter()
            # Turns are rare on a busy loop. Slices grow with them, or a scrape would time out.
            overslept_s = self._began_s - rest_began_s - REST_S
            self.length_s = max(WORK_S, _BUSY_SHARE * overslept_s)
