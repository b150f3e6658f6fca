"""Online Resource Allocation under Horizon Uncertainty, Figure 1."""

import numpy as np

from experiments.report import Report, Setup, draw
from pacing_core.allocation import targets

FEWEST = 50
SEQUENCES = {
    "optimal": targets.optimal_sequence,
    "proportional": targets.proportional_sequence,
    "fixed": targets.fixed_sequence,
}


def run(setup: Setup) -> Report:
    quoted = [2, 5, 10, 100]
    spreads = setup.size(list(range(1, 101)), quoted)
    curves = {"upper bound": [targets.upper_bound(FEWEST, FEWEST * spread) for spread in spreads]}
    for name, make in SEQUENCES.items():
        curves[name] = [make(FEWEST, FEWEST * spread).competitive_ratio for spread in spreads]
    report = Report()
    draw(report.panels(1)[0], spreads, curves, log=False, xlabel="α", ylabel="competitive ratio")

    bound, optimal, proportional, fixed = map(np.array, curves.values())
    between = (np.maximum(proportional, fixed) <= optimal + 1e-6) & (optimal <= bound)
    overtaken = np.array(spreads)[proportional > fixed + 1e-9]
    report.rows = [
        (
            "The optimal sequence lies between the simple ones and the upper bound",
            f"At {between.sum()} of {len(spreads)} values of α",
        ),
        (
            "The fixed sequence is good at low α only",
            f"The proportional one overtakes it at α = {overtaken[0]}",
        ),
    ]
    for name, curve in curves.items():
        ratios = ", ".join(f"{curve[spreads.index(spread)]:.3f}" for spread in quoted)
        report.rows.append((f"Curve of the {name} ratio, at α = 2, 5, 10, 100", ratios))
    return report
