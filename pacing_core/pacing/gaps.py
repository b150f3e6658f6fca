"""Traffic that comes in pulses: its lulls are a pattern, and must not be taken for outages."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pacing_core.pacing.levels import Floats, Indices, Mask

LULLS = 3  # this many make a pattern
_DEPTH = 3  # a lull has this many times less traffic than a slot on each side of it
_NEAR_SLOTS = 12
_LONGEST_LULL_S = 3 * 3600  # nights are the plan's business


class Lulls(NamedTuple):
    """How long a lull usually lasts, and how much of the period's end to count as one."""

    usual_s: float
    last_s: float


def find_lulls(seen: Floats, watched: Floats, slots: int, slot_s: float) -> Lulls | None:
    """The arrays hold the requests and the time watched of each finished slot, out of `slots`."""
    known = np.flatnonzero(watched > 0)
    if len(known) < 2 * LULLS:
        return None
    seen, watched = seen[known], watched[known]
    near = sliding_window_view(np.pad(seen / watched, _NEAR_SLOTS), _NEAR_SLOTS).max(axis=1)
    busy = np.minimum(near[: len(seen)], near[-len(seen) :]) * watched
    quiet = _DEPTH * (seen + 2 * np.sqrt(seen + 1)) < busy
    lengths = run_lengths(quiet)
    short = lengths * slot_s <= _LONGEST_LULL_S
    if short.sum() < LULLS:
        return None
    starts = known[np.diff(quiet, prepend=False) & quiet][short]
    usual = last = float(np.quantile(lengths[short], 0.75))
    spacings = np.diff(starts[-8:])
    if np.ptp(spacings) <= 1:  # they keep time, so the last one can be placed
        since_start = float((slots - starts[-1]) % spacings.mean())
        # A pulse may end anywhere in its last slot.
        last = min(since_start + 0.5, usual) if since_start <= usual else 0.0
    return Lulls(usual * slot_s, last * slot_s)


def run_lengths(marked: Mask) -> Indices:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[1::2] - edges[::2]
