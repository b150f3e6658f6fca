"""The best that could have been done with every request known in advance.

Fractions of actions are allowed, as in the papers. One method serves every application and
regularizer: column generation. HiGHS mixes the decisions found so far, its duals call up better
ones, and weak duality says when to stop.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pacing_core.allocation.applications import Requests
from pacing_core.allocation.arrays import Floats, dot
from pacing_core.allocation.loop import per_resource
from pacing_core.allocation.regularizers import NO_REGULARIZER, Regularizer
from pacing_core.errors import InputError

_BLOCKS = 32  # runs of requests that mix their decisions separately; more need fewer rounds
_MAX_ROUNDS = 1000
_CHUNK = 256  # requests decided at once, to bound memory


@dataclass(frozen=True)
class Optimum:
    """The best allocation's value, and the duals that prove it."""

    objective: float  # from above: no allocation beats it
    duals: Floats


def dual_bound(
    requests: Requests, capacity: Floats, duals: Floats, regularizer: Regularizer = NO_REGULARIZER
) -> Floats:
    """An upper bound on the optimum of each trial, from any feasible duals."""
    bound = len(requests) * regularizer.conjugate(duals, capacity / len(requests))
    for first in range(0, len(requests), _CHUNK):
        _, reward, use = requests.decide(slice(first, first + _CHUNK), duals)
        bound = bound + (reward - dot(use, duals)).sum(axis=0)
    return bound


def hindsight_optimum(
    requests: Requests,
    capacity: ArrayLike,
    regularizer: Regularizer = NO_REGULARIZER,
    tolerance: float = 1e-6,
) -> Optimum:
    """The optimum of one trial, to within `tolerance` of its size."""
    if len(requests.shape) != 2:
        raise InputError("hindsight_optimum takes one trial at a time")
    rate = per_resource("capacity", capacity, requests, 0) / len(requests)
    master = _Master(requests, rate, regularizer)
    best = master.explore(regularizer.project(np.zeros_like(rate)))
    for _ in range(_MAX_ROUNDS):
        reached, duals = master.solve()
        # The master's duals swing widely, so a point nearer the best so far is tried as well.
        for trial in (duals, 0.8 * best.duals + 0.2 * duals):
            best = min(best, master.explore(trial), key=lambda found: found.objective)
        if best.objective - reached <= tolerance * max(abs(reached), 1e-3 * master.reward_unit):
            return Optimum(best.objective * len(requests), best.duals)
    raise InputError(f"the optimum was not found to a tolerance of {tolerance:g}: allow more")


class _Master:
    """The linear program over the decisions found so far. Amounts are averages per request."""

    def __init__(self, requests: Requests, rate: Floats, regularizer: Regularizer) -> None:
        self.requests, self.rate, self.regularizer = requests, rate, regularizer
        count = min(_BLOCKS, len(requests))
        self.starts = np.arange(count) * len(requests) // count
        self.rewards: list[Floats] = []
        self.uses: list[Floats] = []
        self.touching = [np.zeros_like(rate), rate]  # where planes touch the regularizer
        # HiGHS's tolerances are absolute, so it is given amounts near 1.
        self.use_unit = np.where(rate > 0, rate, 1.0)
        self.reward_unit = 0.0

    def explore(self, duals: Floats) -> Optimum:
        """Add the best decisions at `duals`, and return the bound they prove."""
        _, reward, use = self.requests.decide(slice(None), duals)
        self.rewards.append(np.add.reduceat(reward, self.starts) / len(self.requests))
        self.uses.append(np.add.reduceat(use, self.starts) / len(self.requests))
        bound = self.rewards[-1].sum() - self.uses[-1].sum(axis=0) @ duals
        bound += self.regularizer.conjugate(duals, self.rate)
        self.reward_unit = self.reward_unit or abs(float(bound)) or 1.0
        return Optimum(float(bound), duals)

    def solve(self) -> tuple[float, Floats]:
        """The objective of the best mix, and its duals."""
        from scipy import sparse
        from scipy.optimize import linprog

        rewards, uses = np.concatenate(self.rewards), np.concatenate(self.uses)
        points = np.array(self.touching)
        slopes = self.regularizer.slope(points)
        heights = (self.regularizer.value(points) - dot(slopes, points)) / self.reward_unit
        resources, blocks = len(self.rate), len(self.starts)
        # Variables: the weight of each decision, the average use, the regularizer's value.
        mixes = sparse.hstack([sparse.eye_array(blocks)] * len(self.rewards))
        planes = np.c_[-slopes * self.use_unit / self.reward_unit, np.ones(len(points))]
        solution = linprog(
            -np.r_[rewards / self.reward_unit, np.zeros(resources), 1.0],
            A_ub=sparse.block_diag([mixes, sparse.coo_array(planes)]),
            b_ub=np.r_[np.ones(blocks), heights],
            A_eq=np.c_[(uses / self.use_unit).T, -np.eye(resources, resources + 1)],
            b_eq=np.zeros(resources),
            bounds=[(0, None)] * len(rewards)
            + [(None, top) for top in self.rate / self.use_unit]
            + [(None, None)],
            method="highs",
            options={"presolve": False, "dual_feasibility_tolerance": 1e-9},
        )
        if solution.x is None or not solution.success:
            raise InputError(f"the hindsight problem could not be solved: {solution.message}")
        weights = solution.x[: len(rewards)]
        use = weights @ uses
        self.touching.append(use)
        duals = -solution.eqlin.marginals * self.reward_unit / self.use_unit
        reached = weights @ rewards + self.regularizer.value(use)
        return float(reached), self.regularizer.project(duals)
