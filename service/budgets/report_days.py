"""Reads what ledgers count by day. Every report of days comes from here."""

from collections.abc import AsyncIterator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pacing_core.pacing.outcomes import OUTCOME, requests_and_bids
from pacing_core.period import DAY_S
from service.budgets.allowance import Day
from service.budgets.snapshot import Snapshot
from service.ledger.ledger import Ledger
from service.ledger.reading import Reading
from service.slices import Slices

MOST_DAYS = 400
_FIELDS_PER_TRIP = 2000  # about a millisecond
_MOST_OUTCOME_BYTES = 65_536 * OUTCOME.itemsize  # many times what makes a step due


class DayCounts(NamedTuple):
    """One budget's counts and nanos on one day, by column, at one instant."""

    budget: Snapshot
    day: int
    counts: dict[str, int]
    read_at_us: int


def outcome_counts(packed: bytes, today: Day) -> dict[str, int]:
    """What outcomes add to the ledger's fields of requests and bids, once a step takes them."""
    outcomes = np.frombuffer(packed, OUTCOME)
    requests, bids = requests_and_bids(outcomes)
    days_back = np.ceil((today.start_s - outcomes["bid_at_s"]) / DAY_S).clip(0).astype(np.intp)
    return {
        f"{column}:{today.ordinal - back}": round(count)
        for column, counted in (("requests", requests), ("bids", bids))
        for back, count in enumerate(np.bincount(days_back, counted).tolist())
        if count
    }


def days_of(budget: Snapshot, first: int | None, last: int | None) -> range:
    """Those of its days that lie between two others. By default, the latest MOST_DAYS."""
    last = min(budget.allowance.day.ordinal, last or budget.allowance.day.ordinal)
    return range(max(first or last - MOST_DAYS + 1, budget.integer("first_day")), last + 1)


async def read_days(
    ledger: Ledger, asked: Sequence[tuple[Snapshot, range]], columns: Sequence[str]
) -> AsyncIterator[DayCounts]:
    """Each budget's days in order. Outcomes that await a step count too."""
    days_per_read, slices = _FIELDS_PER_TRIP // len(columns), Slices()
    outcome_bytes = _MOST_OUTCOME_BYTES if "requests" in columns else 0
    by_days: dict[range, list[Snapshot]] = {}
    for budget, days in asked:
        for first in range(0, len(days), days_per_read):
            by_days.setdefault(days[first : first + days_per_read], []).append(budget)
    for days in sorted(by_days, key=lambda days: days.start):
        fields = [f"{column}:{day}" for day in days for column in columns]
        budgets_per_trip = _FIELDS_PER_TRIP // len(fields)
        for first in range(0, len(by_days[days]), budgets_per_trip):
            some = by_days[days][first : first + budgets_per_trip]
            readings = await ledger.read_many([b.ref for b in some], fields, outcome_bytes)
            for budget, read in zip(some, readings, strict=True):
                for counts in _by_day(budget, read, days, columns):
                    yield counts
                await slices.rest_if_due()


def _by_day(
    budget: Snapshot, read: Reading, days: range, columns: Sequence[str]
) -> Iterator[DayCounts]:
    waiting = outcome_counts(read.outcomes, budget.allowance.day) if read.outcomes else {}
    for day in days:
        counts = {c: read.on_day(c, day) + waiting.get(f"{c}:{day}", 0) for c in columns}
        yield DayCounts(budget, day, counts, read.read_at_us)
