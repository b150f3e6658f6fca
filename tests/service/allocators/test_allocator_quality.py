"""Served choices against the hindsight optimum, with every request sent at once."""

import asyncio

import numpy as np
import pytest

from pacing_core.allocation import applications, hindsight_optimum, regularizers, targets
from tests.service.allocators.calls import choose, get, option, put

COUNT = 900
NAMES = "xyz"
RATE = np.full(3, 0.5)
REWARDS = np.random.default_rng(0).random((COUNT, 3)) * [1, 0.7, 0.2]


async def serve(pacer, rewards, capacity, horizon=COUNT, regularizer=None):
    """The reward earned, and the use of each resource."""
    await put(pacer, horizon, regularizer, **dict(zip(NAMES, capacity, strict=False)))
    offers = [dict(zip(NAMES, row, strict=False)) for row in rewards.tolist()]
    choices = await asyncio.gather(
        *(
            choose(pacer, number, *(option(name, offer[name], **{name: 1}) for name in offer))
            for number, offer in enumerate(offers)
        )
    )
    used = np.array([choices.count(name) for name in NAMES[: len(capacity)]])
    assert (used <= capacity).all()
    return sum(offer.get(choice, 0) for offer, choice in zip(offers, choices, strict=True)), used


@pytest.mark.parametrize("scale", [1e-9, 1e9])
async def test_defaults_near_the_optimum_at_any_scale_of_reward(pacer, scale):
    capacity = [90, 180, 270]

    earned, _ = await serve(pacer, REWARDS * scale, capacity)

    best = hindsight_optimum(applications.Options(REWARDS * scale), capacity)
    assert earned / best.objective > 0.97


async def test_equal_requests_use_all_the_capacity(pacer):
    earned, _ = await serve(pacer, np.ones((COUNT, 1)), [800])
    assert earned >= 790


@pytest.mark.parametrize(
    ("settings", "regularizer"),
    [
        ({"kind": "max_min_fairness"}, regularizers.MaxMinFairness(0.6, RATE)),
        ({"kind": "load_balancing"}, regularizers.LoadBalancing(0.6, RATE)),
        ({"kind": "santa_claus", "agents": ["z"]}, regularizers.SantaClaus(0.6, [0, 0, 1])),
        (
            {"kind": "below_target", "targets": {"x": 90}},
            regularizers.BelowTarget(np.array([0.6, 0, 0]), 0.1, RATE),
        ),
        (
            {"kind": "above_target", "targets": {"z": 270}},
            regularizers.AboveTarget(np.array([0, 0, 0.6]), 0.3),
        ),
    ],
)
async def test_each_regularizer_nears_its_own_optimum(pacer, settings, regularizer):
    earned, used = await serve(pacer, REWARDS, RATE * COUNT, COUNT, {**settings, "weight": 0.6})

    best = hindsight_optimum(applications.Options(REWARDS), RATE * COUNT, regularizer).objective
    assert (earned + COUNT * regularizer.value(used / COUNT)) / best > 0.98


async def test_an_uncertain_horizon_follows_the_optimal_sequence(pacer):
    horizon = {"min": COUNT, "max": 10 * COUNT}

    _, used = await serve(pacer, REWARDS[:, :1], [400], horizon)

    share = targets.optimal_sequence(COUNT, 10 * COUNT).competitive_ratio
    assert used == pytest.approx([400 * share], abs=4)
    assert (await get(pacer))["horizon"] == horizon
