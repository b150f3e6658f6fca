"""The Best of Many Worlds, Appendix H.1: how regret grows with each size of an online LP.

The authors' published code differs from their text: the worth of a resource is never negative, the
noise is smaller and drawn for each option, and the multiplicative rules start higher. `as_coded`
follows the code on these three points.
"""

from collections import defaultdict
from functools import partial

import numpy as np

from experiments.report import Report, Setup, draw, exponents
from pacing_core.allocation import allocate, applications, updates
from pacing_core.allocation.arrays import Floats
from pacing_core.allocation.hindsight import dual_bound

MAX_REWARD = 10.0
STEP_CONSTANTS = (0.1, 1, 10, 100)  # the paper reports the best of these
_MAX_CELLS = 3 * 10**7  # in one batch of trials

# The size varied: its values in full and quick runs, and the claim.
SWEEPS = {
    "requests": ((250, 500, 1000, 2000, 4000), (40, 80), "Regret grows as √T (exponent 0.5)"),
    "resources": (
        (10, 30, 100, 300, 1000),
        (3, 9),
        "Regret grows as √m for OGD and MWU, and more slowly for MWU-P",
    ),
    "options": ((3, 10, 30, 100), (2, 4), "Regret does not grow with the decision's dimension"),
}


def run(varied: str, as_coded: bool, setup: Setup) -> Report:
    full, quick, claim = SWEEPS[varied]
    sizes = setup.size(full, quick)
    usual = setup.size(
        {"requests": 1000, "resources": 100, "options": 10},
        {"requests": 40, "resources": 5, "options": 3},
    )
    points = [_regrets(setup, as_coded, **{**usual, varied: size}) for size in sizes]
    curves = {name: [point[name] for point in points] for name in points[0]}
    report = Report()
    draw(report.panels(1)[0], sizes, curves, xlabel=varied, ylabel="regret")
    ends = ", ".join(f"{name} {curve[0]:.0f} → {curve[-1]:.0f}" for name, curve in curves.items())
    report.rows.append(
        (claim, f"Exponent: {exponents(sizes, curves)}. From {sizes[0]} to {sizes[-1]}: {ends}")
    )
    return report


EXPERIMENTS = {
    **{f"lp-{varied}": partial(run, varied, False) for varied in SWEEPS},
    "lp-resources-as-coded": partial(run, "resources", True),
}


def _regrets(
    setup: Setup, as_coded: bool, requests: int, resources: int, options: int
) -> dict[str, float]:
    trials = setup.size(24, 2)
    batch = max(min(_MAX_CELLS // (requests * resources * options), trials), 1)
    found: dict[str, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for done in range(0, trials, batch):
        shape = (requests, min(batch, trials - done), options, resources)
        program, rate = _draw_program(setup.rng, shape, as_coded)
        plain = resources**-0.5 if as_coded else 1 / resources
        projected = plain * rate if as_coded else plain
        for constant in STEP_CONSTANTS:
            size = constant / requests**0.5
            for name, rule, start in (
                ("OGD", updates.GradientDescent(size / resources**0.5), 0.0),
                ("MWU", updates.MultiplicativeWeights(size), plain),
                ("MWU-P", updates.MultiplicativeWeights(size, rate, MAX_REWARD), projected),
            ):
                outcome = allocate(program, rate * requests, rule, start=start)
                bound = dual_bound(program, rate * requests, outcome.mean_duals)
                found[name][constant].extend(bound - outcome.objective)
    return {name: min(float(np.mean(r)) for r in runs.values()) for name, runs in found.items()}


def _draw_program(
    rng: np.random.Generator, shape: tuple[int, int, int, int], as_coded: bool
) -> tuple[applications.Options, Floats]:
    requests, trials, _, resources = shape
    chance = (1 + rng.beta(1, 3, (trials, resources))) / 2
    worth = rng.normal(size=(trials, resources, 1))
    worth /= np.linalg.norm(worth, axis=1, keepdims=True)
    uses = rng.random(shape)
    np.less(uses, chance[:, None], out=uses)
    if as_coded:
        rewards = (uses @ np.abs(worth))[..., 0] + rng.normal(0, 0.1, shape[:-1])
    else:
        rewards = (uses @ worth)[..., 0] + rng.normal(size=(requests, trials, 1))
    rate = chance * rng.uniform(0.25, 0.75, chance.shape)
    return applications.Options(rewards.clip(0, MAX_REWARD), uses), rate
