"""Traffic that is missing. An outage says nothing of other times, while lulls are a pattern."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pacing_core.pacing.levels import Floats, Indices, Mask

LULLS = 3  # this many gaps make a pattern
LULL, OUTAGE = 1 / 3, 1 / 100  # the most of the usual traffic that each has
_BY_CHANCE = 5  # this many requests may fail to come by chance
_NEAR_SLOTS = 12
_LONGEST_LULL_S = 3 * 3600  # nights are the plan's business


class Lulls(NamedTuple):
    """How long a lull usually lasts, and how much of the period's end to count as one."""

    usual_s: float
    last_s: float


def is_missing(seen: Floats, usual: Floats, depth: float) -> Mask:
    """Where requests fell under that share of the usual ones, and not by chance."""
    missing: Mask = (seen + 2 * np.sqrt(seen)) / depth + _BY_CHANCE < usual
    return missing


def runs(marked: Mask) -> tuple[Indices, Indices]:
    """Where each run of marks starts, and its length."""
    padded = np.concatenate([[False], marked, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2] - edges[::2]


def find_lulls(seen: Floats, watched: Floats, slots: int, slot_s: float) -> Lulls | None:
    """The arrays hold the requests and the time watched of each finished slot, out of `slots`."""
    known = np.flatnonzero(watched > 0)
    if len(known) < 2 * LULLS:
        return None
    seen, watched = seen[known], watched[known]
    near = sliding_window_view(np.pad(seen / watched, _NEAR_SLOTS), _NEAR_SLOTS).max(axis=1)
    on_both_sides = np.minimum(near[: len(seen)], near[-len(seen) :]) * watched
    starts, lengths = runs(is_missing(seen, on_both_sides, LULL))
    short = lengths * slot_s <= _LONGEST_LULL_S
    if short.sum() < LULLS:
        return None
    starts = known[starts[short]]
    usual = last = float(np.quantile(lengths[short], 0.75))
    spacings = np.diff(starts[-8:])
    if np.ptp(spacings) <= 1:  # they keep time, so the last one can be placed
        since_start = float((slots - starts[-1]) % spacings.mean())
        # A pulse may end anywhere in its last slot.
        last = min(since_start + 0.5, usual) if since_start <= usual else 0.0
    return Lulls(usual * slot_s, last * slot_s)


def outages_by_hour(requests: Floats, watched: Floats) -> Mask:
    """By day and hour: where traffic was cut off.

    An empty hour is an outage if it was busy on another day. If no other day tells, it is one if
    traffic came before and after it: a day that starts late or ends early may always do so.
    """
    mean = requests.sum(axis=1, keepdims=True) / np.maximum(watched.sum(axis=1, keepdims=True), 1)
    empty = (watched >= 0.5) & is_missing(requests, mean * watched / 2, 2 * OUTAGE)
    busy = ~empty & (requests >= 2 * _BY_CHANCE)
    between = (
        np.maximum.accumulate(busy, axis=1) & np.maximum.accumulate(busy[:, ::-1], axis=1)[:, ::-1]
    )
    gaps = (empty[:, 1:] & ~empty[:, :-1]).sum(axis=1, keepdims=True)
    unheard_of = (watched >= 0.5).sum(axis=0) == 1
    mostly_busy = busy.sum(axis=0) >= empty.sum(axis=0)
    cut: Mask = empty & (gaps < LULLS) & (mostly_busy | (unheard_of & between))
    # It began and ended within the hours on either side.
    around = cut.copy()
    around[:, 1:] |= cut[:, :-1]
    around[:, :-1] |= cut[:, 1:]
    return around
