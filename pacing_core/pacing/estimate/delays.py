"""How long after its impression a conversion may come: bands of delay, and spreads over them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pacing_core.pacing.levels import TINY, Floats, Indices
from pacing_core.period import DAY_S

_HOUR_S = 3600
EDGES_S: Floats = _HOUR_S * np.array([0, 1, 3, 8, 24, 48, 96, 168, 336, 720], dtype=np.float64)
BANDS = len(EDGES_S) - 1
SOON_S = 300  # within a band, conversions are spread evenly over ln(this + delay)

# The share that has come by each delay, in Criteo's attribution data.
_USUAL_S: Floats = EDGES_S[[0, 1, 4, 7, 9]]  # an hour, a day, a week and 30 days
_USUAL_COME = (0, 0.39, 0.52, 0.74, 1)
_USUAL_CHANCE = 0.5  # that an advertiser's delays are just so
# Other advertisers have a share that is reported at once, or in a daily upload, and a Weibull tail.
_PROMPT_SHARES = (0.01, 0.2, 0.4, 0.6, 0.8, 0.95)
_TAIL_SCALES_S = np.geomspace(300, 30 * DAY_S, 20)
_TAIL_SHAPES = (0.5, 1, 2)
_STRAY = 0.003  # of conversions may come in any band


class Spreads(NamedTuple):
    """The ways in which conversions may be spread over the bands."""

    shares: Floats  # by spread and band
    log_shares: Floats
    chance: Floats  # of each, before any conversion is seen


@lru_cache(maxsize=64)
def spreads_within(window_s: float) -> Spreads:
    edges_s = np.minimum(EDGES_S, window_s)
    # The first two are the usual delays, with each of their spans filled in two ways.
    come = [
        np.interp(_stretched(edges_s), _stretched(_USUAL_S), _USUAL_COME),
        np.interp(edges_s, _USUAL_S, _USUAL_COME),
    ]
    come += [
        prompt * np.minimum(edges_s / prompt_s, 1)
        - (1 - prompt) * np.expm1(-((edges_s / scale_s) ** shape))
        for prompt in _PROMPT_SHARES
        for prompt_s in (SOON_S, DAY_S)
        for scale_s in _TAIL_SCALES_S
        for shape in _TAIL_SHAPES
    ]
    shares = np.diff(come) + _STRAY / BANDS * (np.diff(edges_s) > 0)
    chance = np.full(len(come), (1 - _USUAL_CHANCE) / (len(come) - 2))
    chance[:2] = _USUAL_CHANCE / 2
    shares /= shares.sum(axis=1, keepdims=True)
    return Spreads(shares, np.log(shares + TINY), chance)


def band_of(delay_s: Floats, window_s: float) -> Indices:
    """`BANDS` where the delay is unknown. A report that is later than the window is in its last."""
    return np.where(np.isnan(delay_s), BANDS, EDGES_S[1:-1].searchsorted(delay_s.clip(0, window_s)))


def passed_by(age_s: Floats, window_s: float) -> Floats:
    """By age and band: how much of the band has passed."""
    edges = _stretched(np.minimum(EDGES_S, window_s))
    passed: Floats = (_stretched(age_s)[:, None] - edges[:-1]) / (np.diff(edges) + TINY)
    return passed.clip(0, 1)


def from_usual_spans(seen: Floats, *due: Floats) -> list[Floats]:
    """Format 2 kept its sums by the usual delays' four spans, and `due` times each span's share."""
    span = _USUAL_S.searchsorted(EDGES_S[:-1], side="right") - 1
    shares = spreads_within(EDGES_S[-1]).shares[1]
    by_band = seen[span] * shares / np.bincount(span, shares)[span]
    return [np.append(by_band, seen[-1]), *((sums / np.diff(_USUAL_COME))[span] for sums in due)]


def _stretched(delay_s: Floats) -> Floats:
    return np.log(delay_s + SOON_S)
