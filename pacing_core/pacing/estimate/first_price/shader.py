"""Keeps a campaign's win curves up to date, and writes the tables that the ledger bids from."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pacing_core.pacing.bid_rule import Exploration
from pacing_core.pacing.estimate.first_price import learning
from pacing_core.pacing.estimate.first_price.trials import (
    SEGMENT_CELLS,
    SEGMENT_RUNGS,
    TRIALS_SIZE,
    Trials,
    count_trials,
)
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.outcomes import MAX_SEGMENTS, Outcomes, OutcomeType, amounts
from pacing_core.pacing.plan.ladder import BANDS, RUNGS, Ladder

# Mostly downward: a bid that wins at a price's edge cannot tell that the edge has dropped.
_EXPLORATION = Exploration(share=0.05, lowest=-0.25, highest=0.1)

# How many bids on each rung a curve counts for.
_TRACE_EXPERIENCE = 50
_GUESS_EXPERIENCE = 0.5
_RESHAPED_EXPERIENCE = 10  # of a guess, once its shape has been fitted
_MOST_EXPERIENCE = 300
_WIDTHS = [40]  # in rungs
_SEGMENT_DOUBT = 3  # bids per cell that say a segment is like its campaign
_SEGMENT_TRIED = 10 * _SEGMENT_DOUBT  # bids from which a cell speaks for the untried ones
_CHANCE_PER_CELL = 0.15  # the variance of one outcome, less what neighbouring cells average out
_SEGMENT_WIDTHS = [6, 1]  # in cells
_VALUE_MEMORY = 20_000  # bids
_OFF_LADDER = 3  # ln of how far values may drift before the ladder is built anew


@dataclass(eq=False)
class Shader:
    """A campaign's win curves, and what they were learnt from."""

    ladder: Ladder
    belief: Floats
    experience: Floats  # by band and rung, beyond `prior_experience`
    prior_experience: float
    values_seen: float
    # A win may be reported long before a loss is known. So bids are learned from only once all
    # those of their time have an outcome: the ones before `cut_s` first, then the rest.
    cut_s: float = -math.inf
    losses_reported: bool = False
    waiting: Floats = field(default_factory=lambda: np.zeros((2, TRIALS_SIZE)))
    # Bids, and the correction to the campaign's curve, by segment and cell.
    segments: Floats = field(default_factory=lambda: np.zeros((2, MAX_SEGMENTS, SEGMENT_CELLS)))

    @classmethod
    def starting_at(cls, ladder: Ladder, rows: int) -> Self:
        """`rows` is the size of the trace behind the ladder; 0 for a guess."""
        prior = min(max(rows / 100, _GUESS_EXPERIENCE), _TRACE_EXPERIENCE)
        belief = learning.first_belief(doubt=0.5 if rows else 1.0)
        blank = np.zeros((BANDS, RUNGS))
        return cls(replace(ladder), belief, blank, prior, min(rows, 1000))

    def tables(self, mu: float) -> dict[int, bytes]:
        chance = learning.averaged_over(self.belief, self.ladder.chance)[None]
        # A segment departs from its campaign only as far as chance does not explain the difference.
        bids, difference = self.segments
        evidence = (bids * difference**2).sum(axis=1)
        by_chance = _CHANCE_PER_CELL * np.minimum(bids / _SEGMENT_DOUBT, 1).sum(axis=1)
        named = np.flatnonzero(evidence > by_chance)
        if len(named):
            kept = difference[named] * (1 - by_chance[named] / evidence[named])[:, None]
            own = chance + (kept @ _CELLS_TO_RUNGS)[:, None]
            tried = (bids[named] @ _CELLS_TO_RUNGS >= _SEGMENT_TRIED)[:, None]
            chance = np.concatenate([chance, learning.rising(learning.bounded_by(own, tried))])
        tables = self.ladder.tables(chance, mu, _EXPLORATION)
        return dict(zip([0, *(named + 1).tolist()], tables, strict=True))

    def observe(self, bids: Outcomes, inputs: PacingInputs) -> None:
        lost, expired = (
            ((bids["type"] == outcome_type.value) & (bids["weight"] == 1)).sum()
            for outcome_type in (OutcomeType.LOST, OutcomeType.EXPIRED)
        )
        if lost or expired:
            self.losses_reported = bool(lost > expired)
        earlier = bids["bid_at_s"] < self.cut_s
        for cohort, own in zip(self.waiting, (bids[earlier], bids[~earlier]), strict=True):
            if len(own):
                count_trials(own, self.ladder, Trials.from_flat(cohort))
        if self.losses_reported or inputs.held <= 0:
            complete = self.waiting.sum(axis=0)
            self.waiting[:] = 0
        elif inputs.now_s >= self.cut_s + inputs.hold_s:
            complete = self.waiting[0]
            self.waiting = np.array([self.waiting[1], np.zeros(TRIALS_SIZE)])
        else:
            return
        self.cut_s = inputs.now_s
        if complete.any():
            trials = Trials.from_flat(complete)
            self._learn_curve(*trials.by_band)
            self._learn_segments(*trials.by_segment)
            if rungs := self.ladder.misplaced_rungs():
                self._slide(rungs)

    def move_levels(self, shift: float) -> None:
        self.ladder = self.ladder.for_values_moved(shift)

    def note_values(self, logs: Floats) -> None:
        ladder, share = self.ladder, len(logs) / (self.values_seen + len(logs))
        moved = float(logs.mean()) - ladder.value_mean
        variance = (1 - share) * (ladder.value_spread**2 + share * moved**2) + share * logs.var()
        ladder.value_mean += share * moved
        ladder.value_spread = math.sqrt(variance)
        self.values_seen = min(self.values_seen + len(logs), _VALUE_MEMORY)

    def _slide(self, rungs: int) -> None:
        """Moves the ladder up by that many rungs. What was learnt stays at its price."""
        self.ladder.slide(rungs)
        self.experience = _slid(self.experience, rungs)
        self.segments = _slid(self.segments, rungs // SEGMENT_RUNGS)
        for trials in map(Trials.from_flat, self.waiting):
            trials.by_band[:] = _slid(trials.by_band, rungs)
            trials.by_segment[:] = _slid(trials.by_segment, rungs // SEGMENT_RUNGS)

    def _learn_curve(self, bids: Floats, wins: Floats) -> None:
        chance = self.ladder.chance
        self.belief = learning.revised_belief(self.belief, chance, bids, wins)
        if shift := learning.likeliest_shift(self.belief):
            chance = learning.shifted(chance, shift)
            self.experience = learning.shifted(self.experience, shift)
            self.belief = learning.shifted(self.belief, -shift)
            self.belief /= self.belief.sum()
        chance = learning.with_raised_floors(chance, bids, wins)
        prior = self.prior_experience
        if prior <= _GUESS_EXPERIENCE:
            # Mending a wrong shape rung by rung leaves lumps, and bids jump between them.
            chance = learning.reshaped(chance, bids, wins, self.experience)
            prior = _RESHAPED_EXPERIENCE
        experience = self.experience + bids
        surprise = wins - bids * learning.averaged_over(self.belief, chance)
        mended = learning.correction(surprise, bids, experience + prior, _WIDTHS)
        self.ladder.chance = learning.rising(chance + mended)
        self.experience = np.minimum(experience, _MOST_EXPERIENCE)

    def _learn_segments(self, bids: Floats, surprise: Floats) -> None:
        named = np.flatnonzero(bids.any(axis=1))
        if len(named):
            bids, (seen, own) = bids[named], self.segments[:, named]
            seen += bids
            surprise = surprise[named] - bids * own
            own += learning.correction(surprise, bids, seen + _SEGMENT_DOUBT, _SEGMENT_WIDTHS)
            self.segments[:, named] = np.minimum(seen, _MOST_EXPERIENCE), own.clip(-1, 1)


def _slid(counts: Floats, places: int) -> Floats:
    """Moved down the last axis, with zeros in the new places."""
    source = np.arange(counts.shape[-1]) + places
    inside = (source >= 0) & (source < counts.shape[-1])
    return np.where(inside, counts.take(source, axis=-1, mode="clip"), 0.0)


_CELL_OF_RUNG = (np.arange(RUNGS) + 0.5) / SEGMENT_RUNGS - 0.5
_CELLS_TO_RUNGS = np.maximum(1 - np.abs(_CELL_OF_RUNG - np.arange(SEGMENT_CELLS)[:, None]), 0)


def updated(shader: Shader | None, outcomes: Outcomes, inputs: PacingInputs) -> Shader | None:
    """The shader after these outcomes. None until some value gives the scale of prices."""
    bids = outcomes[outcomes["type"] <= OutcomeType.EXPIRED.value]
    value_cpm = amounts(bids, "value_cpm")
    logs = np.log(value_cpm[value_cpm > 0])
    if len(logs):
        if shader:
            shader.note_values(logs)
        if not shader or abs(shader.ladder.value_mean - shader.ladder.anchor) > _OFF_LADDER:
            shader = Shader.starting_at(Ladder.guessed(float(logs.mean())), rows=0)
            shader.note_values(logs)
    if shader:
        shader.observe(bids, inputs)
    return shader
