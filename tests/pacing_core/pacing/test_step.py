import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacing_core.backtest.replay import UTC, replay
from pacing_core.calendar import Daypart, day_of, period_between
from pacing_core.pacing.control.policies import POLICIES
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import OUTCOME, OutcomeType
from pacing_core.pacing.plan import plan_from_records, spend_curve
from pacing_core.pacing.state import running_record
from pacing_core.pacing.step import step
from tests.pacing_core.markets import BUDGET, LIVE, MIDNIGHT_S, PLAN, planned, trace_of

NOTHING = np.zeros(0, OUTCOME)
DAY = period_between(MIDNIGHT_S, MIDNIGHT_S + 86_400, UTC)
START = PacingInputs(MIDNIGHT_S, DAY, day_of(MIDNIGHT_S, UTC), BUDGET, 0, 0)


def test_a_new_campaign_bids_its_value_on_every_request():
    rule = step(None, START, None, NOTHING).rule
    assert (rule.mu, rule.participation, rule.shading) == (0, 1, {})


def test_an_edit_of_the_budget_moves_mu_at_once():
    first = step(None, START, PLAN, NOTHING)
    doubled = step(first.state, replace(START, budget=2 * BUDGET), PLAN, NOTHING)
    assert doubled.rule.mu < 0.8 * first.rule.mu
    assert step(doubled.state, START, PLAN, NOTHING).rule == first.rule


def test_timed_steps_are_shifted_by_the_phase():
    waits = [step(None, replace(START, phase=p), PLAN, NOTHING).next_step_s for p in (0, 0.5)]
    assert np.subtract(waits, MIDNIGHT_S) == pytest.approx([300, 150])


@pytest.mark.parametrize("damage", [lambda b: b[:50], lambda b: b.replace(b"stp3", b"stp9")])
def test_an_unreadable_state_starts_afresh(damage):
    state = damage(step(None, START, None, NOTHING).state)
    assert step(state, START, PLAN, NOTHING) == step(None, START, PLAN, NOTHING)


def test_a_notice_after_midnight_goes_to_the_record_of_its_bids_day():
    midnight_s = DAY.end_s
    state = step(None, replace(START, now_s=midnight_s - 100), None, NOTHING).state
    wins = np.array(
        [(midnight_s + s, 4, 4, 0, 1, np.nan, OutcomeType.WON, 0, 0, 0, 1, 1) for s in (-5, -1, 2)],
        OUTCOME,
    )
    tomorrow = period_between(midnight_s, midnight_s + 86_400, UTC)
    later = replace(START, now_s=midnight_s + 3, period=tomorrow, day=START.day + 1)
    stepped = step(state, later, None, wins)
    assert (stepped.record.day, stepped.record.requests[23]) == (START.day, 2)
    assert running_record(stepped.state).requests.tolist() == [1] + [0] * 23


def test_what_is_stored_stays_small():
    busy = replay(LIVE, BUDGET, plan=PLAN)
    assert len(step(None, START, None, NOTHING).state) < 1500
    assert len(busy.state) < 10_000
    assert len(busy.records[0].to_bytes()) < 10_000
    # A trace's plan carries a second one, for the objectives that are free of the values' unit.
    assert len(PLAN.scale_free) < len(PLAN.to_bytes()) - len(PLAN.scale_free) < 32_000


AMOUNTS = st.sampled_from([0, 1e-9, 1e-3, 1, 2.13, 1e9])
MAYBE_AMOUNTS = AMOUNTS | st.just(math.nan)
PERIODS = st.sampled_from(
    [
        DAY,
        period_between(MIDNIGHT_S + 5, MIDNIGHT_S + 35, UTC),
        period_between(MIDNIGHT_S, MIDNIGHT_S + 90 * 86_400, UTC, (Daypart(0, 60, 7200),)),
        period_between(MIDNIGHT_S, MIDNIGHT_S + 86_400, UTC, (Daypart(3, 0, 60),)),
        period_between(MIDNIGHT_S, MIDNIGHT_S, UTC),
    ]
)
PLANS = st.sampled_from(
    [
        None,
        PLAN,
        planned(trace_of([0], 0, 0)),
        planned(trace_of([0, 1], [1e9, 1e-9], [1e-9, 1e9]), "stretch"),
    ]
)
OUTCOMES = st.tuples(
    st.sampled_from([0, 1e-3, 90, 1e6]),
    MAYBE_AMOUNTS,
    MAYBE_AMOUNTS,
    MAYBE_AMOUNTS | st.just(-0.5),
    MAYBE_AMOUNTS,
    MAYBE_AMOUNTS,
    st.sampled_from(OutcomeType),
    st.sampled_from([0, 1, 32]),
)
SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "period": PERIODS,
        "budget": AMOUNTS,
        "spent": AMOUNTS,
        "held": AMOUNTS,
        "min_spend": AMOUNTS,
        "policy": st.sampled_from(list(POLICIES)),
        "auction": st.sampled_from(["second_price", "first_price"]),
        "delivery": st.sampled_from(["optimal", "even", "asap"]),
    },
)
WAITS = st.sampled_from([-1, 0, 1e-3, 7, 1000, 86_400])


@settings(max_examples=150)
@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(PLANS, st.lists(st.tuples(WAITS, SETTINGS, st.lists(OUTCOMES, max_size=5)), max_size=6))
def test_no_sequence_of_edits_and_extremes_breaks_a_step(plan, moves):
    state, inputs = None, START
    for wait_s, edits, rows in moves:
        now_s = inputs.now_s + wait_s
        day = max(inputs.day, day_of(now_s, UTC))
        inputs = replace(inputs, now_s=now_s, day=day, **edits)
        outcomes = np.array([(now_s - age_s, *rest, 0, 0, 1, 1) for age_s, *rest in rows], OUTCOME)
        stepped = step(state, inputs, plan, outcomes)
        state, rule = stepped.state, stepped.rule
        assert -0.5001 < rule.mu < 2e9
        assert 0 < rule.participation <= 1
        assert now_s < stepped.next_step_s <= now_s + 600
        assert 0 < stepped.after_spend < math.inf
        value_cpm = np.array([0, 1e-6, 2.13, 1e9])
        assert (rule.bids_cpm(value_cpm, np.zeros(4)) <= value_cpm / (1 + rule.mu)).all()
        ahead = spend_curve(plan, inputs, np.array([now_s]))
        assert -0.5001 < ahead.mu < 2e9
        assert 0 <= ahead.cumulative_spend[0] <= inputs.budget
        if stepped.record:
            plan = plan_from_records([stepped.record], day)
