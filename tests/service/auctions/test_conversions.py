import asyncio

import pytest


async def convert(pacer, conversion_id, campaign="c", **more):
    body = {"campaign_id": campaign, "conversion_id": conversion_id, **more}
    return (await pacer.ok("POST", "/v1/conversion", body))["status"]


async def test_a_conversion_counts_once_on_the_day_of_its_impression(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 100})
    await pacer.put(daily_budget=100, objective="value", account="a")
    await pacer.win(price_cpm=10_000)
    pacer.travel(86_400)
    late = {"value": 25, "auction_at": "2030-03-04T12:00:00Z"}
    statuses = await asyncio.gather(*(convert(pacer, "order", **late) for _ in range(3)))
    assert sorted(statuses) == ["counted", "duplicate", "duplicate"]
    assert await convert(pacer, "undated") == "counted"
    for path in ("campaigns/c", "accounts/a"):
        days = (await pacer.ok("GET", f"/v1/{path}/spend"))["days"]
        assert [
            [day[name] for name in ("conversions", "value", "cpa", "roas")] for day in days
        ] == [
            [1, 25, 10, 2.5],
            [1, 0, 0, None],
        ]
    csv = (await pacer.http.get("/v1/campaigns/c/spend?format=csv")).text.splitlines()
    assert csv[0].endswith(",currency,conversions,value,cpa,roas")
    assert csv[1].endswith(",USD,1,25,10.0,2.5")


async def test_a_refund_lowers_the_value_once_and_counts_no_conversion(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 100})
    await pacer.put(daily_budget=100, objective="value", account="a")
    assert await convert(pacer, "order", value=25) == "counted"
    statuses = [await convert(pacer, "order", value=-10) for _ in range(2)]
    assert statuses == ["counted", "duplicate"]
    pacer.travel(86_400)
    assert await convert(pacer, "the-rest", value="-15.000000001") == "counted"
    for path in ("campaigns/c", "accounts/a"):
        days = (await pacer.ok("GET", f"/v1/{path}/spend"))["days"]
        assert [(day["conversions"], day["value"]) for day in days] == [(1, 15), (0, -15.000000001)]


async def test_a_test_conversion_leaves_nothing_and_null_means_not_given(pacer):
    await pacer.put(daily_budget=100)
    assert await convert(pacer, "order", value=25, test=True) == "ignored"
    assert await convert(pacer, "order", value=None, auction_at=None, test=None) == "counted"
    (day,) = (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"]
    assert (day["conversions"], day["value"]) == (1, 0)


async def test_one_bad_conversion_of_a_batch_fails_no_other(pacer):
    await pacer.put(daily_budget=100)
    batch = [
        {"campaign_id": "c", "conversion_id": "1"},
        {"campaign_id": "c", "conversion_id": "2", "auction_at": "2031-01-01T00:00:00Z"},
        {"campaign_id": "nobody", "conversion_id": "3"},
        {"campaign_id": "c", "conversion_id": "4", "value": "much"},
        {"campaign_id": "c", "conversion_id": "1"},
        {"campaign_id": "c", "conversion_id": "5", "auction_at": "2020-01-01T00:00:00Z"},
    ]
    replies = await pacer.ok("POST", "/v1/conversion/batch", batch)
    assert [reply.get("error", reply)["status"] for reply in replies] == [
        *("counted", 422, 404, 422, "duplicate", "counted")
    ]
    assert (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"][0]["conversions"] == 2


async def test_a_campaign_made_anew_knows_none_of_the_old_ones_conversions(pacer):
    for _ in range(2):
        await pacer.put(daily_budget=100)
        assert await convert(pacer, "order") == "counted"
        await pacer.ok("DELETE", "/v1/campaigns/c")
    assert not await pacer.redis("KEYS", "*conversions*")


@pytest.mark.parametrize(("conversions", "least", "most"), [(0, 1, 1), (1, 0.8, 1.2), (400, 2, 20)])
async def test_conversions_correct_the_predictions_but_a_few_do_not(
    pacer, conversions, least, most
):
    await pacer.put(daily_budget=1000, objective="conversions", target_cpa=2)
    ids = [{"campaign_id": "c", "auction_id": str(i)} for i in range(100)]
    await pacer.ok("POST", "/v1/bid/batch", [i | {"conversion_rate": 0.1} for i in ids])
    await pacer.ok("POST", "/v1/spend/batch", [i | {"won": True, "price_cpm": 100} for i in ids])
    await pacer.runtime.stepper.finish()
    pacer.travel(1800)
    for number in range(conversions):
        await convert(pacer, str(number))
    await pacer.runtime.stepper.step_due()
    assert least <= (await pacer.get())["prediction_ratio"] <= most
