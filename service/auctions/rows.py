"""Gives each campaign that a worker has seen as a candidate a row in its arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from pacing_core.pacing.levels import Indices
from service.store.batcher import shed

_EVICTED_SHARE = 1 / 128  # of all rows at a time, so that each eviction is short and rare


class Rows:
    """When all are taken, the few that were named longest ago make way."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.by_name: dict[str, int] = {}
        self.names: list[str] = []  # by row; that of a free row means nothing
        self.evictions = 0  # a row is still its campaign's while this stays the same
        self.on_evict: list[Callable[[Indices], object]] = []
        self._free: list[int] = []
        self._uses = 0
        self._last_use = np.zeros(capacity, np.int64)

    def of(self, names: Sequence[str]) -> Indices:
        try:
            rows = np.fromiter(map(self.by_name.__getitem__, names), np.intp, len(names))
        except KeyError:
            self._add(names)
            return self.of(names)
        self._uses += 1
        self._last_use[rows] = self._uses
        return rows

    def _add(self, names: Sequence[str]) -> None:
        new = set(names).difference(self.by_name)
        if (lacking := len(self.by_name) + len(new) - self.capacity) > 0:
            self._evict(lacking, self.of([name for name in names if name not in new]))
        for name in new:
            if self._free:
                row = self._free.pop()
                self.names[row] = name
            else:
                row = len(self.names)
                self.names.append(name)
            self.by_name[name] = row

    def _evict(self, least: int, wanted: Indices) -> None:
        may_go = np.ones(len(self.names), np.bool_)
        may_go[wanted] = may_go[self._free] = False
        rows = np.flatnonzero(may_go)
        if len(rows) < least:
            raise shed()
        count = min(max(least, round(self.capacity * _EVICTED_SHARE)), len(rows))
        rows = rows[self._last_use[rows].argpartition(count - 1)[:count]]
        for forget in self.on_evict:
            forget(rows)
        for row in rows.tolist():
            del self.by_name[self.names[row]]
            self._free.append(row)
        self.evictions += 1
