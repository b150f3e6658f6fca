"""New, small and bursty campaigns."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import few_clicks, markets, real_conditions
from benchmarks.markets import DEEP_NIGHTS
from pacing_core.backtest.replay import UTC, replay
from pacing_core.calendar import day_of, period_between
from pacing_core.pacing.estimate.clicks import Clicks
from pacing_core.pacing.estimate.sends import Sends
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.outcomes import OUTCOME, OutcomeType
from pacing_core.pacing.plan import DayRecord, plan_from_records
from pacing_core.pacing.plan.from_others import DayTraffic, common_week
from pacing_core.pacing.plan.usual_days import likely_week
from pacing_core.pacing.step import step
from tests.pacing_core.markets import BUDGET, MIDNIGHT_S, PLAN

MONDAY, WHOLE_DAY, NOTHING = day_of(MIDNIGHT_S, UTC), np.ones(24), np.zeros(0, OUTCOME)
SHAPE = DEEP_NIGHTS / DEEP_NIGHTS.mean()
WEEK = np.tile(SHAPE.repeat(2), (7, 1))


def inputs_at(hours, **changes):
    days = int(hours // 24)
    period = period_between(MIDNIGHT_S + days * DAY_S, MIDNIGHT_S + (days + 1) * DAY_S, UTC)
    inputs = PacingInputs(MIDNIGHT_S + hours * 3600, period, MONDAY + days, BUDGET, 0, 0)
    return replace(inputs, **changes)


def losses(*hours):
    outcomes = np.zeros(len(hours), OUTCOME)
    outcomes["bid_at_s"], outcomes["type"] = MIDNIGHT_S + np.array(hours) * 3600, OutcomeType.LOST
    outcomes["weight"] = outcomes["value_scale"] = outcomes["value_cpm"] = 1
    return outcomes


def shown(*by_campaign, day=MONDAY, watched=WHOLE_DAY, first=0):
    rows = enumerate(by_campaign, first)
    return [DayTraffic(n, day, requests * watched, watched) for n, requests in rows]


def test_one_campaign_is_no_time_zone_and_neither_is_half_a_day():
    assert common_week([]) is None
    assert common_week(shown(1000 * SHAPE)) is None
    assert common_week(shown(1000 * SHAPE, 1000 * SHAPE, watched=np.arange(24) < 12.0)) is None


def test_a_huge_campaign_that_is_unlike_the_rest_counts_for_next_to_nothing():
    week = common_week(shown(50 * SHAPE, 200 * SHAPE, 1e6 * np.roll(SHAPE, 12)))
    assert week == pytest.approx(WEEK, abs=0.05)


def test_campaigns_that_have_only_begun_leave_the_shape_as_it_was():
    first_hour = (np.arange(24) < 1).astype(float)
    begun = shown(*[300 * SHAPE] * 9, day=MONDAY + 1, watched=first_hour, first=2)
    assert common_week(shown(300 * SHAPE, 300 * SHAPE) + begun) == pytest.approx(WEEK, abs=0.03)


def test_a_quiet_weekday_is_learnt_from_the_same_campaigns_on_several_days():
    sunday = shown(300 * SHAPE, 100 * SHAPE, day=MONDAY - 1)
    week = common_week(sunday + shown(600 * SHAPE, 200 * SHAPE))
    assert week[6].sum() / week[0].sum() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("own", [SHAPE, WHOLE_DAY], ids=["like the others", "flat"])
def test_a_campaign_leaves_the_others_shape_only_if_its_own_traffic_does(own):
    watched = np.zeros((7, 48))
    assert likely_week(np.zeros(48), watched, WEEK)[0, 24] > 1.6
    watched[0, :16] = 1
    week = likely_week(200 * own.repeat(2) * watched[0], watched, WEEK)
    assert week[0, 24] / week[0, 6] == pytest.approx(own[12] / own[3], rel=0.25)


def test_a_plan_from_one_evening_takes_the_other_hours_from_the_time_zone():
    evening = (np.arange(24) >= 18).astype(float)
    record = DayRecord(MONDAY, evening, 500 * SHAPE * evening, win_cost=0.001)
    record.revealed[:, 0], record.spend[:, 20] = record.requests, evening
    plan = plan_from_records([record], MONDAY + 1, WEEK)
    assert plan.requests[24] / plan.requests[6] == pytest.approx(26, rel=0.25)


def test_a_new_campaign_saves_its_budget_through_a_deep_night():
    assert real_conditions.new_on_a_deep_night(np.random.default_rng(7)).share > 0.965


@pytest.mark.parametrize(
    ("by_day", "spacing_days"),
    [
        ([900, 80, 5, 1000], 3),
        ([900, 400, 0, 0, 1000, 0, 0, 800], 4),
        ([900, 0, 0, 0], 0),
        ([45, 55, 40, 60, 45], 0),
        ([900, 900, 900, 0, 0, 900], 0),
        ([9, 0, 0, 9], 0),
    ],
    ids=["twice a week", "past midnight", "once", "small", "weekends off", "a few trials"],
)
def test_only_busy_days_between_quiet_ones_are_sends(by_day, spacing_days):
    sends = Sends()
    for day, requests in enumerate(by_day):
        sends.observe(requests, inputs_at(24 * day + 12), MIDNIGHT_S)
    assert sends.spacing_days == spacing_days


def test_even_delivery_on_newsletters_delivers_and_no_send_gets_twice_its_share():
    live = markets.sends(np.random.default_rng(7), np.array([0, 2, 4, 6, 8]), auctions=1500)
    budget = live.price_cpm[live.price_cpm < live.value_cpm].sum() / 3000
    flight = period_between(MIDNIGHT_S, MIDNIGHT_S + 10 * DAY_S, UTC)
    result = replay(live, budget, period=flight, delivery="even")
    spent = np.interp(MIDNIGHT_S + np.arange(0, 11, 2) * DAY_S, result.time_s, result.spent)
    assert spent[-1] > 0.98 * budget
    assert np.diff(spent).max() < 2 * budget / 5


def test_eight_clicks_a_day_spend_a_weeks_budget_well():
    score = few_clicks.run(np.random.default_rng(7), 8, is_weekly=True)
    assert score.spent > 0.95
    assert score.choice > 0.92


@pytest.mark.parametrize(("spare", "left"), [(0, 2), (54, 5 * 56 / 59)])
def test_a_lucky_morning_is_paid_for_by_all_the_days_that_are_left(spare, left):
    clicks = Clicks(period_start_s=MIDNIGHT_S, period_due=4)
    told = clicks.in_expected_cost(inputs_at(12, budget=9, spent=7, spare=spare))
    assert told.budget - told.spent == pytest.approx(left)


def test_expected_holds_leave_little_of_a_small_budget():
    assert real_conditions.small_with_expected_holds(np.random.default_rng(7)).spent > 0.985


def test_a_few_trial_requests_do_not_make_the_next_day_open_at_full_value():
    opening = step(None, inputs_at(0), PLAN, NOTHING)
    tried = step(opening.state, inputs_at(23.9), PLAN, losses(10, 10.1, 15))
    next_day = step(tried.state, inputs_at(24), PLAN, NOTHING)
    assert next_day.rule.mu == pytest.approx(opening.rule.mu, rel=0.01)


def test_one_step_after_a_rest_learns_what_a_step_each_ten_minutes_would():
    def after(hours):
        taken = step(step(None, inputs_at(0), PLAN, NOTHING).state, inputs_at(1), PLAN, early)
        for hour in hours:
            taken = step(taken.state, inputs_at(hour), PLAN, NOTHING)
        return taken

    early = losses(*np.linspace(0, 1, 200))
    stepped, rested = after(np.arange(7, 85) / 6), after([14])
    assert rested.rule.mu == pytest.approx(stepped.rule.mu, rel=0.02)
    assert after([14, 50]).record.watched == pytest.approx(WHOLE_DAY)
