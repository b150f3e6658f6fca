"""A period's planned, actual and forecast spend and its μ, on one time axis."""

import math

import numpy as np
from pydantic import BaseModel

from pacing_core.pacing.levels import Floats
from service.budgets.progress import Progress


class Curves(BaseModel):
    """Each list has a value for each time: the past has no forecast, the future nothing else."""

    times_s: list[float]
    planned: list[float]
    actual: list[float | None]
    forecast: list[float | None]
    mu: list[float | None]


def curves(progress: Progress, spend_to_come: float) -> Curves:
    """The forecast lays the policy's `spend_to_come` over the rest of the plan."""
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
    to_come = min(spend_to_come, max(progress.budget - actual[now], 0))
    shape = planned[now:] if planned[-1] > planned[now] else times_s[now:]
    forecast[now:] = actual[now] + to_come * (shape - shape[0]) / (shape[-1] - shape[0] or 1)
    return Curves(
        times_s=times_s.tolist(),
        planned=planned.tolist(),
        actual=_with_gaps(actual),
        forecast=_with_gaps(forecast),
        mu=_with_gaps(mu),
    )


def _with_gaps(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
