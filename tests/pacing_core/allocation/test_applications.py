from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from pacing_core.allocation import applications
from pacing_core.errors import InputError


def gain(requests, duals):
    decision = requests.decide(0, duals)
    return decision.reward - decision.use @ duals


@pytest.mark.parametrize("seed", range(20))
def test_the_assortment_beats_every_other_subset(seed):
    rng = np.random.default_rng(seed)
    revenues, attractions, duals = rng.random(6), rng.lognormal(size=6), rng.random(6) / 2
    sets = np.array(list(product([0, 1], repeat=6))) * attractions

    best = (sets @ (revenues - duals) / (1 + sets.sum(axis=1))).max()

    assert gain(applications.Assortments([revenues], [attractions]), duals) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(5))
def test_proportional_matching_maximises_reward_plus_entropy(seed):
    rng = np.random.default_rng(seed)
    rewards, duals = rng.random(3), rng.random(3)

    def loss(scores):
        chances = np.exp(scores) / np.exp(scores).sum()
        return 0.3 * chances @ np.log(chances) - chances[:3] @ (rewards - duals)

    assert gain(applications.ProportionalMatching([rewards], 0.3), duals) == pytest.approx(
        -minimize(loss, np.zeros(4)).fun, abs=1e-6
    )


def test_divisible_items_are_taken_until_the_margin_is_zero():
    items = applications.Divisible([[1, 9, 0.2, 1]], np.ones((1, 4, 1)), [1, 1, 1, 0])
    assert items.decide(0, np.array([0.5])).action == pytest.approx([0.25, 1, 0, 1])


def test_a_bid_is_the_value_over_one_plus_the_dual():
    decision = applications.Auctions([6, 6], [2, 4]).decide(slice(None), np.array([1.0]))
    assert decision.action.tolist() == [3, 3]
    assert (decision.reward.tolist(), decision.use.tolist()) == ([4, 0], [[2], [0]])


def test_no_option_is_taken_when_none_pays():
    options = applications.Options([[1, 2], [5, 2]])
    assert options.decide(slice(None), np.array([3.0, 3])).action.tolist() == [-1, 0]


@pytest.mark.parametrize(
    "make",
    [
        lambda values: applications.ProportionalMatching(values, 0.5),
        lambda values: applications.Assortments(values, values),
    ],
)
def test_random_use_is_whole_and_averages_to_the_expected(make):
    requests = make(np.tile([0.9, 1.0, 0.8], (1, 20_000, 1)))
    decision = requests.decide(0, np.full(3, 0.1))

    result = requests.realise(0, decision, np.random.default_rng(0))

    assert set(result.use.sum(axis=-1)) == {0, 1}
    assert result.use.mean(axis=0) == pytest.approx(decision.use[0], abs=0.01)
    assert result.reward.mean() == pytest.approx(decision.reward[0], abs=0.01)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: applications.Options([[1, np.nan]]), "rewards must be finite"),
        (lambda: applications.Options([[1, 2], [3]]), "rectangular"),
        (lambda: applications.Options([[1, 2]], [[[1]]]), "uses has shape"),
        (lambda: applications.Options([[1]], [[[-1]]]), "uses must be at least 0"),
        (lambda: applications.Auctions([1, 2, 3], [1, 2]), "prices has shape"),
        (lambda: applications.Auctions([], []), "must not be empty"),
    ],
)
def test_bad_requests_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
