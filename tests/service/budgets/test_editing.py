import asyncio
import re

import pytest

from service.budgets import edit_history
from tests.harness import worker

FLIGHT = {"start": "2030-03-04T00:00:00Z", "end": "2030-03-08T00:00:00Z"}


async def keys_of_budgets(pacer):
    """The journal and the feed of changes outlive what they tell of."""
    keys = await pacer.redis("KEYS", "pacer:{*")
    return [key for key in keys if not re.search(rb"}:(journal|outbox|changes)\b", key)]


async def test_repeating_a_put_keeps_spend_holds_and_start(pacer):
    first = await pacer.put(daily_budget=10, delivery="asap")
    await pacer.win()
    await pacer.bid("open")
    pacer.travel(30)
    again = await pacer.put(daily_budget=10, delivery="asap")
    assert (again["start"], again["period"]["remaining"]) == (first["start"], 8)
    assert await pacer.win("open") == "booked"


async def test_a_patch_changes_only_what_it_names(pacer):
    parts = [{"days": ["mon"], "start": "01:00", "end": "23:00"}]
    before = await pacer.put(
        daily_budget="10.000000001", timezone="Asia/Tokyo", max_bid_cpm=3, dayparts=parts, name="N"
    )
    after = await pacer.patch(hold_seconds=5, max_bid_cpm=None)
    changed = {key for key in before if before[key] != after[key]} - {"planned_spend", "mu"}
    assert changed == {"hold_seconds", "max_bid_cpm"}


async def test_patches_from_two_hosts_at_once_all_land(pacer, redis_url):
    await pacer.put(daily_budget=10)
    changes = {"name": "n", "hold_seconds": 7, "max_bid_cpm": 3, "daily_budget": 5, "paused": True}
    async with worker(redis_url) as other:
        hosts = zip([pacer, other] * 3, changes.items(), strict=False)
        await asyncio.gather(*(host.patch(**{key: value}) for host, (key, value) in hosts))
    assert changes.items() <= (await pacer.get()).items()


async def test_pausing_stops_bids_at_once_and_still_books_wins(pacer):
    await pacer.put(daily_budget=10)
    await pacer.bid("a")
    await pacer.patch(paused=True)
    assert (await pacer.bid())["reason"] == "paused"
    assert await pacer.win("a", 1) == "booked"
    await pacer.patch(paused=False)
    assert (await pacer.bid())["bid_cpm"] > 0


@pytest.mark.parametrize(
    ("settings", "cut"),
    [
        ({"daily_budget": 10}, {"daily_budget": 6}),
        ({"total_budget": 10, **FLIGHT}, {"total_budget": 6}),
        ({"daily_budget": 10, "total_budget": 28, **FLIGHT}, {"total_budget": 16.8}),
    ],
)
async def test_a_budget_cut_by_40_percent_while_above_spend_keeps_serving(pacer, settings, cut):
    await pacer.put(**settings)
    await pacer.win(price_cpm=5000)
    assert (await pacer.patch(**cut))["status"] == "active"
    assert (await pacer.bid())["bid_cpm"] > 0


async def test_a_cut_below_spend_stops_bidding_and_says_why(pacer):
    await pacer.put(daily_budget=10)
    await pacer.win(price_cpm=5000)
    campaign = await pacer.patch(daily_budget=4)
    assert campaign["status"] == (await pacer.bid())["reason"] == "budget_exhausted"
    assert "1 USD above the budget" in campaign["status_detail"]
    assert (await pacer.patch(daily_budget=7))["period"]["remaining"] == 2


@pytest.mark.parametrize("total", [{}, {"total_budget": 4, **FLIGHT}])
async def test_no_edit_hands_out_a_days_budget_twice(pacer, total):
    await pacer.put(daily_budget=1, **total)
    await pacer.win()
    edits = [
        *({"timezone": zone} for zone in ("Pacific/Kiritimati", "Pacific/Pago_Pago", "UTC")),
        {"policy": "ftrl"},
        {"auction": "first_price"},
        {"start": "2030-03-06T00:00:00Z"},
        {"start": "2030-03-01T00:00:00Z"},
        {"end": "2030-03-03T00:00:00Z"},
        {"end": "2030-03-09T00:00:00Z"},
        {"daily_budget": None, "total_budget": 1},
        {"daily_budget": 1, "total_budget": None},
    ]
    for edit in edits:
        await pacer.patch(**edit)
        assert (await pacer.bid())["bid_cpm"] is None, edit
    assert await pacer.spent_by_day() == {"2030-03-04": 1}


async def test_repeated_edits_do_not_grow_a_days_share(pacer):
    await pacer.put(daily_budget=50, total_budget=100, **FLIGHT)
    await pacer.win(price_cpm=25_000)
    for i in range(3):
        assert (await pacer.patch(name=str(i)))["period"]["remaining"] == 0


async def test_moving_west_just_after_midnight_does_not_repeat_the_date(pacer):
    pacer.travel_to("2030-03-05T00:30:00Z")
    await pacer.put(daily_budget=1)
    await pacer.win()
    moved = await pacer.patch(timezone="America/New_York")
    assert moved["period"]["end"] == "2030-03-06T00:00:00-05:00"
    pacer.travel_to("2030-03-05T00:00:01-05:00")
    assert (await pacer.bid())["reason"] == "budget_exhausted"


async def test_currency_is_fixed_once_money_has_moved(pacer):
    await pacer.put(daily_budget=10)
    await pacer.patch(currency="EUR")
    await pacer.win()
    assert (await pacer.http.patch("/v1/campaigns/c", json={"currency": "JPY"})).status_code == 422


async def test_removal_leaves_no_key_behind(pacer):
    await pacer.put(daily_budget=10, name="n")
    await pacer.bid()
    await pacer.win()
    await pacer.runtime.stepper.finish()
    await pacer.ok("DELETE", "/v1/campaigns/c")
    assert await keys_of_budgets(pacer) == []
    bid = {"campaign_id": "c", "auction_id": "a", "value_cpm": 1}
    assert (await pacer.http.post("/v1/bid", json=bid)).status_code == 404
    assert (await pacer.http.delete("/v1/campaigns/c")).status_code == 404


async def test_the_list_is_paged_by_id(pacer):
    for name in "edcba":
        await pacer.put(name, daily_budget=1)
    pages, after = [], {}
    while not pages or after["after"]:
        page = await pacer.ok("GET", "/v1/campaigns", params={"limit": 2, **after})
        pages.append([campaign["id"] for campaign in page["campaigns"]])
        after = {"after": page["next"]}
    assert pages == [["a", "b"], ["c", "d"], ["e"]]


async def test_the_latest_edits_are_kept_with_their_old_and_new_values(pacer, monkeypatch):
    monkeypatch.setattr(edit_history, "MOST_EDITS", 2)
    await pacer.put(daily_budget=10)
    await pacer.patch(name="forgotten")
    await pacer.patch(daily_budget=12.5, paused=False)
    pacer.travel(3600)
    for _ in range(2):
        await pacer.put(daily_budget=12.5)
    newest, older = (await pacer.ok("GET", "/v1/campaigns/c/changes"))["changes"]
    assert newest["time"].startswith("2030-03-04T13:00")
    assert newest["fields"] == {"name": {"old": "forgotten", "new": None}}
    assert older["fields"] == {"daily_budget": {"old": 10, "new": 12.5}}


async def test_a_day_counts_its_requests_and_bids(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    for auction in "ab":
        await pacer.bid(auction)
    await pacer.bid(floor_cpm=2000)
    await pacer.win("a")
    pacer.travel(86_400)
    day, _ = (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"]
    assert (day["requests"], day["bids"], day["wins"]) == (3, 2, 1)
