"""The auctions that campaigns have lost, kept in the worker until their next steps need them.

Losing moves no money, so a crash may lose this. Losses are counted exactly, and a uniform sample
of them is kept, whose weights add up to that count.
"""

import asyncio
import random
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pacing_core.pacing.levels import Indices
from pacing_core.pacing.outcomes import OUTCOME, Outcomes
from service.auctions.cached_rules import POLL_S, CachedRules
from service.ledger.keys import BudgetRef
from service.store.deadline import deadline
from service.store.link import DEADLINE_S

MOST_SAMPLED, MOST_SAMPLED_AMONG_MANY = 64, 16  # for each campaign
MANY_CAMPAIGNS = 10_000
MOST_TOLD_PER_POLL = 125

_LEAD_S = 1.0  # before a step, so that every worker's evidence is there in time
_LEAST_GAP_S = 1.0  # between two tellings of one campaign
_TOLD_PER_CALL = 25  # few, so that no auction waits long behind them
_ONE = OUTCOME.itemsize


class Evidence:
    """Has a sample for each row of the cached rules."""

    def __init__(self, rules: CachedRules) -> None:
        self._ledger = rules.ledger
        self._rules = rules
        self._rows = rules.rows
        self._rows.on_evict.append(self._forget)
        self._samples: dict[int, bytearray] = {}  # packed outcomes, by row
        self._losses = np.zeros(self._rows.capacity, np.int64)
        self._told_s = np.zeros(self._rows.capacity)
        self._due_s = np.zeros(self._rows.capacity)  # 0 for never
        self._telling: asyncio.Task[None] | None = None
        self._looked_s = 0.0  # for what is due
        self._is_time = asyncio.Event()

    def keep(self, rows: Indices, outcomes_at: Callable[[Indices], Outcomes]) -> None:
        """Takes a row for each loss. `outcomes_at` describes the losses at some of those places."""
        np.add.at(self._losses, rows, 1)
        most = MOST_SAMPLED if len(self._rows.by_name) < MANY_CAMPAIGNS else MOST_SAMPLED_AMONG_MANY
        # Reservoir sampling: the nth loss gets in with a chance of most / n. One draw serves
        # them all, so that most groups of a busy worker end here.
        (places,) = (self._losses[rows] <= most / (1 - random.random())).nonzero()
        if not len(places):
            return
        rows, samples = rows[places], self._samples
        packed = outcomes_at(places).view(f"V{_ONE}").tolist()
        for row, outcome in zip(rows.tolist(), packed, strict=True):
            if (sample := samples.get(row)) is None:
                samples[row] = bytearray(outcome)
            elif len(sample) < most * _ONE:
                sample += outcome
            else:
                at = int(random.random() * (len(sample) // _ONE)) * _ONE
                sample[at : at + _ONE] = outcome
        self._schedule(rows)

    async def tell_of(self, ref: BudgetRef) -> None:
        """Before a step or a reading, so that it has all that this worker knows."""
        if ref.kind == "campaign" and (row := self._rows.by_name.get(ref.id)) in self._samples:
            await self._ledger.tell({ref.id: self._take(row)}, may_step=False)

    async def close(self) -> None:
        if self._telling is not None:
            self._telling.cancel()
            await asyncio.wait([self._telling])
        with suppress(TimeoutError):
            async with deadline(DEADLINE_S):
                await self._tell(list(self._samples), may_step=False)

    def _schedule(self, rows: Indices) -> None:
        """The more campaigns there are, the longer each waits, so that the work is bounded."""
        now_s, campaigns = self._rules.clock.now_s(), len(self._rows.by_name)
        step_s, told_s = self._rules.table["step_at_ms"][rows] / 1000, self._told_s[rows]
        # Heavy traffic is told early: it needs a larger sample, and may bring the step forward.
        is_heavy = self._losses[rows] >= max(MOST_SAMPLED, campaigns / 20)
        due_s = np.where(is_heavy, np.minimum(step_s - _LEAD_S, now_s), step_s - _LEAD_S)
        # One that was told after its step fell due is waiting for that step.
        gap_s = np.where(told_s >= step_s, max(60, campaigns / 100), _LEAST_GAP_S)
        self._due_s[rows] = np.maximum(due_s, told_s + gap_s)
        if self._telling is None or self._telling.done():
            self._telling = asyncio.create_task(self._keep_telling())
        elif now_s >= self._looked_s + POLL_S:
            self._is_time.set()

    async def _keep_telling(self) -> None:
        while (due_s := self._due_s[: len(self._rows.names)]).any():
            self._looked_s = self._rules.clock.now_s()
            self._is_time.clear()
            rows = np.flatnonzero((due_s > 0) & (due_s <= self._looked_s))
            if len(rows) > MOST_TOLD_PER_POLL:
                rows = rows[due_s[rows].argpartition(MOST_TOLD_PER_POLL)[:MOST_TOLD_PER_POLL]]
            step_s = self._rules.table["step_at_ms"][rows] / 1000
            # One that is told before its step is due comes up once more, to ask for that step.
            is_early = (self._losses[rows] > 0) & (step_s > self._looked_s)
            due_s[rows], self._told_s[rows] = np.where(is_early, step_s, 0), self._looked_s
            await self._tell(rows.tolist(), may_step=True)
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_S):
                    await self._is_time.wait()
            await self._rules.follow_feed()  # which also sets the clock

    async def _tell(self, rows: list[int], may_step: bool) -> None:
        for first in range(0, len(rows), _TOLD_PER_CALL):
            some = rows[first : first + _TOLD_PER_CALL]
            await self._ledger.tell({self._rows.names[r]: self._take(r) for r in some}, may_step)

    def _take(self, row: int) -> bytes:
        if (sample := self._samples.pop(row, None)) is None:
            return b""
        outcomes = np.frombuffer(sample, OUTCOME)
        outcomes["weight"], self._losses[row] = self._losses[row] / len(outcomes), 0
        return outcomes.take(outcomes["bid_at_s"].argsort()).tobytes()

    def _forget(self, rows: Indices) -> None:
        self._losses[rows] = self._told_s[rows] = self._due_s[rows] = 0
        for row in rows.tolist():
            self._samples.pop(row, None)
