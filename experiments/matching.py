"""The Best of Many Worlds, Appendix H.2: proportional matching on publishers 2 and 5."""

from experiments.publishers import Publisher
from experiments.report import Report, Setup, draw, exponents
from pacing_core.allocation import allocate, applications, updates
from pacing_core.allocation.hindsight import dual_bound

ENTROPY_WEIGHT = 0.0002


def run(setup: Setup) -> Report:
    horizons = setup.size((1000, 2000, 5000, 10_000), (50, 100))
    report = Report()
    for number, axes in zip((2, 5), report.panels(2), strict=True):
        publisher = Publisher.read(setup.publishers, number)
        unit = publisher.largest_quality(setup.rng, setup.size(500_000, 1000))
        shares: dict[str, list[float]] = {}
        regrets: dict[str, list[float]] = {}
        for correlation in (0, 0.5, 0.9):
            name = f"c = {correlation}"
            rewards = publisher.draw(setup.rng, horizons[-1], setup.size(50, 2), correlation) / unit
            for horizon in horizons:
                requests = applications.ProportionalMatching(rewards[:horizon], ENTROPY_WEIGHT)
                capacity, seed = publisher.rate * horizon, int(setup.rng.integers(2**32))
                rule = updates.GradientDescent(horizon**-0.5)
                outcome = allocate(requests, capacity, rule, seed=seed)
                bound = dual_bound(requests, capacity, outcome.mean_duals).mean()
                shares.setdefault(name, []).append(outcome.objective.mean() / bound)
                regrets.setdefault(name, []).append(bound - outcome.objective.mean())
        title = f"Publisher {number}"
        draw(axes, horizons, shares, log=False, title=title, xlabel="T", ylabel="relative reward")
        reached = ", ".join(f"{share[-1]:.1%} at {name}" for name, share in shares.items())
        report.rows += [
            (f"{title}: relative reward passes 80% by T = 10,000 at c = 0 and 0.5", reached),
            (f"{title}: regret grows as √T", f"Exponent: {exponents(horizons, regrets)}"),
        ]
    return report
