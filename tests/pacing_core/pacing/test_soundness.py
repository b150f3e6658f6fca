"""A bad number never reaches a bid."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pacing_core.backtest.replay import period_of, replay
from pacing_core.pacing.bid_rule import BLIND_SHADING, BidRule
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import OUTCOME
from pacing_core.pacing.plan import (
    DayRecord,
    Plan,
    expected_traffic,
    plan_from_records,
    spend_curve,
)
from pacing_core.pacing.state import PolicyState
from pacing_core.pacing.step import step
from tests.pacing_core.markets import BUDGET, LIVE, MIDNIGHT_S, PLAN

NOTHING = np.zeros(0, OUTCOME)
NOON = PacingInputs(MIDNIGHT_S + 43_200, period_of(LIVE), 0, BUDGET, 0.5, 0, auction="first_price")


@pytest.fixture(scope="module")
def played():
    return replay(LIVE, BUDGET, plan=PLAN, auction="first_price")


def test_a_record_of_spend_with_no_requests_or_of_bad_numbers_is_no_plan(played):
    (good,) = played.records
    late_win = DayRecord(good.day + 1)
    late_win.spend[0, 10] = 0.002
    for bad in (
        late_win,
        replace(good, win_cost=math.nan),
        replace(good, spend=good.spend * np.nan),
    ):
        assert plan_from_records([bad], good.day + 8) is None
        assert plan_from_records([good, bad], good.day + 8).is_sound


@pytest.mark.parametrize(
    "fault",
    [
        {"requests": PLAN.requests * 0},
        {"spend": PLAN.spend * np.nan},
        {"win_cost": -PLAN.win_cost},
        {"ladder": replace(PLAN.ladder, origin=math.inf)},
    ],
)
def test_a_bad_plan_counts_as_none(fault):
    bad = Plan.from_bytes(replace(PLAN, **fault).to_bytes())
    assert PLAN.is_sound and not bad.is_sound
    assert step(None, NOON, bad, NOTHING) == step(None, NOON, None, NOTHING)
    assert spend_curve(bad, NOON, np.array([NOON.period.end_s])).cumulative_spend == pytest.approx(
        [BUDGET]
    )
    assert expected_traffic(bad, NOON.period).tolist() == [86_400]


@pytest.mark.parametrize("part", ["last_step", "record", "forecast", "shader"])
def test_a_state_with_a_bad_number_loses_only_that_part(played, part):
    state = PolicyState.resumed(played.state, NOON)
    name = {"last_step": "mu", "record": "spend", "forecast": "seen", "shader": "belief"}[part]
    holder = state.forecast.cost if part == "forecast" else getattr(state, part)
    setattr(holder, name, getattr(holder, name) * np.nan)
    stepped = step(state.to_bytes(), NOON, PLAN, NOTHING)
    assert stepped.rule.is_sound and stepped.rule.mu > 0
    assert PolicyState.resumed(stepped.state, NOON).record.requests.any() == (part != "record")


@pytest.mark.parametrize(
    "fault",
    [
        {"mu": math.nan},
        {"mu": -1},
        {"mu": math.inf},
        {"participation": math.nan},
        {"hold_share": 0},
        {"max_bid_cpm": math.nan},
        {"shading": {0: b"\xff" * 8 + BLIND_SHADING[8:]}},
    ],
)
def test_a_rule_knows_when_it_is_unsound(fault):
    rule = BidRule(1.0, shading={0: BLIND_SHADING})
    assert rule.is_sound and not replace(rule, **fault).is_sound


def test_a_hold_tightens_to_the_whole_bid_as_the_budget_runs_out():
    holds = [BidRule(0, hold_share=0.01).hold_for(2, left) for left in (1e9, 4, 2, 0)]
    assert holds == pytest.approx([0.02, 0.2, 2, 2])
    assert BidRule(0).hold_for(2, 1e9) == 2
