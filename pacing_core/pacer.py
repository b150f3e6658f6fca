"""The pacing policy in one object, for simulators and the backtest."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from pacing_core.calendar import day_of, day_start_s, period_between
from pacing_core.errors import InputError
from pacing_core.money import NANOS_PER_CPM, NANOS_PER_UNIT
from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.inputs import (
    DEFAULT_POLICY,
    Auction,
    Delivery,
    Holds,
    Objective,
    PacingInputs,
    PolicyName,
    target_return,
)
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, Outcomes, OutcomeType
from pacing_core.pacing.plan import (
    DayRecord,
    Plan,
    plan_from_records,
    plan_from_trace,
)
from pacing_core.pacing.state import running_record
from pacing_core.pacing.step import Step, step
from pacing_core.simulated_ledger import SimulatedLedger, conversion_outcome, outcome_log
from pacing_core.simulated_limits import SimulatedLimits
from pacing_core.traces.trace import Trace
from pacing_core.zones import is_known_zone

Billing = Literal["impression", "click"]

_RECORDS_KEPT = 7  # as in the service
_NO_OUTCOMES = np.zeros(0, OUTCOME)


class _Batch(NamedTuple):
    """The bids of one call, which await their report."""

    at_s: float
    rule: BidRule
    value_cpm: Floats
    click_rate: Floats  # 0 where impressions are billed
    bid_cpm: Floats
    held_nanos: Floats


class Pacer:
    """Paces one budget with the service's own step. Prices are CPMs; times are Unix seconds."""

    def __init__(
        self,
        budget: float | None,
        start_s: float,
        end_s: float | None = None,
        history: Trace | None = None,
        *,
        timezone: str = "UTC",
        policy: PolicyName = DEFAULT_POLICY,
        auction: Auction = "second_price",
        delivery: Delivery = "optimal",
        holds: Holds = "full",
        max_bid_cpm: float | None = None,
        objective: Objective = "profit",
        target_roas: float | None = None,
        target_cpa: float | None = None,
        billing: Billing = "impression",
        weekly_budget: float | None = None,
        conversion_window_hours: float | None = None,
        seed: int = 0,
    ) -> None:
        """The period ends at `end_s`, or else at the next local midnight."""
        if not is_known_zone(timezone):
            raise InputError(f"timezone {timezone!r} is not an IANA time zone")
        for given, kind in zip(
            (policy, auction, delivery, holds, objective, billing),
            (PolicyName, Auction, Delivery, Holds, Objective, Billing),
            strict=True,
        ):
            if given not in get_args(kind):
                raise InputError(f"{given!r} is not one of {', '.join(get_args(kind))}")
        if max_bid_cpm is not None and not max_bid_cpm > 0:
            raise InputError("max_bid_cpm must be above 0")
        if conversion_window_hours is not None:
            if objective == "profit":
                raise InputError("conversion_window_hours needs the objective value or conversions")
            if not 0 < conversion_window_hours < math.inf:
                raise InputError("conversion_window_hours must be finite and above 0")
        if weekly_budget is None and budget is None:
            raise InputError("give a budget or a weekly_budget")
        if weekly_budget is not None and end_s is not None:
            raise InputError("a weekly_budget is paced day by day, so it takes no end_s")
        self._zone = ZoneInfo(timezone)
        amounts = (math.inf if n is None else _checked(n) for n in (budget, weekly_budget))
        self._limits = SimulatedLimits(self._zone, *amounts)
        day = day_of(start_s, self._zone)
        end_s = day_start_s(day + 1, self._zone) if end_s is None else end_s
        if not start_s < end_s < math.inf:
            raise InputError("end_s must be after start_s")
        self.inputs = PacingInputs(
            now_s=start_s,
            period=period_between(start_s, end_s, self._zone),
            day=day,
            budget=0,
            spent=0,
            held=0,
            policy=policy,
            auction=auction,
            delivery=delivery,
            holds=holds,
            max_bid_cpm=max_bid_cpm,
            conversion_window_s=conversion_window_hours and conversion_window_hours * 3600,
            bills_clicks=billing == "click",
            objective=objective,
            target_return=target_return(objective, target_roas, target_cpa),
        )
        self.plan = plan_from_trace(history, "clock", self._zone) if history else None
        self.state: bytes | None = None
        self._plans_itself = self.plan is None
        self._records: list[DayRecord] = []
        self._random = np.random.default_rng(seed)
        self._step: Step | None = None
        self._step_day: int | None = None
        self._unreported: _Batch | None = None
        self._reported = [_NO_OUTCOMES]
        self._open_period()

    @classmethod
    def resuming(
        cls, inputs: PacingInputs, zone: ZoneInfo, plan: Plan | None, state: bytes | None
    ) -> Self:
        """From the step's own arguments."""
        pacer = cls(inputs.budget, inputs.now_s, timezone=zone.key)
        pacer.inputs, pacer.plan, pacer.state = inputs, plan, state
        pacer._plans_itself, pacer.ledger.spent = plan is None, _nanos(inputs.spent)
        return pacer

    @property
    def spent(self) -> float:
        """In this period."""
        return self.ledger.spent / NANOS_PER_UNIT

    @property
    def mu(self) -> float:
        """An impression is worth its value, times `value_scale`, over 1 + μ."""
        return (self._step or self._catch_up(self.inputs.now_s)).rule.mu

    @property
    def value_scale(self) -> float:
        """1 where the objective is profit."""
        return (self._step or self._catch_up(self.inputs.now_s)).rule.value_scale

    @property
    def records(self) -> list[DayRecord]:
        """Of each day so far, the running one last."""
        today = running_record(self.state) if self.state else None
        return [*self._records, today] if today else list(self._records)

    def bid(self, at_s: float, value_cpm: ArrayLike, click_rate: ArrayLike | None = None) -> Floats:
        """A bid for each value; 0 is no bid. Each holds money until `report`.

        Where the objective is `conversions`, a value is the conversion rate times 1,000.
        """
        values = np.array(value_cpm, dtype=np.float64, ndmin=1)
        if values.ndim > 1 or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("value_cpm must be a list of finite amounts, none negative")
        rates = self._click_rates(click_rate, len(values))
        self._check_reported()
        inputs, taken = self.inputs, self._step
        if not inputs.now_s <= at_s < inputs.period.end_s:
            raise InputError(f"at_s must be from {inputs.now_s} to before {inputs.period.end_s}")
        reported = sum(map(len, self._reported))
        if not taken or taken.is_due(at_s, self.spent - inputs.spent, reported):
            taken = self._catch_up(at_s)
        rule = taken.rule
        wanted_cpm = rule.bids_cpm(values, self._random.random(len(values)))
        wanted_cpm = np.minimum(wanted_cpm, inputs.max_bid_cpm or np.inf)
        wanted = wanted_cpm * NANOS_PER_CPM
        holds = [
            self.ledger.hold(amount, rule, click_rate=rate)
            for amount, rate in zip(wanted.tolist(), rates.tolist(), strict=True)
        ]
        bids, held = np.array(holds, dtype=np.float64).reshape(-1, 2).T
        bid_cpm = np.where(bids < wanted, bids / NANOS_PER_CPM, wanted_cpm)
        self._unreported = _Batch(at_s, rule, values, rates, bid_cpm, held)
        return bid_cpm.copy()

    def report(self, won: ArrayLike, price_cpm: ArrayLike, clicked: ArrayLike = False) -> None:
        """How the last bids ended. A win's price is what it paid; a loss's may be NaN.

        Billed by the click, a win pays only if it was clicked: its price over its click rate.
        """
        batch, wins = self._unreported, np.atleast_1d(np.asarray(won, dtype=np.bool_))
        prices = np.atleast_1d(np.asarray(price_cpm, dtype=np.float64))
        if batch is None or not wins.shape == prices.shape == batch.bid_cpm.shape:
            raise InputError("report needs one result and one price for each of the last bids")
        if np.shape(clicked) not in ((), wins.shape):
            raise InputError("clicked needs one entry for each of the last bids")
        placed = batch.bid_cpm > 0
        wins = wins & placed
        if not (np.isfinite(prices[wins]) & (prices[wins] >= 0)).all():
            raise InputError("each win needs a finite price that is not negative")
        for held in batch.held_nanos[placed].tolist():
            self.ledger.release(held)
        if self.inputs.bills_clicks:
            billed = wins & np.asarray(clicked, dtype=np.bool_)
            for price in (prices[billed] * NANOS_PER_CPM / batch.click_rate[billed]).tolist():
                self.ledger.bill_click(math.floor(price))
        else:
            self.ledger.spent += float(prices[wins].sum()) * NANOS_PER_CPM
        self._reported.append(
            outcome_log(
                np.select([wins, placed], [OutcomeType.WON, OutcomeType.LOST], OutcomeType.NO_BID),
                bid_at_s=batch.at_s,
                ended_s=batch.at_s,
                value_cpm=batch.value_cpm,
                bid_cpm=batch.bid_cpm,
                price_cpm=np.where(placed, prices, np.nan),
                mu=batch.rule.mu,
                value_scale=batch.rule.value_scale,
                auction=AuctionType[self.inputs.auction.upper()],
            )
        )
        self._unreported = None

    def convert(self, delay_s: float | None = None, value: float = 0.0) -> None:
        """Reports a conversion that came that long after its auction, or a negative refund."""
        if not (abs(value) < 1e30 and 0 <= (delay_s or 0) < 1e30):
            raise InputError("a conversion needs a finite value, and a delay that is not negative")
        self._reported.append(conversion_outcome(self.inputs.now_s, value, delay_s))

    def next_day(self, budget: float | None = None) -> None:
        """Ends the period, and starts one that runs to the next midnight with a fresh budget."""
        self._check_reported()
        if budget is not None:
            self._limits.each_period = _checked(budget)
        start_s = self.inputs.period.end_s
        if self.inputs.now_s < start_s:
            self._catch_up(start_s)
        day = day_of(start_s, self._zone)
        self._limits.close(self.inputs.period, self.spent)
        period = period_between(start_s, day_start_s(day + 1, self._zone), self._zone)
        self.inputs, self._step = replace(self.inputs, period=period), None
        self._open_period()

    def advance(self, inputs: PacingInputs, outcomes: Outcomes) -> Step:
        """One pacing step, for a caller that drives the ledger itself, as the backtest does."""
        day = day_of(min(inputs.now_s, inputs.period.end_s - 1e-3), self._zone)
        if self._plans_itself and self._step_day is not None and day > self._step_day:
            self.plan = plan_from_records(self.records[-_RECORDS_KEPT - 1 :], day) or self.plan
        total_spent = self._limits.total_spent + inputs.spent
        self.inputs, self._step_day = replace(inputs, day=day, total_spent=total_spent), day
        self.ledger.budget = _nanos(inputs.budget)
        self._step = taken = step(self.state, self.inputs, self.plan, outcomes)
        self.state = taken.state
        self._records += [taken.record] if taken.record else []
        return taken

    def _catch_up(self, now_s: float) -> Step:
        outcomes, self._reported = np.concatenate(self._reported), [_NO_OUTCOMES]
        return self.advance(self.ledger.told(self.inputs, now_s), outcomes)

    def _open_period(self) -> None:
        """Gives the period its budget, and a ledger with nothing spent."""
        budget, limit = self._limits.share(self.inputs.period, self.plan), self._limits.room
        self.inputs = replace(self.inputs, budget=budget, spent=0, held=0, spare=limit - budget)
        self.ledger = SimulatedLedger(_nanos(budget), _nanos(limit))

    def _click_rates(self, click_rate: ArrayLike | None, count: int) -> Floats:
        if (click_rate is None) == self.inputs.bills_clicks:
            raise InputError("give a click_rate where billing is by the click, and only there")
        if click_rate is None:
            return np.zeros(count)
        rates = np.asarray(click_rate, dtype=np.float64)
        if rates.shape not in ((), (count,)) or not ((rates > 0) & (rates <= 1)).all():
            raise InputError("click_rate must be above 0 and at most 1: one, or one for each value")
        return np.broadcast_to(rates, count)

    def _check_reported(self) -> None:
        if self._unreported is not None:
            raise InputError("report how the last bids ended first")


def _nanos(amount: float) -> int:
    """Never more than the amount."""
    nanos = round(amount * NANOS_PER_UNIT)
    return nanos - (nanos / NANOS_PER_UNIT > amount)


def _checked(budget: float) -> float:
    if not 0 <= budget < math.inf:
        raise InputError(f"budget must be a finite amount that is not negative, not {budget}")
    return budget
