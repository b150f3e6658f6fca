import numpy as np
import pytest

from pacing_core.allocation import (
    allocate,
    applications,
    hindsight_optimum,
    regularizers,
    resolving,
    targets,
    updates,
)
from pacing_core.errors import InputError

COUNT = 2000
RATE = np.array([0.1, 0.2, 0.3])
CAPACITY = RATE * COUNT
DESCENT = updates.GradientDescent(COUNT**-0.5)
HALVES = resolving.Epochs(0.5)


def uniform(*shape, seed=0):
    return np.random.default_rng(seed).random((COUNT, *shape))


def share_of_optimum(requests, capacity, update, **parts):
    outcome = allocate(requests, capacity, update, **parts)
    assert (outcome.used <= capacity).all()
    regularizer = parts.get("regularizer", regularizers.NO_REGULARIZER)
    return outcome.objective / hindsight_optimum(requests, capacity, regularizer).objective


def ergodic():
    noise = np.random.default_rng(0).normal(size=(COUNT, 3))
    for t in range(1, COUNT):
        noise[t] = 0.8 * noise[t - 1] + 0.6 * noise[t]
    return 0.5 + np.tanh(noise) / 2


def corrupted():
    rewards = uniform(3)
    rewards[500:550] = [1, 1, 0]  # about √T requests, in a burst
    return rewards


def periodic():
    return uniform(3) * (0.6 + 0.4 * np.sin(np.arange(COUNT) * 2 * np.pi / 20))[:, None]


@pytest.mark.parametrize("rewards", [lambda: uniform(3), corrupted, ergodic, periodic])
def test_one_setting_is_near_the_optimum_on_every_stochastic_input(rewards):
    assert 0.93 < share_of_optimum(applications.Options(rewards()), CAPACITY, DESCENT) <= 1


def test_the_same_setting_keeps_the_competitive_ratio_on_adversarial_input():
    # Rewards keep rising, so whatever is taken early is regretted. The guarantee is rate / use.
    rising = applications.Options(np.geomspace(0.01, 1, COUNT)[:, None])
    never_adapting = updates.GradientDescent(1e-12)

    assert share_of_optimum(rising, 0.25 * COUNT, DESCENT) > 0.25
    assert share_of_optimum(rising, 0.25 * COUNT, never_adapting) < 0.05


@pytest.mark.parametrize(
    ("update", "target"),
    [
        (updates.GradientDescent(0.001, weights=RATE**2), targets.even),
        (updates.MultiplicativeWeights(0.05), targets.even),
        (updates.MultiplicativeWeights(0.01, RATE, max_reward=1), targets.even),
        (updates.FTRL(0.03), targets.even),
        (updates.Adagrad(0.3), targets.even),
        (updates.Adam(0.01), targets.even),
        (resolving.Resolve(2, iterations=2), targets.Remaining()),
        (resolving.Resolve(2, iterations=2, batch=16), targets.Remaining()),
        (resolving.Resolve(0.5, iterations=50, epochs=HALVES), targets.Remaining(HALVES)),
    ],
)
def test_every_update_learns_the_duals(update, target):
    options = applications.Options(uniform(3))
    start = 0.6 if getattr(update, "epochs", None) else 0.1  # that one needs a good start

    assert share_of_optimum(options, CAPACITY, update, target=target, start=start) > 0.96


@pytest.mark.parametrize(
    ("requests", "capacity"),
    [
        (applications.Options(uniform(4), uniform(4, 3, seed=1)), CAPACITY),
        (applications.Auctions(uniform(), uniform(seed=1)), 0.1 * COUNT),
        (applications.ProportionalMatching(uniform(3), 0.05), CAPACITY),
        (applications.Assortments(uniform(3), 3 * uniform(3, seed=1)), CAPACITY / 2),
    ],
)
def test_every_application_nears_its_optimum_within_capacity(requests, capacity):
    update = updates.Adagrad(0.5)
    assert share_of_optimum(requests, capacity, update, target=targets.Remaining()) > 0.95


@pytest.mark.parametrize(
    "regularizer",
    [
        regularizers.MaxMinFairness(0.5, np.full(3, 0.5)),
        regularizers.SantaClaus(0.8, np.array([1, 0, 1])),
        regularizers.LoadBalancing(0.3, np.full(3, 0.5)),
        regularizers.BelowTarget(0.6, 0.1, 0.5),
        regularizers.AboveTarget(0.8, 0.3),
        regularizers.L1Loss(0.4),
        regularizers.SquaredLoss(2, 0.2),
        regularizers.EntropyLoss(0.4, 0.01),
    ],
    ids=lambda regularizer: type(regularizer).__name__,
)
def test_a_regularizer_earns_what_ignoring_it_loses(regularizer):
    options = applications.Options(uniform(3)[:1000] * [1, 0.7, 0.2])
    ignoring = allocate(options, 500, DESCENT)
    best = hindsight_optimum(options, 500, regularizer).objective

    heeding = allocate(options, 500, updates.Adagrad(0.3), regularizer=regularizer).objective

    lost = best - ignoring.objective - 1000 * regularizer.value(ignoring.used / 1000)
    assert 0 <= best - heeding < lost / 3


def test_updating_the_budget_beats_the_non_adaptive_twin():
    options = applications.Options(uniform(200, 1)[:1000])
    best = np.sort(options.rewards, axis=0)[500:].sum(axis=(0, 2))
    harmonic = updates.GradientDescent(1, decay=1)

    def regret(update, target):
        return (best - allocate(options, 500, update, target=target).objective).mean()

    resolve = resolving.Resolve(1, iterations=2, batch=8)
    assert regret(resolve, targets.Remaining()) < 0.6 * regret(resolve, targets.even)
    fast = regret(resolving.Restart(harmonic, HALVES), targets.Remaining(HALVES))
    assert fast < 0.02 * best.mean()


def test_infrequent_resolving_moves_the_duals_only_when_an_epoch_ends():
    auctions = applications.Auctions(np.ones(64), uniform()[:64])
    update = resolving.Resolve(1, epochs=HALVES)

    bids = allocate(auctions, 4, update, target=targets.Remaining(HALVES)).actions

    assert (np.flatnonzero(np.diff(bids)) + 1).tolist() == [32, 48, 56, 60, 62, 63]


def test_resolving_never_looks_ahead():
    rewards = uniform(3)[:200]
    changed = np.r_[rewards[:100], 5 * rewards[100:]]
    update = resolving.Resolve(1, batch=8)

    first, second = (allocate(applications.Options(r), 30, update) for r in (rewards, changed))

    assert (first.actions[:100] == second.actions[:100]).all()


def test_trials_run_together_as_they_would_alone():
    rewards = uniform(4, 3)[:300]
    fair = regularizers.MaxMinFairness(0.2, RATE)

    def objective(chosen):
        return allocate(
            applications.Options(chosen), RATE * 300, DESCENT, regularizer=fair
        ).objective

    assert objective(rewards) == pytest.approx([objective(rewards[:, k]) for k in range(4)])


def test_a_capacity_of_the_wrong_shape_is_named():
    with pytest.raises(InputError, match="capacity has shape"):
        allocate(applications.Options(uniform(3)), [1, 2], DESCENT)
