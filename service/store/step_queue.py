"""The steps that requests have found due, in the order of their urgency."""

import time
from collections import OrderedDict

_LEVELS = 12


class StepQueue:
    """Each bid, win or click asks again while a step is due, so the most asked for go first.

    They have the most money at stake. Among those asked for about as often, the oldest goes first.
    """

    def __init__(self) -> None:
        self._counts: dict[bytes, int] = {}
        # When each was first asked for. A key moves up a level each time its count doubles.
        self._levels = [OrderedDict[bytes, float]() for _ in range(_LEVELS)]

    def __len__(self) -> int:
        return len(self._counts)

    def add(self, key: bytes) -> None:
        count = self._counts[key] = self._counts.get(key, 0) + 1
        if count == 1:
            self._levels[0][key] = time.monotonic()
        elif (level := _level(count)) != _level(count - 1):
            self._levels[level][key] = self._levels[level - 1].pop(key)

    def most_urgent(self) -> bytes:
        return next(iter(next(filter(None, reversed(self._levels)))))

    def take(self, key: bytes) -> float | None:
        """Gives the monotonic time at which it was first asked for, if it was."""
        count = self._counts.pop(key, 0)
        return self._levels[_level(count)].pop(key) if count else None


def _level(count: int) -> int:
    return min(count.bit_length(), _LEVELS) - 1
