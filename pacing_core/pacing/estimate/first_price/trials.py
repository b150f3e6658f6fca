"""Bids and whether they won, counted on the ladder."""

from typing import NamedTuple

import numpy as np

from pacing_core.pacing.levels import Floats, Indices
from pacing_core.pacing.outcomes import MAX_SEGMENTS, Outcomes, OutcomeType, amounts
from pacing_core.pacing.plan.ladder import BANDS, RUNGS, Ladder

SEGMENT_RUNGS = 8  # a segment's own correction is coarser than the campaign's curve
SEGMENT_CELLS = RUNGS // SEGMENT_RUNGS

_MOSTLY = 0.9
_PROBES = 3  # in each direction
_PROBE_RUNGS = 40
_GOLDEN = 0.6180339887


class Trials(NamedTuple):
    """Counts of bids and wins, for the campaign and for its segments."""

    by_band: Floats  # bids and wins, by band and rung
    by_segment: Floats  # bids and wins above expectation, by segment and cell

    @classmethod
    def from_flat(cls, flat: Floats) -> "Trials":
        by_band, by_segment = flat[: 2 * BANDS * RUNGS], flat[2 * BANDS * RUNGS :]
        return cls(by_band.reshape(2, BANDS, RUNGS), by_segment.reshape(2, MAX_SEGMENTS, -1))


TRIALS_SIZE = 2 * (BANDS * RUNGS + MAX_SEGMENTS * SEGMENT_CELLS)


def count_trials(bids: Outcomes, ladder: Ladder, into: Trials) -> None:
    """`bids` holds wins, losses and expired holds."""
    won = bids["type"] == OutcomeType.WON.value
    value_cpm = amounts(bids, "value_cpm")
    rung = np.rint(ladder.place(amounts(bids, "bid_cpm"), value_cpm))[None]
    wins = won[None]

    # A known price also tells how other bids would have done. Higher ones can be judged only if the
    # losses have prices and lower ones only if the wins do, or the sample would be one-sided.
    price_cpm = amounts(bids, "min_to_win_cpm")
    price_cpm = np.where((price_cpm > 0) | won, price_cpm, amounts(bids, "price_cpm"))
    needed = ladder.place(price_cpm, value_cpm)
    for side, direction in ((~won, 1), (won, -1)):
        if (price_cpm[side] > 0).sum() > _MOSTLY * side.sum():
            spread = (np.arange(_PROBES)[:, None] / _PROBES + np.arange(len(bids)) * _GOLDEN) % 1
            probe = rung[0] + direction * np.ceil(spread * _PROBE_RUNGS)
            would_win = np.where(side & (price_cpm > 0), probe >= needed, won)
            rung, wins = np.vstack([rung, probe]), np.vstack([wins, would_win])

    place = rung.clip(0, RUNGS - 1).astype(np.intp)
    cell = (ladder.band(value_cpm) * RUNGS + place).ravel()
    weight = np.tile(amounts(bids, "weight"), len(place))
    _add(into.by_band, cell, weight, wins.ravel().astype(np.float64))
    segment = bids["segment"].astype(np.intp)
    named = np.tile((segment > 0) & (segment <= MAX_SEGMENTS), len(place))
    if named.any():
        own_cell = ((segment - 1) * SEGMENT_CELLS + place // SEGMENT_RUNGS).ravel()
        surprise = wins.ravel() - ladder.chance.take(cell)
        _add(into.by_segment, own_cell[named], weight[named], surprise[named])


def _add(counts: Floats, cell: Indices, weight: Floats, result: Floats) -> None:
    for row, weights in zip(counts, (weight, weight * result), strict=True):
        row += np.bincount(cell, weights, row.size).reshape(row.shape)
