"""Deals and first-price sales through the routes, on small markets."""

from dataclasses import replace

import numpy as np

from benchmarks import markets
from benchmarks.deals import Flight, run
from benchmarks.first_price import sold

DAY = markets.day(np.random.default_rng(7), auctions=600)
SMALL = Flight(days=2, auctions=1200, tick_s=3600)


async def test_a_deal_is_delivered_from_what_the_auction_wants_least(redis_url):
    (delivered,), revenue, warned_on_days = await run(redis_url, SMALL, seed=7)
    assert 0.99 <= delivered <= 1
    assert revenue > 0.93  # a third that is taken at random leaves about 0.78
    assert not warned_on_days


async def test_a_deal_that_is_owed_more_than_there_is_says_so_before_its_end(redis_url):
    result = await run(redis_url, replace(SMALL, owed=(3,), auctions=300), seed=7)
    assert result.warned_on_days[0] == 1
    assert result.delivered[0] > 0.3


async def test_alone_in_first_price_sales_bids_stop_rising_once_they_win_everything(redis_url):
    result = await sold(redis_url, DAY, has_rival=False, tick_s=1200)
    assert result.share > 0.9
    assert result.mean_price_cpm < 4


async def test_a_target_is_met_in_first_price_sales(redis_url):
    day = replace(DAY, value_cpm=4 * DAY.value_cpm)
    result = await sold(redis_url, day, has_rival=True, tick_s=1200, target_roas=4)
    assert result.share > 0.5
    assert result.return_on_spend > 0.99 * 4
