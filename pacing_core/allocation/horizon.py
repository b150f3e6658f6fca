"""Target sequences for when the number of requests is only known to lie in [fewest, most].

A sequence gives each request a share of the capacity. Its competitive ratio is the part of the
hindsight optimum that variable-target descent is sure of in the long run, wherever the requests
stop.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from pacing_core.allocation.arrays import Floats
from pacing_core.allocation.progress import Progress
from pacing_core.errors import InputError

MAX_REQUESTS = 10**15  # exact in a double
RATIO_TOLERANCE = 1e-7
_EXHAUSTIVE_SPAN = 2000  # the dynamic program is quadratic in this


@dataclass(frozen=True)
class TargetSequence(ABC):
    """What share of the capacity to aim at for each request, when their number is uncertain."""

    competitive_ratio: float

    @abstractmethod
    def share(self, request: int) -> float:
        """The share of the capacity meant for a request. The first is 1."""

    def __call__(self, progress: Progress) -> Floats:
        return progress.capacity * self.share(progress.seen)


@dataclass(frozen=True)
class StepSequence(TargetSequence):
    """Each request up to `ends[i]` has `shares[i]`. Those after the last end have nothing."""

    ends: tuple[int, ...]
    shares: tuple[float, ...]

    def share(self, request: int) -> float:
        return (*self.shares, 0.0)[bisect_left(self.ends, request)]

    def share_until(self, request: int) -> float:
        """The sum of the shares up to and including a request."""
        steps = zip((0, *self.ends), self.ends, self.shares, strict=False)
        return sum(share * max(min(end, request) - start, 0) for start, end, share in steps)


@dataclass(frozen=True)
class _ProportionalSequence(TargetSequence):
    """A sequence known in closed form."""

    fewest: int
    most: int

    def share(self, request: int) -> float:
        return self.competitive_ratio / max(request, self.fewest) * (request <= self.most)


def proportional_sequence(fewest: int, most: int) -> TargetSequence:
    """A fixed part of the rate that would be right if each request were the last."""
    return _ProportionalSequence(1 / (1 + math.log(_spread(fewest, most))), fewest, most)


def fixed_sequence(fewest: int, most: int) -> StepSequence:
    """The best single rate: plan for the geometric mean of the two."""
    _spread(fewest, most)
    planned = math.isqrt(fewest * most - 1) + 1
    return StepSequence(min(fewest / planned, planned / most), (planned,), (1 / planned,))


def optimal_sequence(fewest: int, most: int) -> StepSequence:
    """The decreasing sequence with the highest ratio."""
    return search_sequence(fewest, most, _EXHAUSTIVE_SPAN)


def search_sequence(fewest: int, most: int, exhaustive_span: int) -> StepSequence:
    """Bisect on the ratio. Every request is tried as a step's end only within a span this short."""
    low, high = 1 / _spread(fewest, most), 1.0
    ends: tuple[int, ...] = (fewest,)
    while high - low > RATIO_TOLERANCE:
        ratio = (low + high) / 2
        last = max(math.ceil(ratio * most), fewest)
        every = last - fewest <= exhaustive_span
        times = np.arange(fewest, last + 1.0) if every else _likely_ends(fewest, last, ratio)
        cost, cheapest = _cheapest_ends(times, ratio)
        if ratio * (1 + cost) > 1:
            high = ratio
        else:
            low, ends = ratio, cheapest
    return StepSequence(low, ends, tuple(low / end for end in ends))


def upper_bound(fewest: int, most: int) -> float:
    """The ratio that no online algorithm can beat."""
    power = np.linspace(0, 1, 2001)[1:-1]
    spread = (1 - power) ** (1 / power) * math.log(_spread(fewest, most))
    return float((np.maximum(1 + spread + math.log(fewest / (fewest + 1)), 1) ** -power).min())


def _spread(fewest: int, most: int) -> float:
    if not 1 <= fewest <= most <= MAX_REQUESTS:
        raise InputError(
            f"a horizon needs 1 ≤ min ≤ max ≤ {MAX_REQUESTS:.0e}: got min {fewest} and max {most}"
        )
    return most / fewest


def _cheapest_ends(times: Floats, ratio: float) -> tuple[float, tuple[int, ...]]:
    """The step ends that reach `ratio` with the least Σ (1 − previous end / end), and that sum."""
    reach = np.searchsorted(times, np.floor(times / ratio) + 1, side="right").tolist()
    cost, following = np.zeros(len(times)), [0] * len(times)
    for at in reversed(range(len(times) - 1)):
        ahead = slice(at + 1, reach[at])
        costs = cost[ahead] - times[at] / times[ahead]
        best = int(costs.argmin())
        cost[at], following[at] = 1 + costs[best], at + 1 + best
    path = [0]
    while following[path[-1]]:
        path.append(following[path[-1]])
    return float(cost[0]), tuple(int(times[at]) for at in path)


def _likely_ends(first: int, last: int, ratio: float) -> Floats:
    # The cost is concave in a step's log-length, so but for rounding every step save one is as
    # long as it may be: counted from the first end before that one, and from the last after it.
    forward, backward = [first], [last]
    while forward[-1] < last:
        forward.append(min(math.floor(forward[-1] / ratio) + 1, last))
    while backward[-1] > first:
        backward.append(max(math.ceil((backward[-1] - 1) * ratio), first))
    return np.unique(np.array(forward + backward, dtype=np.float64))
