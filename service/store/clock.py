"""Redis's time, for a worker that must tell what is due without asking."""

import time

from service.store.link import RedisLink


class RedisClock:
    """Runs on from the last time that a reply gave."""

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self._ahead_s = time.time() - time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() + self._ahead_s + self._link.clock_offset_ms / 1000

    def set(self, redis_ms: int) -> None:
        """Takes Redis's own time, without the offset that a script adds."""
        self._ahead_s = redis_ms / 1000 - time.monotonic()
