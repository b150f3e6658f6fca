import numpy as np

from benchmarks.shared_market import Size, run, table
from tests.harness import worker

# No usual day is like this one, so only what the service has seen can foretell it.
LATE_RUSH = np.array([1.0] * 18 + [12] * 6)


async def test_new_campaigns_do_well_once_the_service_has_seen_a_day(redis_url):
    size = Size(campaigns=3, days=2, auctions=900, tick_s=900, by_hour=LATE_RUSH, is_renewed=True)
    first, second = results = await run(redis_url, "impressions", size, seed=0)
    assert all(0.95 < result.spent <= 1 for result in first + second)
    unprepared, prepared = np.mean([[r.of_best_response for r in day] for day in results], axis=1)
    assert prepared > max(unprepared + 0.1, 0.75)
    assert f"| 16 | {first[-1].spent:.2%} |" in table("impressions", size, results)
    async with worker(redis_url, key_prefix="impressions-0") as pacer:
        pacer.travel_to("2040-03-07T02:00:00+00:00")
        assert (await pacer.get("c4"))["plan"]["source"] == "record"  # as under `pacer serve`


async def test_a_market_with_wrong_click_rates_spends_its_budgets_and_no_more(redis_url):
    size = Size(campaigns=3, days=1, auctions=900, tick_s=1200)
    (day,) = await run(redis_url, "clicks-half", size, seed=0)
    # The largest pays only the floor once the others have run out, so it may be left with more.
    assert all(0.7 < result.spent <= 1 and result.clicks for result in day)
