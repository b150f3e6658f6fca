"""The pure step behind a served allocator: new duals from a sample of its requests.

It is adaptive re-solving, spaced out so that its cost does not grow with the traffic. Every step
size is relative to the sample's own prices, so the scale of the rewards does not matter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pacing_core.allocation.arrays import Floats
from pacing_core.allocation.horizon import search_sequence
from pacing_core.allocation.regularizers import Regularizer
from pacing_core.allocation.updates import Adam, DualState

# An option's cost is varied by up to this share. Otherwise, among equal requests, the duals could
# only take all or none.
DITHER = 0.02

_STEPS_PER_HORIZON = 40
_MAX_REQUESTS_PER_STEP = 20_000
_STEP_SIZES = np.geomspace(0.25, 0.002, 30)  # as shares of each dual
_LEAST_DUAL = 0.1  # as a share of the resource's price: lets a dual leave zero


@dataclass(frozen=True)
class Sample:
    """Requests as flat arrays. Options are in the order of their requests."""

    requests: int
    option_request: NDArray[np.intp]
    rewards: Floats
    use_option: NDArray[np.intp]
    use_resource: NDArray[np.intp]
    use_amount: Floats


@dataclass(frozen=True)
class Leg:
    """The stretch now being paced: `share` of each capacity is to be used by request `end`."""

    end: int
    share: float


@lru_cache(maxsize=1024)
def _legs(fewest: int, most: int) -> list[Leg]:
    sequence = search_sequence(fewest, most, exhaustive_span=0)
    return [Leg(end, sequence.share_until(end)) for end in sequence.ends] + [Leg(most, 1.0)]


def leg_after(seen: int, fewest: int, most: int) -> Leg:
    """Follows the optimal target sequence. Past the horizon, what is left is to be used soon."""
    overtime = Leg(seen + seen // 4 + 1, 1.0)
    return next((leg for leg in _legs(fewest, most) if leg.end > seen), overtime)


def requests_until_next_step(seen: int, leg: Leg) -> int:
    """Few while little is known, and while little time is left to correct a mistake."""
    usual = min(max(leg.end // _STEPS_PER_HORIZON, math.isqrt(leg.end)), _MAX_REQUESTS_PER_STEP)
    return max(min(usual, seen // 2, (leg.end - seen) // 4), 1)


def sample_window(leg: Leg) -> int:
    """How many of the latest requests stand for those to come."""
    return max(leg.end // 10, 1000)


def next_duals(
    duals: Floats,
    sample: Sample,
    capacity: Floats,
    remaining: Floats,
    seen: int,
    leg: Leg,
    regularizer: Regularizer,
) -> Floats:
    """The duals at which requests like the sample would use what is left by the leg's end.

    The regularizer is on the average use over all of the first `leg.end` requests.
    """
    use_at = _mean_use(sample, remaining, seen)
    cap, used = capacity * leg.share / leg.end, capacity - remaining
    least = _LEAST_DUAL * _prices(sample, len(duals))
    state = DualState.at(regularizer.project(duals))
    for size in _STEP_SIZES:
        to_use = np.maximum(regularizer.target(state.duals, cap) * leg.end - used, 0.0)
        rule = Adam(size * np.maximum(np.abs(state.duals), least), 0.5, 0.8)
        state = rule.step(state, to_use / (leg.end - seen) - use_at(state.duals), regularizer)
    return state.duals


def _prices(sample: Sample, resources: int) -> Floats:
    """Reward per unit of each resource, over the options that use it."""
    rewards = np.bincount(sample.use_resource, sample.rewards[sample.use_option], resources)
    amounts = np.bincount(sample.use_resource, sample.use_amount, resources)
    known = (rewards > 1e-100) & (amounts > 0)
    prices = rewards[known] / amounts[known]
    filled = np.full(resources, prices.mean() if known.any() else 1.0)
    filled[known] = prices
    return filled


def _mean_use(sample: Sample, remaining: Floats, seed: int) -> Callable[[Floats], Floats]:
    """Use per request of the sample, as a function of the duals."""
    options = len(sample.rewards)
    too_large = sample.use_amount > np.maximum(remaining, 0.0)[sample.use_resource]
    rewards = sample.rewards.copy()
    rewards[sample.use_option[too_large]] = -np.inf
    dither = np.random.default_rng(seed).uniform(1 - DITHER, 1 + DITHER, options)
    dithered = sample.use_amount * dither[sample.use_option]
    _, firsts, group = np.unique(sample.option_request, return_index=True, return_inverse=True)

    def use_at(duals: Floats) -> Floats:
        costs = np.bincount(sample.use_option, dithered * duals[sample.use_resource], options)
        gains = rewards - costs
        to_match = np.maximum(np.maximum.reduceat(gains, firsts), np.finfo(np.float64).tiny)
        best = np.flatnonzero(gains == to_match[group])
        taken = np.zeros(options)
        taken[best[np.diff(group[best], prepend=-1) > 0]] = 1 / sample.requests  # first of a tie
        amounts = sample.use_amount * taken[sample.use_option]
        return np.bincount(sample.use_resource, amounts, len(duals)).astype(np.float64)

    return use_at
