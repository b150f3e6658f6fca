"""Optimal Regularized Online Allocation by Adaptive Re-Solving, §11."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from experiments.report import Report, Setup, draw, growth
from pacing_core.allocation import allocate, applications, hindsight_optimum, regularizers, targets
from pacing_core.allocation.arrays import Floats
from pacing_core.allocation.loop import Update
from pacing_core.allocation.progress import Progress
from pacing_core.allocation.resolving import Epochs, Resolve, Restart
from pacing_core.allocation.updates import GradientDescent

# The paper gives step sizes only up to a constant. Every algorithm takes its best of these on
# separate pilot draws.
STEP_CONSTANTS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
HALVES = Epochs(0.5)


@dataclass(frozen=True)
class Input:
    """One of the paper's problems."""

    rate: Floats
    regularizer: regularizers.Regularizer
    draw: Callable[[int, int], tuple[Floats, Floats, Floats]]  # rewards, uses, curvature


def welfare(rng: np.random.Generator, dependent: bool) -> Input:
    """Inputs I and II: six items a request, and six resources."""
    rate = rng.uniform(0.25, 0.75, 6) if dependent else np.full(6, 0.1)
    chance = (1 + rng.beta(1, 3, 6)) / 2

    def requests(count: int, trials: int) -> tuple[Floats, Floats, Floats]:
        uses = rng.random((count, trials, 6, 6))
        rewards = rng.uniform(0, 10, (count, trials, 6))
        if dependent:
            uses = (uses < chance).astype(np.float64)
            worth, noise = rng.normal(size=(count, trials, 6, 1)), rng.normal(size=(count, trials))
            rewards = ((uses @ worth)[..., 0] + noise[..., None]).clip(0, 10)
        return rewards, uses, np.zeros_like(rewards)

    return Input(rate, regularizers.SquaredLoss(0.001, rate / 2), requests)


def two_point(rng: np.random.Generator) -> Input:
    """Input III."""

    def requests(count: int, trials: int) -> tuple[Floats, Floats, Floats]:
        rewards = rng.choice([0.5, 0.75], (count, trials, 1))
        return rewards, np.ones((count, trials, 1, 1)), np.full_like(rewards, 0.25)

    return Input(np.array([0.5]), regularizers.NO_REGULARIZER, requests)


def max_min(rng: np.random.Generator, weight: float, capacity_per_request: float) -> Input:
    """Input IV. The paper's capacity, 0.3, is more than the best actions use, which is 0.25."""

    def requests(count: int, trials: int) -> tuple[Floats, Floats, Floats]:
        worth = rng.uniform(0, 10, (count, trials, 1))
        return worth / 2, rng.uniform(0, 0.5, (count, trials, 1, 12)), worth / 4

    rate = np.full(12, capacity_per_request)
    return Input(rate, regularizers.MaxMinFairness(weight, rate), requests)


@dataclass(frozen=True)
class Algorithm:
    """One of the paper's methods, with what is claimed of it."""

    claim: str
    update: Callable[[float, int], Update]  # from the step constant and the horizon
    target: Callable[[Progress], Floats] = targets.even
    informed: bool = False  # starts from the duals of earlier data, as its theorem requires


EXACT = "Alg. 1, every past request"  # quadratic in T, so it is run on the smallest input alone
ADAPTIVE = "Alg. 2, adaptive"  # times are relative to this one
ALGORITHMS = {
    EXACT: Algorithm("log T", lambda c, _: Resolve(c), targets.Remaining()),
    ADAPTIVE: Algorithm("log T", lambda c, _: Resolve(c, batch=16), targets.Remaining()),
    "Alg. 3, no budget update": Algorithm("√T", lambda c, _: Resolve(c, batch=16)),
    "Alg. 3, one step a request": Algorithm("√T", lambda c, _: GradientDescent(c, decay=1)),
    "Alg. 4, infrequent": Algorithm(
        "log T in far less time",
        lambda c, _: Resolve(c, iterations=100, batch=64, epochs=HALVES),
        targets.Remaining(HALVES),
        informed=True,
    ),
    "Alg. 5, fast": Algorithm(
        "log² T in linear time",
        lambda c, _: Restart(GradientDescent(c, decay=1), HALVES),
        targets.Remaining(HALVES),
    ),
    "OGD": Algorithm("√T", lambda c, horizon: GradientDescent(c / horizon**0.5)),
}


class Trials:
    """Draws of one input at one horizon, with their hindsight optima."""

    def __init__(self, source: Input, horizon: int, count: int) -> None:
        arrays = source.draw(horizon, count)
        self.source, self.requests = source, applications.Divisible(*arrays)
        self.capacity = source.rate * horizon
        each = (applications.Divisible(*(a[:, trial] for a in arrays)) for trial in range(count))
        self.optima = [hindsight_optimum(one, self.capacity, source.regularizer) for one in each]

    def regrets(self, algorithm: Algorithm, constant: float) -> Floats:
        # Each trial's earlier data is the trial before it.
        earlier = np.roll([optimum.duals for optimum in self.optima], 1, axis=0)
        outcome = allocate(
            self.requests,
            self.capacity,
            algorithm.update(constant, len(self.requests)),
            target=algorithm.target,
            regularizer=self.source.regularizer,
            start=earlier if algorithm.informed else 0.0,
        )
        best: Floats = np.array([optimum.objective for optimum in self.optima])
        return best - outcome.objective

    def best_constant(self, algorithm: Algorithm, constants: tuple[float, ...]) -> float:
        return min(constants, key=lambda constant: self.regrets(algorithm, constant).mean())


def run(make: Callable[[np.random.Generator], Input], setup: Setup) -> Report:
    source = make(setup.rng)
    horizons, count = setup.size(((256, 512, 1024, 2560), 20), ((16, 32), 2))
    algorithms = {name: a for name, a in ALGORITHMS.items() if name != EXACT or make is two_point}
    pilot = Trials(source, horizons[1], max(count // 2, 2))
    grid = setup.size(STEP_CONSTANTS, (1.0,))
    constants = {name: pilot.best_constant(a, grid) for name, a in algorithms.items()}
    curves: dict[str, list[float]] = defaultdict(list)
    error, cpu_s = {}, {}
    for horizon in horizons:
        trials = Trials(source, horizon, count)
        for name, algorithm in algorithms.items():
            started_s = time.process_time()
            regrets = trials.regrets(algorithm, constants[name])
            cpu_s[name] = time.process_time() - started_s
            curves[name].append(regrets.mean())
            error[name] = regrets.std(ddof=1) / count**0.5

    report = Report()
    draw(report.panels(1)[0], horizons, curves, xlabel="T", ylabel="regret")
    for name, curve in curves.items():
        regret = (
            f"{curve[0]:.2f} → {curve[-1]:.2f} ± {error[name]:.2f}, "
            f"exponent {growth(horizons, curve):.2f}"
        )
        ours = f"Regret {regret if max(curve) >= 0.01 else 'below 0.01'}"
        time_ratio = cpu_s[name] / cpu_s[ADAPTIVE]
        report.rows.append((f"{name}: {algorithms[name].claim}", f"{ours}, time {time_ratio:.2f}"))
    return report


EXPERIMENTS = {
    "resolving-1": partial(run, partial(welfare, dependent=False)),
    "resolving-2": partial(run, partial(welfare, dependent=True)),
    "resolving-3": partial(run, two_point),
    **{
        f"resolving-4-{k}": partial(run, partial(max_min, weight=k, capacity_per_request=0.3))
        for k in (0, 0.01, 0.1)
    },
    "resolving-4-tight": partial(run, partial(max_min, weight=0.1, capacity_per_request=0.15)),
}
