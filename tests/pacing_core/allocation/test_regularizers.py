"""Each closed form against a generic solver, on a second statement of the regularizer."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize, nnls

from pacing_core.allocation import regularizers as kinds
from pacing_core.errors import InputError

seeded = settings(max_examples=25, derandomize=True, deadline=None, database=None)
cases = given(seed=st.integers(0, 2**32), size=st.integers(1, 4))

PIECEWISE = ["none", "fair", "santa", "balance", "negative_max", "below", "above", "l1"]
SMOOTH = ["squared", "entropy"]


def build(name, rng, size):
    """A regularizer, its rate, and r as a sum of terms, each the least of some (slope, height)."""
    rate, weight = rng.uniform(0.05, 0.2, size), rng.uniform(0.1, 2)
    weights, threshold = rng.uniform(0.1, 2, size), rate * rng.random(size)
    agents = np.arange(size) >= rng.integers(size)
    axes, flat = np.eye(size), np.zeros(size)
    each = list(zip(axes, weights, threshold, rate, strict=True))
    regularizer, terms = {
        "none": (kinds.NO_REGULARIZER, [[(flat, 0)]]),
        "fair": (kinds.MaxMinFairness(weight, rate), [[(weight * e / rate, 0) for e in axes]]),
        "santa": (kinds.SantaClaus(weight, agents), [[(weight * e, 0) for e in axes[agents]]]),
        "balance": (
            kinds.LoadBalancing(weight, rate),
            [[(-weight * e / rate, weight) for e in axes]],
        ),
        "negative_max": (
            kinds.NegativeMaxLoss(weight, rate),
            [[(-weight * e / rate, 0) for e in axes]],
        ),
        "below": (
            kinds.BelowTarget(weights, threshold, rate),
            [[(-c * e, c * top), (flat, c * (top - t))] for e, c, t, top in each],
        ),
        "above": (
            kinds.AboveTarget(weights, threshold),
            [[(c * e, 0), (flat, c * t)] for e, c, t, _ in each],
        ),
        "l1": (kinds.L1Loss(weight), [[(weight * e, 0), (-weight * e, 0)] for e in axes]),
        "squared": (kinds.SquaredLoss(weight, threshold), None),
        "entropy": (kinds.EntropyLoss(weight, 0.01), None),
    }[name]
    return regularizer, rate, terms


def conjugate_by_lp(terms, duals, cap):
    rows = [
        (np.r_[-slope, np.eye(len(terms))[term]], height)
        for term, pieces in enumerate(terms)
        for slope, height in pieces
    ]
    result = linprog(
        -np.r_[duals, np.ones(len(terms))],
        *zip(*rows, strict=True),
        bounds=[(None, top) for top in cap] + [(None, None)] * len(terms),
    )
    return -result.fun if result.success else np.inf


def dual_set(name, regularizer, size):
    """The papers' inequalities rows·duals ≥ floors, none left out."""
    axes = np.eye(size)
    if name in ("fair", "santa"):
        subsets = [list(s) for n in range(size) for s in combinations(range(size), n + 1)]
        rows = [axes[subset].sum(axis=0) * regularizer.rate for subset in subsets]
        others = axes[regularizer.rate == 0]
        return np.r_[rows, others], np.r_[[-regularizer.weight] * len(rows), [0] * len(others)]
    if name in ("balance", "negative_max"):
        return np.r_[axes, [regularizer.rate]], np.r_[np.zeros(size), regularizer.weight]
    return axes, np.zeros(size) - (regularizer.weight if name in ("above", "l1") else 0)


@pytest.mark.parametrize("name", PIECEWISE)
@seeded
@cases
def test_piecewise_conjugate_matches_a_linear_program(name, seed, size):
    rng = np.random.default_rng(seed)
    regularizer, rate, terms = build(name, rng, size)
    cap = rate * (rng.uniform(0.2, 2, size) if seed % 2 else 1)
    duals = regularizer.project(rng.normal(0, 8, size) * rng.random()) + 1e-9

    assert regularizer.conjugate(duals, cap) == pytest.approx(
        conjugate_by_lp(terms, duals, cap), abs=1e-6
    )
    assert (regularizer.target(duals, cap) <= cap + 1e-12).all()


@pytest.mark.parametrize("name", PIECEWISE)
@seeded
@cases
def test_projection_moves_exactly_the_duals_whose_conjugate_is_infinite(name, seed, size):
    rng = np.random.default_rng(seed)
    regularizer, rate, terms = build(name, rng, size)
    duals = rng.normal(2, 6, size)

    unmoved = np.allclose(regularizer.project(duals), duals)

    assert unmoved == np.isfinite(conjugate_by_lp(terms, duals, rate))


@pytest.mark.parametrize("name", PIECEWISE)
@seeded
@cases
def test_projection_matches_a_least_squares_solver(name, seed, size):
    rng = np.random.default_rng(seed)
    regularizer, _, _ = build(name, rng, size)
    duals, metric = rng.normal(0, 10, size), rng.uniform(0.1, 10, size)
    rows, floors = dual_set(name, regularizer, size)

    # The shortest move that meets the inequalities, by non-negative least squares.
    system = np.r_[(rows / np.sqrt(metric)).T, [floors - rows @ duals]]
    goal = np.eye(size + 1)[-1]
    residual = system @ nnls(system, goal)[0] - goal
    nearest = duals - residual[:-1] / residual[-1] / np.sqrt(metric)

    assert regularizer.project(duals, metric) == pytest.approx(nearest, abs=1e-6)


@seeded
@cases
def test_load_balancing_projects_to_the_least_relative_entropy(seed, size):
    rng = np.random.default_rng(seed)
    regularizer, rate, _ = build("balance", rng, size)
    duals = rng.uniform(0.5, 6, size)

    nearest = minimize(
        lambda x: rate @ (x * np.log(x / duals) - x),
        duals,
        jac=lambda x: rate * np.log(x / duals),
        bounds=[(1e-6, None)] * size,
        constraints={"type": "ineq", "fun": lambda x: rate @ x - regularizer.weight},
        tol=1e-13,
    )

    assert regularizer.project_by_entropy(duals) == pytest.approx(nearest.x, rel=1e-3)


@pytest.mark.parametrize("name", SMOOTH)
@seeded
@cases
def test_smooth_conjugate_matches_a_numerical_maximum(name, seed, size):
    rng = np.random.default_rng(seed)
    regularizer, cap, _ = build(name, rng, size)
    duals = regularizer.project(rng.normal(-1, 2, size) * rng.random())

    def objective(use):
        if name == "squared":
            return regularizer.weight * np.sum((use - regularizer.centre) ** 2) - duals @ use
        chances = np.r_[use + 0.01, 1 - np.sum(use + 0.01)]
        return regularizer.weight * chances @ np.log(chances) - duals @ use

    best = minimize(objective, cap / 2, bounds=[(0, top) for top in cap], tol=1e-13)

    assert regularizer.conjugate(duals, cap) == pytest.approx(-best.fun, abs=1e-7)


@pytest.mark.parametrize("name", PIECEWISE + SMOOTH)
@seeded
@cases
def test_the_slope_gives_a_plane_above_the_regularizer(name, seed, size):
    rng = np.random.default_rng(seed)
    regularizer, rate, _ = build(name, rng, size)
    at, elsewhere = rate * rng.random(size), rate * rng.random((50, size))

    plane = regularizer.value(at) + (elsewhere - at) @ regularizer.slope(at)

    assert (regularizer.value(elsewhere) <= plane + 1e-12).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: kinds.L1Loss(-1), "weight must be at least 0"),
        (lambda: kinds.AboveTarget(1, np.nan), "threshold must be finite"),
        (lambda: kinds.LoadBalancing(1, np.array([1, 0.0])), "every rate"),
        (lambda: kinds.SantaClaus(1, np.zeros(2)), "at least one resource"),
        (lambda: kinds.EntropyLoss(0), "positive weight"),
    ],
)
def test_bad_settings_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
