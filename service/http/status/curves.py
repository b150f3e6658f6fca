"""A period's planned, actual and forecast spend and its μ, on one time axis."""

import math

import numpy as np
from pydantic import BaseModel

from pacing_core.pacing.levels import Floats
from service.budgets.progress import Progress
from service.budgets.views import Status

# The pace is measured over the stretch in which the plan last spent this share of the budget.
PACE_WINDOW = 0.1
_TOO_EARLY = 0.01  # until the plan has spent this share, the pace is taken to be the plan's
STOPPED: tuple[Status, ...] = ("paused", "ended", "account_inactive", "account_budget_exhausted")


class Curves(BaseModel):
    """Each list has a value for each time: the past has no forecast, the future nothing else."""

    times_s: list[float]
    planned: list[float]
    actual: list[float | None]
    forecast: list[float | None]
    mu: list[float | None]


def curves(progress: Progress, is_stopped: bool) -> Curves:
    plan_times_s = np.array([point.time.timestamp() for point in progress.planned])
    points = [(point.time.timestamp(), point.spend, point.mu) for point in progress.actual]
    point_times_s, spends, mus = np.array(points or [(plan_times_s[0], 0, np.nan)]).T
    times_s = np.union1d(plan_times_s, point_times_s[-1:])
    now = int(times_s.searchsorted(point_times_s[-1]))
    planned = np.interp(times_s, plan_times_s, [point.spend for point in progress.planned])

    actual, forecast, mu = np.full((3, len(times_s)), np.nan)
    past_s = times_s[: now + 1]
    actual[: now + 1] = np.interp(past_s, [times_s[0], *point_times_s], [0, *spends])
    mu[: now + 1] = mus[(point_times_s.searchsorted(past_s, side="right") - 1).clip(0)]
    pace = 0.0 if is_stopped else _pace(planned[: now + 1], actual, progress.budget)
    to_come = pace * (planned[now:] - planned[now])
    forecast[now:] = actual[now] + to_come.clip(0, max(progress.budget - actual[now], 0))
    return Curves(
        times_s=times_s.tolist(),
        planned=planned.tolist(),
        actual=_with_gaps(actual),
        forecast=_with_gaps(forecast),
        mu=_with_gaps(mu),
    )


def _pace(planned_so_far: Floats, actual: Floats, budget: float) -> float:
    """Recent actual spend over recent planned spend."""
    now, planned = len(planned_so_far) - 1, planned_so_far[-1]
    if planned <= _TOO_EARLY * budget:
        return 1.0
    then = max(int(planned_so_far.searchsorted(planned - PACE_WINDOW * budget)) - 1, 0)
    expected = planned - planned_so_far[then]
    return float((actual[now] - actual[then]) / expected) if expected > 0 else 0.0


def _with_gaps(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
