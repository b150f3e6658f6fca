"""Planned against actual spend over the period."""

from dataclasses import replace
from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field

from pacing_core.pacing.plan import spend_curve
from pacing_core.pacing.step import STEPS_PER_PERIOD
from service.budgets.advance import HISTORY_POINT
from service.budgets.snapshot import PlanInfo, Snapshot
from service.budgets.store import BudgetStore
from service.ledger.keys import BudgetRef


class PlanSummary(PlanInfo):
    """A plan, and what it means for the period's budget."""

    mu: float = Field(description="The μ that would spend the period's budget on this plan.")
    planned_spend: float


class PlannedPoint(BaseModel):
    """Spend by a time."""

    time: datetime
    spend: float


class ActualPoint(PlannedPoint):
    """Spend by a time, and the μ then."""

    mu: float


class Progress(BaseModel):
    """Planned and actual spend over the period."""

    budget: float
    plan: PlanSummary | None = Field(description="None while the campaign paces without a plan.")
    planned: list[PlannedPoint] = Field(description="Cumulative, over the whole period.")
    actual: list[ActualPoint] = Field(description="Cumulative, up to now.")


def plan_summary(snapshot: Snapshot) -> PlanSummary | None:
    info = snapshot.plan_info()
    if info is None:
        return None
    inputs = snapshot.inputs(snapshot.settings, snapshot.allowance, snapshot.now_s)
    whole = spend_curve(snapshot.plan, inputs, np.array([inputs.period.end_s]))
    return PlanSummary(**dict(info), mu=whole.mu, planned_spend=float(whole.cumulative_spend[0]))


async def progress(store: BudgetStore, ref: BudgetRef) -> Progress:
    snapshot = await store.read(ref, ["plan"])
    usual = await store.traffic.week(snapshot.settings.timezone, snapshot.now_s)
    snapshot = replace(snapshot, usual_traffic=usual)
    history = await store.ledger.history(ref)
    inputs = snapshot.inputs(snapshot.settings, snapshot.allowance, snapshot.now_s)
    period, zone = inputs.period, snapshot.settings.zone
    times_s = np.linspace(period.start_s, period.end_s, STEPS_PER_PERIOD + 1)
    planned = spend_curve(snapshot.plan, inputs, times_s).cumulative_spend
    until_s = min(snapshot.now_s, period.end_s)
    points = [p for p in HISTORY_POINT.iter_unpack(history) if period.start_s <= p[0] < until_s]
    if until_s >= period.start_s:
        points.append((until_s, inputs.spent, snapshot.terms.mu))
    return Progress(
        budget=inputs.budget,
        plan=plan_summary(snapshot),
        planned=[
            PlannedPoint(time=datetime.fromtimestamp(at_s, zone), spend=spend)
            for at_s, spend in zip(times_s.tolist(), planned.tolist(), strict=True)
        ],
        actual=[
            ActualPoint(time=datetime.fromtimestamp(at_s, zone), spend=spend, mu=mu)
            for at_s, spend, mu in points
        ],
    )
