"""A trace played as an exchange would, against a ledger that holds and books as the real one."""

from dataclasses import dataclass
from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray

from pacing_core.money import NANOS_PER_CPM
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import OUTCOME, Outcomes, OutcomeType
from pacing_core.pacing.step import Step
from pacing_core.traces.trace import Trace

_WON, _LOST, _EXPIRED, _NO_BID, _LATE, _UNTESTED = (member.value for member in OutcomeType)


@dataclass(frozen=True)
class Notices:
    """What the exchange tells a bidder, and when."""

    max_delay_s: float = 0.0  # each notice is late by a uniform time up to this
    losses: bool = True  # without loss notices, a lost bid's hold runs out
    prices: bool = False  # the clearing price of a loss; at first price, the minimum bid to win


class Exchange:
    """Amounts are nanos. Budget and hold come from `terms`."""

    def __init__(
        self,
        trace: Trace,
        inputs: PacingInputs,
        notices: Notices,
        seed: int,
        segments: NDArray[np.uint8] | None,
    ) -> None:
        self.trace, self.inputs, self.notices = trace, inputs, notices
        self.segments = np.zeros(len(trace), np.uint8) if segments is None else segments
        random = np.random.default_rng(seed)
        self._draw = random.random(len(trace))
        self._notice_s = trace.time_s + random.random(len(trace)) * notices.max_delay_s
        self._budget = round(inputs.budget * NANOS_PER_CPM * 1000)
        self._bid = np.zeros(len(trace))
        self._mu = np.zeros(len(trace), np.float32)
        # When, row, kind, hold released, price booked.
        self._pending: list[tuple[float, int, int, int, int]] = []
        self._finished: list[tuple[float, int, int, int, int]] = []
        self.next_row = self.spent = self.held = self.wins = 0
        self.value_won_cpm = 0.0

    def run(self, step: Step, until_s: float) -> float:
        """Bids by the step's rule until the next step is due, and returns when that is."""
        due_spent = self.spent + step.after_spend * NANOS_PER_CPM * 1000
        last_row = int(self.trace.time_s.searchsorted(until_s))
        while self.next_row < last_row:
            end_row = min(last_row, self.next_row + step.after_outcomes)
            due_s = self._bid_on(slice(self.next_row, end_row), step, due_spent)
            if due_s is not None:
                return due_s
        due_s = self._settle(until_s, due_spent, step.after_outcomes)
        return until_s if due_s is None else due_s

    def settle_all(self) -> None:
        self._settle(np.inf, np.inf, 2 * len(self.trace) + 1)

    def drain(self) -> Outcomes:
        """The outcomes since the last call, as the ledger would log them."""
        events = np.array(self._finished, dtype=np.float64).reshape(-1, 5)
        self._finished.clear()
        row, outcome_type = events[:, 1].astype(np.intp), events[:, 2]
        outcomes = np.zeros(len(row), OUTCOME)
        outcomes["bid_at_s"] = np.where(outcome_type == _LATE, events[:, 0], self.trace.time_s[row])
        outcomes["value_cpm"] = np.where(outcome_type == _LATE, np.nan, self.trace.value_cpm[row])
        outcomes["bid_cpm"] = np.where(
            outcome_type >= _NO_BID, np.nan, self._bid[row] / NANOS_PER_CPM
        )
        outcomes["mu"] = self._mu[row]
        outcomes["type"] = outcome_type
        outcomes["weight"] = 1
        outcomes["segment"] = self.segments[row]
        told = np.where(
            self.notices.prices & (outcome_type <= _LOST), self.trace.price_cpm[row], np.nan
        )
        paid = (outcome_type == _WON) | (outcome_type == _LATE)
        outcomes["price_cpm"] = np.where(paid, events[:, 4] / NANOS_PER_CPM, told)
        outcomes["min_to_win_cpm"] = told if self.inputs.auction == "first_price" else np.nan
        return outcomes

    def _bid_on(self, rows: slice, step: Step, due_spent: float) -> float | None:
        trace, inputs, pending = self.trace, self.inputs, self._pending
        wanted_cpm = step.rule.bids_cpm(
            trace.value_cpm[rows], self._draw[rows], self.segments[rows]
        )
        wanted_cpm = np.minimum(wanted_cpm, inputs.max_bid_cpm or np.inf)
        self._mu[rows] = step.rule.mu
        pays_bid = inputs.auction == "first_price"
        for row, at_s, notice_s, wanted, price in zip(
            range(rows.start, rows.stop),
            trace.time_s[rows].tolist(),
            self._notice_s[rows].tolist(),
            (wanted_cpm * NANOS_PER_CPM + 1e-6).astype(np.int64).tolist(),
            np.rint(trace.price_cpm[rows] * NANOS_PER_CPM).astype(np.int64).tolist(),
            strict=True,
        ):
            due_s = self._settle(at_s, due_spent, step.after_outcomes)
            if due_s is not None:
                self.next_row = row
                return due_s
            bid = min(wanted, self._budget - self.spent - self.held)
            if bid <= 0:
                heappush(pending, (at_s, row, _NO_BID, 0, 0))
                continue
            self._bid[row] = bid
            self.held += bid
            expiry_s = at_s + inputs.hold_s
            if bid >= price:
                cost = bid if pays_bid else price
                self.wins += 1
                self.value_won_cpm += trace.value_cpm[row]
                if notice_s <= expiry_s:
                    heappush(pending, (notice_s, row, _WON, bid, cost))
                    continue
                heappush(pending, (notice_s, row, _LATE, 0, cost))
            elif self.notices.losses and notice_s <= expiry_s:
                heappush(pending, (notice_s, row, _LOST, bid, 0))
                continue
            heappush(pending, (expiry_s, row, _EXPIRED, bid, 0))
        self.next_row = rows.stop
        return None

    def _settle(self, until_s: float, due_spent: float, due_outcomes: int) -> float | None:
        """Applies notices and expiries in order. Stops at one that makes a step due."""
        pending, finished = self._pending, self._finished
        while pending and pending[0][0] <= until_s:
            event = heappop(pending)
            finished.append(event)
            self.held -= event[3]
            self.spent += event[4]
            if self.spent >= due_spent or len(finished) >= due_outcomes:
                return event[0]
        return None
