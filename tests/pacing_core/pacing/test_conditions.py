"""What outcomes and days teach, and what they must not."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import markets
from pacing_core import Pacer
from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.optimum import knapsack
from pacing_core.backtest.replay import UTC, period_of, play, replay
from pacing_core.calendar import day_of, period_between
from pacing_core.pacing.bid_rule import BLIND_SHADING, BidRule
from pacing_core.pacing.control.policies import POLICIES
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, OutcomeType
from pacing_core.pacing.plan import (
    DayRecord,
    Plan,
    expected_traffic,
    plan_from_records,
    spend_curve,
)
from pacing_core.pacing.state import PolicyState, running_record
from pacing_core.pacing.step import step
from pacing_core.period import Span
from tests.pacing_core.markets import (
    BUDGET,
    HISTORY,
    LIVE,
    MIDNIGHT_S,
    PLAN,
    day,
    hours,
    joined,
    only,
    planned,
    share,
    spent_by,
    trace_of,
)

NOTHING = np.zeros(0, OUTCOME)
START = PacingInputs(MIDNIGHT_S, period_of(LIVE), day_of(MIDNIGHT_S, UTC), BUDGET, 0, 0)
WEEK = period_between(MIDNIGHT_S, MIDNIGHT_S + 7 * 86_400, UTC)
LATE = Notices(30, losses=False)


def outcomes(count, outcome_type, **columns):
    rows = np.zeros(count, OUTCOME)
    usual = {"bid_at_s": MIDNIGHT_S + 100, "value_cpm": 4, "bid_cpm": 1, "mu": 3, "weight": 1}
    for name, value in (usual | {"type": outcome_type} | columns).items():
        rows[name] = value
    return rows


def after(*batches, **settings):
    """The step that follows these outcomes."""
    inputs = replace(START, **settings)
    state = step(None, inputs, PLAN, NOTHING).state
    return step(state, replace(inputs, now_s=MIDNIGHT_S + 300), PLAN, np.concatenate(batches))


def opening_mu(plan, **settings):
    return step(None, replace(START, **settings), plan, NOTHING).rule.mu


def test_untested_bids_teach_nothing():
    first = {"auction": AuctionType.FIRST_PRICE}
    won = outcomes(9, OutcomeType.WON, price_cpm=1, **first)
    unsent, lost = (outcomes(99, t, **first) for t in (OutcomeType.UNTESTED, OutcomeType.LOST))
    alone = after(won, auction="first_price").rule
    assert after(won, unsent, auction="first_price").rule == alone
    assert after(won, lost, auction="first_price").rule.shading != alone.shading


@pytest.mark.parametrize("auction", ["second_price", "first_price"])
def test_a_weighted_loss_counts_as_that_many(auction):
    typed = {"auction": AuctionType[auction.upper()]}
    won = outcomes(9, OutcomeType.WON, price_cpm=0.5, **typed)
    every = after(won, outcomes(200, OutcomeType.LOST, **typed), auction=auction)
    sample = after(won, outcomes(10, OutcomeType.LOST, weight=20, **typed), auction=auction)
    assert (sample.rule.mu, sample.rule.shading) == (
        pytest.approx(every.rule.mu),
        every.rule.shading,
    )
    assert running_record(sample.state).requests.sum() == 209


@pytest.mark.parametrize(
    "told",
    [
        outcomes(5, OutcomeType.LOST, min_to_win_cpm=2),
        outcomes(5, OutcomeType.NO_BID, price_cpm=2, auction=AuctionType.FIXED_PRICE),
    ],
    ids=["the minimum to win at second price", "a fixed price"],
)
def test_a_price_that_was_not_met_shows_what_a_lower_mu_would_spend(told):
    assert running_record(after(told).state).spend.sum() == pytest.approx(0.01)


def test_each_request_is_priced_by_its_own_auction():
    rule, types = BidRule(1, shading={0: BLIND_SHADING}), np.array([0, 1, 2, 2], np.uint8)
    bids = rule.bids_cpm(np.full(4, 8.0), np.zeros(4), None, types, np.array([0, 0, 3.0, 5]))
    assert bids.tolist() == [4, 2, 3, 0]


def test_a_second_price_campaign_shades_once_it_meets_first_price_requests():
    assert not after(outcomes(9, OutcomeType.LOST)).rule.shading
    assert after(outcomes(9, OutcomeType.LOST, auction=AuctionType.FIRST_PRICE)).rule.shading


def test_the_ladder_reaches_prices_far_above_the_typical_value():
    rng = np.random.default_rng(0)
    live = trace_of(hours(LIVE) * 3600, rng.lognormal(-1, 3, 10_000), rng.lognormal(5, 0.4, 10_000))
    assert share(live, 1000, auction="first_price") > 0.9


def test_full_holds_starve_a_low_win_rate_and_say_so_while_expected_holds_spend():
    live = markets.crowded(np.random.default_rng(0), LIVE, 4)
    pacer, noon = Pacer(BUDGET, MIDNIGHT_S), MIDNIGHT_S + 43_200
    pacer.inputs = replace(pacer.inputs, hold_s=1800)
    play(pacer, live, notices=LATE, until_s=noon + 6 * 3600)
    assert step(pacer.state, pacer.inputs, None, NOTHING).starved_by_holds
    assert not after(outcomes(99, OutcomeType.NO_BID, price_cpm=5), held=BUDGET).starved_by_holds
    assert share(live, hold_s=1800, notices=LATE, holds="expected") > 0.96


@pytest.mark.parametrize("delivery", ["optimal", "asap"])
def test_expected_holds_stay_near_the_budget_when_notices_stop_at_its_end(delivery):
    live = markets.crowded(np.random.default_rng(0), LIVE, 3)
    sold_out = (
        np.where(live.value_cpm >= live.price_cpm, live.price_cpm, 0).cumsum() > 1000 * BUDGET
    )
    at_s = live.time_s[sold_out][0] - 200 if delivery == "asap" else MIDNIGHT_S + 85_500
    notices = replace(LATE, outage=Span(at_s, at_s + 600))
    result = replay(live, BUDGET, delivery=delivery, holds="expected", hold_s=300, notices=notices)
    assert 0.98 < result.spend / BUDGET < 1.01


def test_expected_holds_start_full_and_are_full_again_when_wins_fall_silent():
    inputs = replace(START, holds="expected", hold_s=1800)
    lost = outcomes(2000, OutcomeType.EXPIRED, delay_s=1800)
    won = outcomes(40, OutcomeType.WON, price_cpm=0.5, delay_s=10)
    first = step(None, inputs, PLAN, NOTHING)
    learnt = step(first.state, replace(inputs, now_s=MIDNIGHT_S + 300), PLAN, np.append(lost, won))
    silent = step(learnt.state, replace(inputs, now_s=MIDNIGHT_S + 600), PLAN, lost)
    assert first.rule.hold_share == silent.rule.hold_share == 1
    assert learnt.rule.hold_share < 0.02
    assert silent.rule.mu >= learnt.rule.mu


def test_values_far_above_every_price_do_not_let_one_bid_hold_the_budget():
    live = replace(only(LIVE, slice(None, None, 4)), value_cpm=np.full(2500, 9999.0))
    assert replay(live, 5, hold_s=600, notices=Notices(540, min_delay_s=540)).spend > 4.9


def test_traffic_in_pulses_is_not_taken_for_outages():
    live = markets.pulsed(LIVE, 5400, 1200)
    result = replay(live, BUDGET, plan=planned(markets.pulsed(HISTORY, 5400, 1200)))
    assert result.spend > 0.98 * BUDGET
    assert result.utility > 0.95 * knapsack(live, BUDGET).utility


def test_a_burst_at_the_very_start_is_bought_from():
    live = markets.with_opening_burst(np.random.default_rng(0), LIVE, 100)
    assert share(live, plan=PLAN) > 0.95


def test_paused_hours_and_the_catching_up_leave_the_next_day_alone():
    pause = Span(MIDNIGHT_S + 8 * 3600, MIDNIGHT_S + 20 * 3600)
    paused = replay(LIVE, BUDGET, plan=PLAN, pauses=[pause])
    assert paused.records[0].watched.tolist() == pytest.approx([1] * 8 + [0] * 12 + [1] * 4)
    tomorrow = period_between(MIDNIGHT_S + 86_400, MIDNIGHT_S + 2 * 86_400, UTC)
    for policy in ("resolve", "mirror_descent"):
        inputs = replace(START, now_s=tomorrow.start_s, period=tomorrow, policy=policy)
        mu = step(paused.state, inputs, PLAN, NOTHING).rule.mu
        assert mu == pytest.approx(opening_mu(PLAN), rel=0.15)
    assert paused.mu[-50] < 0.6 * opening_mu(PLAN)


def record_of(day_number, empty_hours=()):
    record = DayRecord(day_number, np.ones(24), np.full(24, 100.0))
    record.requests[list(empty_hours)] = 0
    record.revealed[:, 0], record.spend[:, 20] = record.requests, record.requests / 1000
    return record


@pytest.mark.parametrize(
    ("gaps", "is_empty"),
    [
        ([range(10, 14)], False),
        ([range(10, 24)], True),
        ([range(10, 24), ()], False),
        ([range(10, 14), range(10, 14)], True),
        ([range(0, 24, 2)], True),
    ],
    ids=["once", "to the day's end", "but not on another day", "every day", "every other hour"],
)
def test_hours_with_no_traffic_are_unknown_unless_they_are_the_pattern(gaps, is_empty):
    plan = plan_from_records([record_of(n + 1, gap) for n, gap in enumerate(gaps)], 8)
    assert plan.requests[24] == 0 if is_empty else plan.requests[24] > 40


@pytest.mark.parametrize("policy", POLICIES)
def test_a_daily_budget_that_becomes_a_total_at_the_same_rate_bids_as_before(policy):
    (on_plan,) = spend_curve(PLAN, START, np.array([MIDNIGHT_S + 43_200])).cumulative_spend
    noon = replace(START, now_s=MIDNIGHT_S + 43_200, policy=policy, spent=on_plan)
    known = PolicyState.resumed(step(None, noon, PLAN, NOTHING).state, noon)
    known.last_step.mu = opening_mu(PLAN)
    daily = step(known.to_bytes(), noon, PLAN, NOTHING)
    # Ten earlier days had ten times the budget, and five more are to come.
    flight = period_between(MIDNIGHT_S - 10 * 86_400, MIDNIGHT_S + 6 * 86_400, UTC)
    total = replace(noon, period=flight, budget=106 * BUDGET, spent=100 * BUDGET + on_plan)
    rule = step(daily.state, total, PLAN, NOTHING).rule
    assert rule.mu == pytest.approx(daily.rule.mu, rel=0.15)
    assert rule.participation == pytest.approx(daily.rule.participation, rel=0.15)


@pytest.mark.parametrize("max_bid_cpm", [0.9, 1.4])
def test_a_plan_knows_what_the_maximum_bid_puts_out_of_reach(max_bid_cpm):
    best = knapsack(only(HISTORY, HISTORY.price_cpm <= max_bid_cpm), 0.5).mu
    stored = Plan.from_bytes(PLAN.to_bytes())
    assert 1 + opening_mu(stored, budget=0.5, max_bid_cpm=max_bid_cpm) == pytest.approx(
        1 + best, rel=0.05
    )
    assert 1 + opening_mu(stored, budget=0.5) > 1.08 * (1 + best)


def test_a_week_of_trace_or_of_records_keeps_its_weekdays():
    sizes = [4000] * 5 + [1000] * 2
    trace = joined(*(day(n, n - 7, size) for n, size in enumerate(sizes)))
    records = [record_of(START.day - 7 + n) for n in range(7)]
    for record, size in zip(records, sizes, strict=True):
        record.requests *= size / 2400
    for plan in (planned(trace), plan_from_records(records, START.day + 2)):
        plan = Plan.from_bytes(plan.to_bytes())
        assert expected_traffic(plan, WEEK) == pytest.approx(sizes, rel=0.03)
        curve = spend_curve(plan, replace(START, period=WEEK), np.array([MIDNIGHT_S + 5 * 86_400]))
        assert curve.cumulative_spend[0] == pytest.approx(BUDGET * 20 / 22, rel=0.01)


def test_a_sampled_trace_is_scaled_up():
    sample = replace(only(HISTORY, slice(None, None, 4)), sample_rate=0.25)
    assert opening_mu(planned(sample)) == pytest.approx(opening_mu(PLAN), rel=0.1)


@pytest.mark.parametrize("bid_cpm", [HISTORY.value_cpm / 6, np.full(len(HISTORY), 1.0)])
def test_a_bidders_own_log_plans_like_the_full_trace(bid_cpm):
    plan = planned(markets.own_log(HISTORY, bid_cpm))
    assert 1 + opening_mu(plan) == pytest.approx(1 + opening_mu(PLAN), rel=0.07)


def test_a_log_with_no_win_still_makes_a_sound_plan():
    assert planned(markets.own_log(HISTORY, np.full(len(HISTORY), 1e-3))).is_sound


def test_even_delivery_of_a_fixed_price_deal_is_even_by_the_hour():
    deal = trace_of(hours(LIVE) * 3600, 3, 1)
    fixed = np.full(len(deal), AuctionType.FIXED_PRICE, np.uint8)
    result = replay(deal, BUDGET, plan=planned(deal), delivery="even", auctions=fixed)
    assert np.diff(spent_by(result, *range(25))) == pytest.approx([BUDGET / 24] * 24, rel=0.2)
