"""Long reads that share a worker, and Redis, with bids."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from time import perf_counter

from service.budgets.keys import Kind
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore

WORK_S = 0.0004
# A bid takes several turns of the event loop, so sleep(0) would put a slice before each of them.
REST_S = 0.002
_BUSY_SHARE = 0.15
_LEDGER_S = 0.0001  # about what fetching one costs the worker
_NAMES_PER_TRIP = 100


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


async def read_in_slices(
    store: BudgetStore, kind: Kind, names: Sequence[str]
) -> AsyncIterator[Snapshot]:
    """Leaves out those that were deleted. One that does not `exist` has lost its ledger."""
    slices = Slices()
    for first in range(0, len(names), _NAMES_PER_TRIP):
        refs = await store.find_many(kind, names[first : first + _NAMES_PER_TRIP])
        while refs:
            count = round(slices.length_s / _LEDGER_S)
            some, refs = refs[:count], refs[count:]
            for snapshot in await store.read_many(some):
                if snapshot.exists or await store.find_many(kind, [snapshot.ref.id]):
                    yield snapshot
                await slices.rest_if_due()
