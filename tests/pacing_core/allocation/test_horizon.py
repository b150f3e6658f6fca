import numpy as np
import pytest

from pacing_core.allocation import allocate, applications, horizon, targets, updates

SEQUENCES = [targets.optimal_sequence, targets.proportional_sequence, targets.fixed_sequence]


@pytest.mark.parametrize(("spread", "ratio"), [(2, 0.740), (5, 0.556), (10, 0.474), (100, 0.322)])
def test_optimal_ratios_match_an_independent_solution(spread, ratio):
    assert round(targets.optimal_sequence(50, 50 * spread).competitive_ratio, 3) == ratio


@pytest.mark.parametrize("make", SEQUENCES)
@pytest.mark.parametrize(("fewest", "most"), [(1, 1), (1, 9), (7, 8), (50, 500), (3000, 9000)])
def test_a_sequence_fits_the_budget_and_earns_its_ratio_at_every_horizon(make, fewest, most):
    sequence = make(fewest, most)
    requests = np.arange(1, most + 1)
    shares = np.array([sequence.share(request) for request in requests])

    worst = min(
        np.minimum(shares * requests, requests / stop)[:stop].max()
        for stop in range(fewest, most + 1)
    )

    assert shares.sum() <= 1 + 1e-12
    assert (np.diff(shares) <= 0).all()
    assert worst >= sequence.competitive_ratio - 1e-12
    best = targets.optimal_sequence(fewest, most).competitive_ratio
    assert worst - 1e-6 <= best <= targets.upper_bound(fewest, most)


@pytest.mark.parametrize(("fewest", "most"), [(5, 3000), (50, 5000), (800, 2500)])
def test_the_search_for_long_horizons_is_as_good_as_trying_every_request(fewest, most):
    short, exhaustive = (horizon.search_sequence(fewest, most, span) for span in (0, most))
    assert short.competitive_ratio == pytest.approx(exhaustive.competitive_ratio, abs=1e-4)


def test_variable_target_descent_keeps_its_ratio_wherever_the_requests_stop():
    fewest, most, budget = 500, 5000, 400
    rewards = np.random.default_rng(0).random(most) ** 8
    options, descent = applications.Options(rewards[:, None]), updates.GradientDescent(0.02)
    sequence = targets.optimal_sequence(fewest, most)

    def worst_share(target):
        earned = allocate(options, budget, descent, target=target).rewards.cumsum()
        stops = range(fewest, most + 1, 100)
        return min(earned[n - 1] / np.sort(rewards[:n])[-budget:].sum() for n in stops)

    assert worst_share(sequence) >= sequence.competitive_ratio
    assert worst_share(targets.fixed_sequence(fewest, fewest)) < sequence.competitive_ratio
