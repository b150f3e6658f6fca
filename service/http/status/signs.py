"""What a budget's ledger and its policy's state say about how the period has gone."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pacing_core.pacing.levels import above, bin_of
from pacing_core.pacing.outcomes import OUTCOME, requests_and_bids
from pacing_core.pacing.state import PolicyState
from service.budgets import edit_history
from service.budgets.snapshot import BASIC_FIELDS, Snapshot
from service.budgets.store import MOST_OUTCOME_BYTES, BudgetStore

# With less to go on than these, a ratio to the plan is mostly chance.
_LEAST_REQUESTS = 100
_LEAST_WINS = 30


@dataclass(frozen=True)
class Signs:
    """The measurements that explain a gap. A ratio is None with no plan or too little to go on."""

    # Of the day, up to this instant.
    requests: int
    bids: int
    wins: int
    has_requests: bool  # in the period
    ever_had_requests: bool
    quiet_s: float  # active time since the last request
    paused_s: float  # active time today in which it or its account was paused
    first_hour: int  # of the day, that had a request
    waited_s: float  # active time today before that hour
    traffic: float | None  # requests, over the plan's for the same times
    cost: float | None  # what a request spends at today's bids, over what it did in the plan
    edits: list[edit_history.SettingsChange]  # newest first

    @classmethod
    async def read(cls, store: BudgetStore, earlier: Snapshot) -> Self | None:
        """None if the ledger has gone since the earlier reading."""
        day = earlier.allowance.day.ordinal
        counters = (f"{column}:{day}" for column in ("requests", "bids", "wins"))
        fields = (*BASIC_FIELDS, "state", edit_history.FIELD, *counters)
        snapshot = Snapshot.of(await store.ledger.read(earlier.ref, fields, MOST_OUTCOME_BYTES))
        return cls._of(snapshot, day) if snapshot.exists else None

    @classmethod
    def _of(cls, snapshot: Snapshot, day: int) -> Self:
        # The counters grow at each step, so the outcomes that await the next one are added.
        asked, bid = requests_and_bids(np.frombuffer(snapshot.outcomes, OUTCOME))
        requests = snapshot.on_day("requests", day) + round(float(asked.sum()))
        state = PolicyState.from_bytes(snapshot.fields.get("state"))
        period, plan = snapshot.allowance.period(snapshot.settings), snapshot.plan_info()
        balance = snapshot.period_balance(snapshot.settings, snapshot.allowance)
        has_requests = bool(requests or balance.spent_nanos or balance.held_nanos)
        quiet_s = paused_s = waited_s = 0.0
        first_hour = 0
        if state:
            last_step, seen = state.last_step, state.forecast.traffic
            has_requests |= bool(seen.seen.any())
            quiet_s = 0 if asked.any() else last_step.quiet * period.active_s
        # From the day's record, since a new plan makes the forecast forget what it has watched.
        if state and (record := state.record).day == day:
            passed_s = period.elapsed_s(state.last_step.at_s)
            passed_s -= period.elapsed_s(snapshot.allowance.day.start_s)
            paused_s = passed_s - 3600 * float(record.watched.sum())
            first_hour = int(np.argmax(record.requests > 0))
            waited_s = 3600 * float(record.watched[:first_hour].sum())
        return cls(
            requests=requests,
            bids=snapshot.on_day("bids", day) + round(float(bid.sum())),
            wins=snapshot.on_day("wins", day),
            has_requests=has_requests,
            ever_had_requests=has_requests
            or bool(snapshot.spent_nanos or (state and state.forecast.traffic.has_begun)),
            quiet_s=quiet_s,
            paused_s=paused_s,
            first_hour=first_hour,
            waited_s=waited_s,
            traffic=_traffic(state) if state and plan else None,
            cost=_cost(state) if state and plan else None,
            edits=edit_history.read_history(snapshot.fields.get(edit_history.FIELD)).changes,
        )


def _traffic(state: PolicyState) -> float | None:
    traffic = state.forecast.traffic
    seen, planned = traffic.seen[0].sum(), traffic.planned[0].sum()  # where the plan has requests
    return float(seen / planned) if planned >= _LEAST_REQUESTS else None


def _cost(state: PolicyState) -> float | None:
    forecast, last_step = state.forecast, state.last_step
    level = max(int(bin_of(np.array(math.log1p(last_step.mu)))), 0)
    seen, planned = above(forecast.seen[0])[level], above(forecast.planned[0])[level]
    enough = planned > 0 and max(seen, planned) >= _LEAST_WINS * last_step.win_cost
    return float(seen / planned) if enough else None
