"""A trace played as an exchange would, with notices that come late or never."""

from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pacing_core.money import NANOS_PER_CPM, NANOS_PER_UNIT
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import AuctionType, Outcomes, OutcomeType
from pacing_core.pacing.step import Step
from pacing_core.period import Span
from pacing_core.simulated_ledger import SimulatedLedger, outcome_log
from pacing_core.traces.trace import Trace

_WON, _LOST, _EXPIRED, _NO_BID, _LATE, _UNTESTED, *_ = (member.value for member in OutcomeType)
_FIRST_PRICE, _FIXED_PRICE = AuctionType.FIRST_PRICE.value, AuctionType.FIXED_PRICE.value


@dataclass(frozen=True)
class Notices:
    """What the exchange tells a bidder, and when."""

    max_delay_s: float = 0.0  # each notice is late by a uniform time up to this
    losses: bool = True  # without loss notices, a lost bid's hold runs out
    prices: bool = False  # the clearing price of a loss; at first price, the minimum bid to win
    min_delay_s: float = 0.0
    outage: Span | None = None  # notices due in it come at its end


class Requests(NamedTuple):
    """The bid requests of a replay, by row. At a fixed price, the price is the floor."""

    trace: Trace
    segment: NDArray[np.uint8]
    auction: NDArray[np.uint8]
    sent: NDArray[np.bool_]  # False where the bidder drops the bid, and says so


class _Event(NamedTuple):
    """The end of a request, as the ledger will learn of it."""

    at_s: float
    row: int
    outcome_type: int
    released_nanos: float
    booked_nanos: float


class Exchange:
    """Runs the auctions, and tells the ledger how each ended."""

    def __init__(
        self,
        requests: Requests,
        inputs: PacingInputs,
        ledger: SimulatedLedger,
        notices: Notices,
        seed: int,
    ) -> None:
        self.ledger = ledger
        self.requests, self.inputs, self.notices = requests, inputs, notices
        self.trace = trace = requests.trace
        random = np.random.default_rng(seed)
        self._draw = random.random(len(trace))
        spread_s = random.random(len(trace)) * max(notices.max_delay_s - notices.min_delay_s, 0)
        self._notice_s = trace.time_s + notices.min_delay_s + spread_s
        if notices.outage:
            start_s, end_s = notices.outage
            self._notice_s[(self._notice_s >= start_s) & (self._notice_s < end_s)] = end_s
        self._bid = np.zeros(len(trace))
        self._mu = np.zeros(len(trace), np.float32)
        self._value_scale = np.ones(len(trace), np.float32)
        self._under_floor = np.zeros(len(trace), np.bool_)
        self._pending: list[_Event] = []
        self._finished: list[_Event] = []
        self.next_row = self.wins = 0
        self.value_won_cpm = 0.0

    def run(self, step: Step, until_s: float) -> float:
        """Bids by the step's rule until the next step is due, and returns when that is."""
        due_spent = self.ledger.spent + step.after_spend * NANOS_PER_UNIT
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
        columns = list(zip(*self._finished, strict=True)) or [()] * len(_Event._fields)
        self._finished.clear()
        at_s, rows, outcome_type, _, booked = np.array(columns, dtype=np.float64)
        row, trace = rows.astype(np.intp), self.trace
        is_told = self.notices.prices & (outcome_type <= _LOST)
        told_cpm = np.where(is_told | self._under_floor[row], trace.price_cpm[row], np.nan)
        is_booked = (outcome_type == _WON) | (outcome_type == _LATE)
        return outcome_log(
            outcome_type.astype(np.uint8),
            bid_at_s=trace.time_s[row],
            ended_s=at_s,
            value_cpm=trace.value_cpm[row],
            bid_cpm=self._bid[row] / NANOS_PER_CPM,
            price_cpm=np.where(is_booked, booked / NANOS_PER_CPM, told_cpm),
            mu=self._mu[row],
            value_scale=self._value_scale[row],
            auction=self.requests.auction[row],
            segment=self.requests.segment[row],
            min_to_win_cpm=told_cpm,
        )

    def _wanted_nanos(self, rows: slice, step: Step) -> list[int]:
        """The bids before the budget has its say."""
        rule, draw, auction = step.rule, self._draw[rows], self.requests.auction[rows]
        floor_cpm = np.where(auction == _FIXED_PRICE, self.trace.price_cpm[rows], 0)
        wanted_cpm = rule.bids_cpm(
            self.trace.value_cpm[rows], draw, self.requests.segment[rows], auction, floor_cpm
        )
        wanted_cpm = np.minimum(wanted_cpm, self.inputs.max_bid_cpm or np.inf)
        self._mu[rows], self._value_scale[rows] = rule.mu, rule.value_scale
        self._under_floor[rows] = (wanted_cpm < floor_cpm) & (draw < rule.participation)
        wanted = np.where(floor_cpm > 0, 0.5, 1e-6) + wanted_cpm * NANOS_PER_CPM
        nanos: list[int] = wanted.astype(np.int64).tolist()
        return nanos

    def _bid_on(self, rows: slice, step: Step, due_spent: float) -> float | None:
        trace, pending, rule, ledger = self.trace, self._pending, step.rule, self.ledger
        for row, at_s, notice_s, wanted, price, auction, sent in zip(
            range(rows.start, rows.stop),
            trace.time_s[rows].tolist(),
            self._notice_s[rows].tolist(),
            self._wanted_nanos(rows, step),
            np.rint(trace.price_cpm[rows] * NANOS_PER_CPM).astype(np.int64).tolist(),
            self.requests.auction[rows].tolist(),
            self.requests.sent[rows].tolist(),
            strict=True,
        ):
            due_s = self._settle(at_s, due_spent, step.after_outcomes)
            if due_s is not None:
                self.next_row = row
                return due_s
            bid, hold = ledger.hold(wanted, rule, price if auction == _FIXED_PRICE else 0)
            if not bid:
                heappush(pending, _Event(at_s, row, _NO_BID, 0, 0))
                continue
            self._bid[row] = bid
            expiry_s = at_s + self.inputs.hold_s
            end_s, ending, booked = expiry_s, _EXPIRED, 0.0
            if not sent:
                end_s, ending = at_s, _UNTESTED
            elif bid >= price:
                cost = bid if auction == _FIRST_PRICE else price
                self.wins += 1
                self.value_won_cpm += trace.value_cpm[row]
                if notice_s <= expiry_s:
                    end_s, ending, booked = notice_s, _WON, cost
                else:
                    heappush(pending, _Event(notice_s, row, _LATE, 0, cost))
            elif self.notices.losses and notice_s <= expiry_s:
                end_s, ending = notice_s, _LOST
            heappush(pending, _Event(end_s, row, ending, hold, booked))
        self.next_row = rows.stop
        return None

    def _settle(self, until_s: float, due_spent: float, due_outcomes: int) -> float | None:
        """Applies notices and expiries in order. Stops at one that makes a step due."""
        pending, finished, ledger = self._pending, self._finished, self.ledger
        while pending and pending[0].at_s <= until_s:
            event = heappop(pending)
            finished.append(event)
            ledger.release(event.released_nanos)
            ledger.spent += event.booked_nanos
            if ledger.spent >= due_spent or len(finished) >= due_outcomes:
                return event.at_s
        return None
