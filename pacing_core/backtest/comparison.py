"""Several policies on one live trace, beside the hindsight optimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.optimum import hindsight_optimum, most_value
from pacing_core.backtest.replay import Result, period_of, replay
from pacing_core.errors import InputError
from pacing_core.fees import NO_FEES, Fees
from pacing_core.pacing.inputs import (
    DAY_S,
    Auction,
    Delivery,
    Fit,
    Holds,
    Objective,
    PacingInputs,
    PolicyName,
)
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.plan import plan_from_trace, spend_curve
from pacing_core.traces.trace import Trace

MAX_LIVE_DAYS = 366


@dataclass(frozen=True)
class BacktestSettings:
    """The campaign and the exchange that a backtest imitates."""

    budget: float  # for the whole live trace
    zone: ZoneInfo
    notices: Notices
    auction: Auction = "second_price"
    delivery: Delivery = "optimal"
    hold_s: float = 60.0
    fit: Fit | None = None  # None: whichever suits the two traces
    holds: Holds = "full"
    objective: Objective = "profit"
    target_roas: float | None = None
    fees: Fees = NO_FEES  # spend and the optimum include them


@dataclass(frozen=True)
class Comparison:
    """Each policy's result on one trace, and the optimum."""

    settings: BacktestSettings
    rows: int
    optimum: float
    results: dict[PolicyName, Result]
    planned_time_s: Floats
    planned_spend: Floats

    def share_of_optimum(self, result: Result) -> float:
        """1 where there was nothing to gain."""
        return self.gain(result) / self.optimum if self.optimum > 0 else 1.0

    def gain(self, result: Result) -> float:
        return result.utility if self.settings.objective == "profit" else result.value

    @property
    def gain_name(self) -> str:
        return "utility" if self.settings.objective == "profit" else "value"

    @property
    def headline(self) -> str:
        first_price = self.settings.auction == "first_price"
        name = "Best fixed multiplier" if first_price else "Hindsight optimum"
        return (
            f"{name}: {self.gain_name} {amount(self.optimum)} on {self.rows:,} auctions"
            f" with a budget of {amount(self.settings.budget)}"
        )

    def table(self) -> Sequence[tuple[str, ...]]:
        """For people. The first row is the header."""
        header = (
            "Policy",
            "Share of optimum",
            self.gain_name.title(),
            "Spend",
            "Of budget",
            "Wins",
        )
        shows_return = self.settings.objective != "profit"
        return [header + ("Return",) * shows_return] + [
            (
                policy,
                f"{self.share_of_optimum(result):.4f}",
                amount(self.gain(result)),
                amount(result.spend),
                f"{result.spend / self.settings.budget:.1%}",
                f"{result.wins:,}",
            )
            + (f"{result.value / result.spend:.4g}" if result.spend else "",) * shows_return
            for policy, result in self.results.items()
        ]


def amount(money: float) -> str:
    return f"{money:,.2f}" if abs(money) >= 10 else f"{money:.4g}"


def compare(
    history: Trace | None,
    live: Trace,
    policies: Sequence[PolicyName],
    settings: BacktestSettings,
    on_progress: Callable[[PolicyName, float], None] = lambda policy, share: None,
) -> Comparison:
    if _span_s(live) > MAX_LIVE_DAYS * DAY_S:
        raise InputError(
            f"the live trace spans {_span_s(live) / DAY_S:,.0f} days, and a backtest takes at most"
            f" {MAX_LIVE_DAYS}: check its first and last timestamps"
        )
    if live.outbid is not None and live.outbid.any():
        raise InputError(
            f"the live trace has no price for {live.outbid.sum():,} lost auctions, so a replay"
            " cannot tell what other bids would have won: use it as the history, and replay a"
            " trace that has every price"
        )
    live = settings.fees.added_to(live)
    history = settings.fees.added_to(history) if history else None
    period = period_of(live, settings.zone)
    plan = (
        plan_from_trace(history, settings.fit or _fit(history, live), settings.zone)
        if history
        else None
    )
    results = {
        policy: replay(
            live,
            settings.budget,
            plan=plan,
            policy=policy,
            auction=settings.auction,
            period=period,
            zone=settings.zone,
            delivery=settings.delivery,
            hold_s=settings.hold_s,
            holds=settings.holds,
            objective=settings.objective,
            target_roas=settings.target_roas,
            notices=settings.notices,
            on_progress=partial(on_progress, policy),
        )
        for policy in dict.fromkeys(policies)
    }
    start = PacingInputs(
        period.start_s,
        period,
        0,
        settings.budget,
        0,
        0,
        auction=settings.auction,
        delivery=settings.delivery,
        objective=settings.objective,
        target_return=settings.target_roas,
    )
    times_s = np.linspace(period.start_s, period.end_s, 289)
    planned = spend_curve(plan, start, times_s).cumulative_spend
    if settings.objective == "profit":
        optimum = hindsight_optimum(live, settings.budget, settings.auction)
    else:
        optimum = most_value(live, settings.budget, settings.auction, settings.target_roas)
    return Comparison(settings, len(live), optimum, results, times_s, planned)


def _fit(history: Trace, live: Trace) -> Fit:
    """Two runs of about one length, well short of a day, are matched start to end."""
    alike = abs(_span_s(history) - _span_s(live)) <= 0.1 * _span_s(live)
    return "stretch" if alike and _span_s(live) < 0.75 * DAY_S else "clock"


def _span_s(trace: Trace) -> float:
    return float(trace.time_s[-1] - trace.time_s[0])
