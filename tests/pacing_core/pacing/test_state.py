"""The state is stored by name, and the earlier formats' load with all that they learnt."""

import math
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from pacing_core.backtest.replay import period_of
from pacing_core.pacing import old_states
from pacing_core.pacing.by_name import pack_tree, sound_parts, tree_of, unpack_tree
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.state import PolicyState, with_old_click_costs
from tests.pacing_core.markets import LIVE, MIDNIGHT_S

INPUTS = PacingInputs(MIDNIGHT_S, period_of(LIVE), 0, 1, 0, 0)
FORMAT_2 = (Path(__file__).parent / "state_2.bin").read_bytes()


@dataclass
class Part:
    gone: float = 0.0
    kept: float = 0.0
    table: Floats = field(default_factory=lambda: np.zeros((2, 3)))


@dataclass
class LaterPart:
    added: str = "default"
    table: Floats = field(default_factory=lambda: np.zeros((2, 3)))
    kept: float = 0.0


@dataclass
class Whole:
    part: Part | None = None


@dataclass
class LaterWhole:
    part: LaterPart | None = None


def test_fields_may_be_added_dropped_and_reordered():
    packed = pack_tree(b"tst1", tree_of(Whole(Part(1.0, 2.5, np.arange(6.0).reshape(2, 3)))))
    part = LaterWhole(**sound_parts(LaterWhole, unpack_tree(b"tst1", packed))).part
    assert (part.added, part.kept, part.table.tolist()) == ("default", 2.5, [[0, 1, 2], [3, 4, 5]])


def leaves(tree, *path):
    for name, value in tree.items():
        yield from (
            leaves(value, *path, name) if isinstance(value, dict) else [((*path, name), value)]
        )


def test_every_number_of_a_format_2_state_reaches_a_field_and_survives_storing():
    """The state is the release's, at noon, of a first-price campaign with a target."""
    state = PolicyState.resumed(PolicyState.resumed(FORMAT_2, INPUTS).to_bytes(), INPUTS)
    for path, value in leaves(old_states.tree_of_old_state(FORMAT_2)):
        loaded = reduce(getattr, path, state)
        if np.shape(loaded) == np.shape(value):
            assert np.array_equal(loaded, value), path
        else:  # its estimator has spread it over finer bands
            assert np.any(loaded) == np.any(value), path
    assert state.goal.objective == "value"
    assert state.last_step.at_s == MIDNIGHT_S + 43_200
    assert state.record.requests.sum() == state.forecast.traffic.seen.sum() > 1000
    assert math.isclose(state.notices.win_cost, state.record.win_cost)


def test_click_costs_of_format_2_move_into_the_state():
    stored = np.array([50.0, 100.0, 400.0]).tobytes()
    state = PolicyState.resumed(with_old_click_costs(FORMAT_2, stored), INPUTS)
    assert (state.clicks.ratio, state.clicks.total_spent) == (pytest.approx(2, rel=0.05), 400)
    assert state.shader
