import pytest

from benchmarks.shared_market import Size, run, table
from tests.harness import worker

SMALL = Size(campaigns=3, days=1, auctions=900, tick_s=1200)


@pytest.mark.parametrize("market", ["impressions", "clicks-half"])
async def test_a_small_market_spends_its_budgets_and_no_more(redis_url, market):
    (day,) = results = await run(redis_url, market, SMALL, seed=0)
    for result in day:
        assert 0.7 < result.spent <= 1
        assert (result.clicks > 0) == (market != "impressions")
        assert result.clicks or 0 < result.of_best_response <= 1
    assert f"| 16 | {day[-1].spent:.2%} |" in table(market, SMALL, results)
    async with worker(redis_url, key_prefix=f"{market}-0") as pacer:
        pacer.travel_to("2040-03-06T02:00:00+00:00")
        assert (await pacer.get("c1"))["plan"]["source"] == "record"  # as under `pacer serve`
