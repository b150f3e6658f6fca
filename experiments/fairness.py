"""Regularized Online Allocation, §6: what max-min fairness costs on publisher 2."""

from experiments.publishers import Publisher
from experiments.report import Report, Setup, draw, exponents
from pacing_core.allocation import allocate, applications, regularizers, updates
from pacing_core.allocation.hindsight import dual_bound

WEIGHTS = (0, 0.0001, 0.001, 0.01, 0.1)


def run(setup: Setup) -> Report:
    horizons = setup.size((1000, 2000, 5000, 10_000), (50, 100))
    publisher = Publisher.read(setup.publishers, 2)
    unit = publisher.largest_quality(setup.rng, setup.size(500_000, 1000))
    rewards = publisher.draw(setup.rng, horizons[-1], setup.size(100, 2)) / unit
    rate = 1.5 * publisher.rate / publisher.rate.sum()
    regrets: dict[str, list[float]] = {}
    reward, fairness = {}, {}
    for weight in WEIGHTS:
        regularizer = regularizers.MaxMinFairness(weight, rate)
        for horizon in horizons:
            requests, capacity = applications.Options(rewards[:horizon]), rate * horizon
            rule = updates.GradientDescent(0.01 / horizon**0.5, weights=rate**2)
            outcome = allocate(requests, capacity, rule, regularizer=regularizer)
            bound = dual_bound(requests, capacity, outcome.mean_duals, regularizer)
            regrets.setdefault(f"λ = {weight}", []).append((bound - outcome.objective).mean())
        reward[weight] = outcome.rewards.sum(axis=0).mean()
        fairness[weight] = (outcome.used / capacity).min(axis=-1).mean()

    report = Report()
    left, right = report.panels(2)
    draw(left, horizons, regrets, xlabel="T", ylabel="regret")
    for weight in WEIGHTS:
        right.plot(fairness[weight], reward[weight] / reward[0], "o", label=f"λ = {weight}")
    right.set(xlabel="max-min fairness", ylabel="reward, over that at λ = 0")
    right.legend(fontsize="x-small")
    report.rows = [
        (
            "λ = 0.01 doubles max-min fairness for about 4% of the reward",
            f"Fairness {fairness[0]:.3f} → {fairness[0.01]:.3f} "
            f"for {1 - reward[0.01] / reward[0]:.1%} of the reward",
        ),
        ("Regret grows as √T at every λ", f"Exponent: {exponents(horizons, regrets)}"),
    ]
    return report
