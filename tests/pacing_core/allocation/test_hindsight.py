import numpy as np
import pytest
from scipy.optimize import linprog

from pacing_core.allocation import applications, hindsight_optimum, regularizers


@pytest.mark.parametrize("fairness", [0, 2])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_optimum_is_that_of_the_whole_linear_program(scale, fairness):
    rng = np.random.default_rng(1)
    count, options, capacity = 80, 3, np.array([8, 15, 70.0])
    rewards, uses = rng.random((count, options)), rng.random((count, options, 3))
    totals = uses.reshape(-1, 3).T
    whole = linprog(
        -np.r_[rewards.ravel(), fairness * count],
        np.block(
            [
                [np.kron(np.eye(count), np.ones(options)), np.zeros((count, 1))],
                [totals, np.zeros((3, 1))],
                [-totals, capacity[:, None]],
            ]
        ),
        np.r_[np.ones(count), capacity, np.zeros(3)],
    )

    found = hindsight_optimum(
        applications.Options(rewards * scale, uses),
        capacity,
        regularizers.MaxMinFairness(fairness * scale, capacity / count),
    )

    assert found.objective / scale == pytest.approx(-whole.fun, rel=2e-6)


def test_auctions_give_the_fractional_knapsack():
    found = hindsight_optimum(applications.Auctions([4, 6, 3], [1, 2, 2]), 2)
    assert found.objective == pytest.approx(3 + 4 / 2)
    assert found.duals == pytest.approx([2])


def test_a_concave_reward_is_spread_evenly():
    requests = applications.Divisible(np.ones((10, 1)), np.ones((10, 1, 1)), 0.5)
    assert hindsight_optimum(requests, 4).objective == pytest.approx(10 * (0.4 - 0.08), rel=1e-5)


def test_no_capacity_earns_nothing():
    assert hindsight_optimum(applications.Options([[1, 2]]), 0).objective == pytest.approx(0)
