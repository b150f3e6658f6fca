"""The shape of a day that a campaign has not yet seen.

It is a mix of the shape that other campaigns of the time zone have shown and of those that people's
days usually have. Each is weighed by how well it has foretold the campaign's own requests.
"""

import numpy as np

from pacing_core.pacing.levels import TINY, Floats
from pacing_core.period import BUCKETS

_HOURS = (np.arange(BUCKETS) + 0.5) * 24 / BUCKETS

# A working day and an evening at home, by the clock: from -1 in the dead of night to 0 at the peak.
_KNOTS_H = [0.5, 3.5, 4.5, 7, 10, 15, 20.5]
_PROFILES = [[-0.55, -1, -1, -0.5, 0, 0, -0.2], [-0.65, -1, -1, -0.55, -0.25, -0.25, 0]]
_SWINGS = (2, 4, 10, 25)  # the peak over the night
_USUAL_SHIFT_H = 1.5  # of an audience's day from those
_FAR_SHIFT = 0.03  # the odds of any other shift against none, as for an audience abroad
_FLAT = 0.15  # the chance of the same traffic in every hour
_LIKE_OTHERS = 0.85  # the chance of the time zone's own shape

_LEVEL_REQUESTS = 100  # a half hour is foretold from about this many before it
_WOBBLE = 0.15  # by which a half hour misses even the right shape
_TAILS = 4  # degrees of freedom of that miss, so that no burst or outage rules a shape out


def _usual_days() -> tuple[Floats, Floats]:
    """Shapes by bucket, each with a mean of 1, and their chances."""
    shapes, odds = [np.ones(BUCKETS)], []
    for profile in _PROFILES:
        for shift_h in range(-12, 12):
            height = np.interp(_HOURS - shift_h, _KNOTS_H, profile, period=24)
            shapes += [swing**height / np.mean(swing**height) for swing in _SWINGS]
            odds += [np.exp(-((shift_h / _USUAL_SHIFT_H) ** 2) / 2) + _FAR_SHIFT] * len(_SWINGS)
    return np.array(shapes), np.append(_FLAT, (1 - _FLAT) * np.array(odds) / sum(odds))


_SHAPES, _CHANCES = _usual_days()


def likely_week(requests: Floats, watched: Floats, others: Floats | None) -> Floats:
    """Traffic by weekday and bucket, with a mean of 1. So is `others`, the time zone's.

    `requests` is by bucket, and `watched` is how often each weekday's bucket passed meanwhile.
    """
    passed, chances = watched.sum(axis=0), _CHANCES
    known = np.flatnonzero(passed > 1e-6)
    expected = _SHAPES[:, known] * passed[known]
    if others is not None:
        expected = np.vstack([expected, (others * watched).sum(axis=0)[known]])
        chances = np.append(chances * (1 - _LIKE_OTHERS), _LIKE_OTHERS)
    fit = _log_likelihood(requests[known], expected)
    # Scaling each shape to the requests so far would let the deepest nights decide, since they
    # promise the most. Not scaling would spend too soon. The square root lies between.
    weights = chances * np.exp(fit - fit.max()) / np.sqrt(expected.sum(axis=1) + TINY)
    week = np.tile(weights[: len(_SHAPES)] @ _SHAPES, (7, 1))
    if others is not None:
        week += weights[-1] * others
    likely: Floats = week / week.mean()
    return likely


def _log_likelihood(requests: Floats, expected: Floats) -> Floats:
    """By shape: how well it splits requests between each half hour and those just before."""
    running = requests.cumsum()
    between = (running - requests)[:, None] - running
    earlier = np.tril(np.exp(-np.abs(between) / _LEVEL_REQUESTS), -1)[1:]
    own, before = requests[1:], earlier @ requests
    share = expected[:, 1:] / (expected[:, 1:] + expected @ earlier.T)
    both = own + before + TINY
    deviance = 2 * own * np.log(own / (both * share) + TINY)
    deviance += 2 * before * np.log(before / (both * (1 - share)) + TINY)
    miss = np.maximum(deviance, 0) / (1 + _WOBBLE**2 * both * share * (1 - share))
    fit: Floats = -(_TAILS + 1) / 2 * np.log1p(miss / _TAILS).sum(axis=1)
    return fit
