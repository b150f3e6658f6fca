from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
import redis

from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.replay import replay
from pacing_core.pacing.bid_rule import BLIND_SHADING, Exploration, shade
from pacing_core.pacing.plan.ladder import Ladder
from tests.pacing_core.markets import LIVE, PLAN, hours, planned, repriced, share

FIRST_PRICE = {"auction": "first_price"}
AMPLE = 1000


def on_floors(trace):
    """Most real prices sit on a few floors, which is where shading beats a multiplier."""
    return replace(trace, price_cpm=3.0 ** np.round(np.log(trace.price_cpm) / np.log(3)))


def test_against_evenly_spread_prices_the_best_bid_is_half_the_worth():
    price_cpm = np.linspace(0.001, 10, 10_000)
    ladder = Ladder.from_prices(np.full_like(price_cpm, 5), price_cpm)
    (table,) = ladder.tables(ladder.chance[None], 0, Exploration(0, 0, 0))
    bids = shade(table, np.array([2.0, 8, 100]), np.ones(3))
    assert bids == pytest.approx([1, 4, 10], rel=0.06)
    assert shade(table, np.array([1e5]), np.ones(1)) > 20  # too valuable to trust the curve's end


@pytest.mark.parametrize(
    ("factor", "notices"),
    [(0.7, Notices()), (1.3, Notices(30, losses=False)), (0.7, Notices(prices=True))],
)
def test_shading_beats_the_best_multiplier_after_prices_move(factor, notices):
    live, plan = repriced(on_floors(LIVE), factor), planned(on_floors(LIVE))
    assert share(live, 3, plan=plan, notices=notices, **FIRST_PRICE) > 1.15


def test_one_floor_that_rises_a_little_is_followed():
    history = on_floors(LIVE)
    live = repriced(history, np.where(history.price_cpm == 1, 1.05, 1))
    assert share(live, 3, plan=planned(history), **FIRST_PRICE) > 1.15


def test_a_fall_in_prices_is_noticed_though_every_bid_already_wins():
    steady = replace(LIVE, value_cpm=np.full(len(LIVE), 10.0), price_cpm=np.full(len(LIVE), 2.0))
    live = repriced(steady, np.where(hours(steady) < 6, 1, 0.6))
    result = replay(live, AMPLE, plan=planned(steady), **FIRST_PRICE)
    assert result.wins > 0.9 * len(live)
    assert result.spend / result.wins * 1000 < 1.5


def test_it_works_with_no_trace():
    assert share(LIVE, **FIRST_PRICE) > 0.95


def test_prices_that_follow_values_closely_are_followed():
    rng = np.random.default_rng(0)
    value_cpm = rng.lognormal(1, 1, len(LIVE))
    price_cpm = value_cpm * rng.lognormal(-0.8, 0.3, len(LIVE))
    live = replace(LIVE, value_cpm=value_cpm, price_cpm=price_cpm)
    assert share(live, 3, plan=planned(live), **FIRST_PRICE) > 0.98


def test_segments_pay_where_they_differ_and_cost_nothing_where_they_do_not():
    rng = np.random.default_rng(0)
    segments = rng.integers(1, 4, len(LIVE)).astype(np.uint8)
    live = replace(LIVE, price_cpm=0.1 * 3.0**segments * rng.lognormal(0, 0.2, len(LIVE)))
    pooled = share(live, AMPLE, **FIRST_PRICE)
    assert share(live, AMPLE, segments=segments, **FIRST_PRICE) > 1.05 * pooled
    pooled = share(LIVE, plan=PLAN, **FIRST_PRICE)
    assert share(LIVE, plan=PLAN, segments=segments, **FIRST_PRICE) > 0.99 * pooled


def test_the_ledgers_lua_bids_as_numpy_does(redis_url):
    module = files("service.ledger").joinpath("lua/bid_rule.lua").read_text()
    script = f"""
    local bid_rule, bids = (function() {module} end)(), {{}}
    for i = 2, #ARGV, 2 do
      local nanos = bid_rule.shade(ARGV[1], tonumber(ARGV[i]), tonumber(ARGV[i + 1]))
      bids[i / 2] = string.format('%.17g', nanos)
    end
    return bids"""
    rng = np.random.default_rng(0)
    worth_nanos = np.concatenate([[1, 1e15], np.ceil(rng.lognormal(0, 3, 500) * 1e6)])
    draw = rng.random(len(worth_nanos))
    (learned,) = PLAN.ladder.tables(PLAN.ladder.chance[None], 2, Exploration(0.3, -0.25, 0.1))
    with redis.Redis.from_url(redis_url) as server:
        for table in (learned, BLIND_SHADING):
            bids = server.eval(
                script, 0, table, *np.column_stack([worth_nanos, draw]).ravel().tolist()
            )
            expected = shade(table, worth_nanos / 1e6, draw) * 1e6
            assert list(map(float, bids)) == pytest.approx(expected, rel=1e-12, abs=1)
