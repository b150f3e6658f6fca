"""Times requests. They reach the histogram in lots, since one by one would be a tenth of a bid."""

import asyncio
from bisect import bisect_right
from collections import defaultdict
from functools import cache
from typing import Any

from service.metrics import REQUEST_DURATION

FLUSH_AFTER_S = 0.02

_series: Any = cache(REQUEST_DURATION.labels)


class RequestTimer:
    """Gathers durations by route and status until the next flush."""

    def __init__(self) -> None:
        self._seconds: defaultdict[tuple[str, int], list[float]] = defaultdict(list)

    def observe(self, route: str, status: int, seconds: float) -> None:
        if not self._seconds:
            asyncio.get_running_loop().call_later(FLUSH_AFTER_S, self.flush)
        self._seconds[route, status].append(seconds)

    def flush(self) -> None:
        # The library has no public way to observe many at once.
        for labels, seconds in self._seconds.items():
            series, counted = _series(*labels), 0
            series._sum.inc(sum(seconds))
            seconds.sort()
            for bound, bucket in zip(series._upper_bounds, series._buckets, strict=True):
                if more := bisect_right(seconds, bound) - counted:
                    bucket.inc(more)
                    counted += more
        self._seconds.clear()
