"""Long reads that share a worker, and Redis, with bids."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from time import perf_counter

from service.budgets.keys import Kind
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore

WORK_S = 0.0004
# A bid takes several turns of the event loop, so sleep(0) would put a slice before each of them.
REST_S = 0.001
_NAMES_PER_TRIP = 100
_LEDGERS_PER_TRIP = 5


class Slices:
    """Call `rest_if_due` often: it stands aside after each slice of work."""

    def __init__(self) -> None:
        self._until_s = perf_counter() + WORK_S

    async def rest_if_due(self) -> None:
        if perf_counter() >= self._until_s:
            await asyncio.sleep(REST_S)
            self._until_s = perf_counter() + WORK_S


async def read_in_slices(
    store: BudgetStore, kind: Kind, names: Sequence[str]
) -> AsyncIterator[Snapshot]:
    """Leaves out those that were deleted. One that does not `exist` has lost its ledger."""
    slices = Slices()
    for first in range(0, len(names), _NAMES_PER_TRIP):
        refs = await store.find_many(kind, names[first : first + _NAMES_PER_TRIP])
        for start in range(0, len(refs), _LEDGERS_PER_TRIP):
            for snapshot in await store.read_many(refs[start : start + _LEDGERS_PER_TRIP]):
                if snapshot.exists or await store.find_many(kind, [snapshot.ref.id]):
                    yield snapshot
                await slices.rest_if_due()
