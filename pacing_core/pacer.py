"""The pacing policy in one object, for simulators and the backtest."""

import math
from dataclasses import replace
from typing import Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from pacing_core.calendar import day_of, day_start_s, period_between
from pacing_core.errors import InputError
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
    running_record,
)
from pacing_core.pacing.step import Step, step
from pacing_core.traces.trace import Trace
from pacing_core.zones import is_known_zone

_RECORDS_KEPT = 7  # as in the service
_NO_OUTCOMES = np.zeros(0, OUTCOME)


class Pacer:
    """Paces one budget with the service's own step. Prices are CPMs; times are Unix seconds."""

    def __init__(
        self,
        budget: float,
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
        seed: int = 0,
    ) -> None:
        """The period ends at `end_s`, or else at the next local midnight."""
        if not is_known_zone(timezone):
            raise InputError(f"timezone {timezone!r} is not an IANA time zone")
        for given, kind in zip(
            (policy, auction, delivery, holds, objective),
            (PolicyName, Auction, Delivery, Holds, Objective),
            strict=True,
        ):
            if given not in get_args(kind):
                raise InputError(f"{given!r} is not one of {', '.join(get_args(kind))}")
        if max_bid_cpm is not None and not max_bid_cpm > 0:
            raise InputError("max_bid_cpm must be above 0")
        self._zone = ZoneInfo(timezone)
        day = day_of(start_s, self._zone)
        end_s = day_start_s(day + 1, self._zone) if end_s is None else end_s
        if not start_s < end_s < math.inf:
            raise InputError("end_s must be after start_s")
        self.inputs = PacingInputs(
            now_s=start_s,
            period=period_between(start_s, end_s, self._zone),
            day=day,
            budget=_checked(budget),
            spent=0,
            held=0,
            policy=policy,
            auction=auction,
            delivery=delivery,
            holds=holds,
            max_bid_cpm=max_bid_cpm,
            objective=objective,
            target_return=target_return(objective, target_roas, target_cpa),
        )
        self.plan = plan_from_trace(history, "clock", self._zone) if history else None
        self.state: bytes | None = None
        self.spent = 0.0  # in this period
        self._plans_itself = self.plan is None
        self._records: list[DayRecord] = []
        self._random = np.random.default_rng(seed)
        self._step: Step | None = None
        self._step_day: int | None = None
        self._unreported: Outcomes | None = None
        self._reported = [_NO_OUTCOMES]

    @classmethod
    def resuming(
        cls, inputs: PacingInputs, zone: ZoneInfo, plan: Plan | None, state: bytes | None
    ) -> Self:
        """From the step's own arguments."""
        pacer = cls(inputs.budget, inputs.now_s, timezone=zone.key)
        pacer.inputs, pacer.plan, pacer.state = inputs, plan, state
        pacer._plans_itself = plan is None
        return pacer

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

    def bid(self, at_s: float, value_cpm: ArrayLike) -> Floats:
        """A bid for each value; 0 is no bid. Each holds money until `report`.

        Where the objective is `conversions`, a value is the conversion rate times 1,000.
        """
        values = np.atleast_1d(np.asarray(value_cpm, dtype=np.float64))
        if values.ndim > 1 or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("value_cpm must be a list of finite amounts, none negative")
        self._check_reported()
        inputs, taken = self.inputs, self._step
        if not inputs.now_s <= at_s < inputs.period.end_s:
            raise InputError(f"at_s must be from {inputs.now_s} to before {inputs.period.end_s}")
        reported = sum(map(len, self._reported))
        if not taken or taken.is_due(at_s, self.spent - inputs.spent, reported):
            taken = self._catch_up(at_s)
        rule, left_cpm = taken.rule, (inputs.budget - self.spent) * 1000
        bids = rule.bids_cpm(values, self._random.random(len(values)))
        bids = np.minimum(bids, inputs.max_bid_cpm or np.inf)
        for row, wanted in enumerate(bids.tolist()):
            bids[row] = bid = max(min(wanted, left_cpm), 0.0)
            left_cpm -= rule.hold_for(bid, left_cpm)
        self._unreported = made = np.zeros(len(values), OUTCOME)
        made["bid_at_s"], made["value_cpm"], made["bid_cpm"] = at_s, values * rule.value_scale, bids
        made["value_scale"] = rule.value_scale
        made["mu"], made["auction"] = rule.mu, AuctionType[inputs.auction.upper()]
        made["min_to_win_cpm"], made["weight"] = np.nan, 1
        return bids

    def report(self, won: ArrayLike, price_cpm: ArrayLike) -> None:
        """How the last bids ended. A win's price is what it paid; a loss's may be NaN."""
        made, wins = self._unreported, np.atleast_1d(np.asarray(won, dtype=np.bool_))
        prices = np.atleast_1d(np.asarray(price_cpm, dtype=np.float64))
        if made is None or not wins.shape == prices.shape == made.shape:
            raise InputError("report needs one result and one price for each of the last bids")
        placed = made["bid_cpm"] > 0
        paid = prices[wins & placed]
        if not (np.isfinite(paid) & (paid >= 0)).all():
            raise InputError("each win needs a finite price that is not negative")
        ended = np.where(wins, OutcomeType.WON, OutcomeType.LOST)
        made["type"] = np.where(placed, ended, OutcomeType.NO_BID)
        made["price_cpm"] = np.where(placed, prices, np.nan)
        self.spent += float(paid.sum()) / 1000
        self._reported.append(made)
        self._unreported = None

    def convert(self, delay_s: float | None = None, value: float = 0.0) -> None:
        """Reports a conversion that came that long after its auction, and its value."""
        if not (0 <= value < 1e30 and 0 <= (delay_s or 0) < 1e30):
            raise InputError("a conversion's delay and value must be finite, and not negative")
        made = np.zeros(1, OUTCOME)
        made["type"], made["value_cpm"] = OutcomeType.CONVERTED, value * 1000
        made["delay_s"] = np.nan if delay_s is None else delay_s
        self._reported.append(made)

    def next_day(self, budget: float | None = None) -> None:
        """Ends the period, and starts one that runs to the next midnight with a fresh budget."""
        self._check_reported()
        budget = self.inputs.budget if budget is None else _checked(budget)
        start_s = self.inputs.period.end_s
        if self.inputs.now_s < start_s:
            self._catch_up(start_s)
        end_s = day_start_s(day_of(start_s, self._zone) + 1, self._zone)
        period = period_between(start_s, end_s, self._zone)
        self.inputs = replace(self.inputs, period=period, budget=budget, spent=0, held=0)
        self.spent, self._step = 0.0, None

    def advance(self, inputs: PacingInputs, outcomes: Outcomes) -> Step:
        """One pacing step, for a caller that keeps its own ledger, as the backtest does."""
        day = day_of(min(inputs.now_s, inputs.period.end_s - 1e-3), self._zone)
        if self._plans_itself and self._step_day is not None and day > self._step_day:
            self.plan = plan_from_records(self.records[-_RECORDS_KEPT - 1 :], day) or self.plan
        self.inputs, self.spent, self._step_day = replace(inputs, day=day), inputs.spent, day
        self._step = taken = step(self.state, self.inputs, self.plan, outcomes)
        self.state = taken.state
        self._records += [taken.record] if taken.record else []
        return taken

    def _catch_up(self, now_s: float) -> Step:
        outcomes, self._reported = np.concatenate(self._reported), [_NO_OUTCOMES]
        return self.advance(replace(self.inputs, now_s=now_s, spent=self.spent), outcomes)

    def _check_reported(self) -> None:
        if self._unreported is not None:
            raise InputError("report how the last bids ended first")


def _checked(budget: float) -> float:
    if not 0 <= budget < math.inf:
        raise InputError(f"budget must be a finite amount that is not negative, not {budget}")
    return budget
