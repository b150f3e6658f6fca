import csv
import re

import numpy as np
import pytest

from pacing_core.backtest.replay import UTC
from pacing_core.pacing.plan import plan_from_trace
from pacing_core.traces.trace import Trace
from service.budgets.advance import Edit
from service.budgets.snapshot import PlanInfo
from service.demo.traffic import simulate_day
from service.ledger.keys import BudgetRef, Keys
from tests.harness import NOON, run_auctions

# From noon to midnight the plan spends 10 an hour.
EVEN = {"daily_budget": 120, "delivery": "even"}


async def step(pacer, campaign="c"):
    await pacer.runtime.stepper.finish()
    await pacer.runtime.budgets.step(await pacer.runtime.budgets.find("campaign", campaign))


async def spend_by_hour(pacer, amounts):
    for amount in amounts:
        pacer.travel(3600)
        if amount:
            await pacer.win(price_cpm=1000 * amount)
        await step(pacer)


async def shown(pacer):
    return await pacer.ok("GET", "/internal/campaigns/c")


async def test_the_broken_come_first_then_the_furthest_from_plan(pacer):
    spends = {"near": 61, "behind": 20, "ahead": 80, "over": 121, "paused": 1, "lost": 60}
    for name in spends:
        await pacer.put(name, **EVEN, paused=name == "paused")
    pacer.travel(6 * 3600)
    for name, amount in spends.items():
        await pacer.win(campaign=name, price_cpm=1000 * amount)
        await step(pacer, name)
    await pacer.redis("DEL", Keys().ledger(BudgetRef("campaign", "lost")))
    rows = (await pacer.ok("GET", "/internal/campaigns"))["rows"]
    assert [(row["id"], row["health"]) for row in rows] == [
        ("lost", "broken"),
        ("over", "broken"),
        ("behind", "off_plan"),
        ("ahead", "off_plan"),
        ("near", "fine"),
        ("paused", "idle"),
    ]
    assert rows[2]["off_plan"] == pytest.approx(-40 / 120, abs=0.001)


async def listed(pacer, **query):
    rows = (await pacer.ok("GET", "/internal/campaigns", params=query))["rows"]
    return [row["id"] for row in rows]


async def test_a_paused_campaign_is_forecast_to_spend_no_more(pacer):
    await pacer.put(**EVEN)
    await spend_by_hour(pacer, [10, 10])
    await pacer.patch(paused=True)
    campaign = await shown(pacer)
    assert (campaign["curves"]["forecast"][-1], campaign["why"]) == (20, "Paused.")


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"start": "2030-04-01T00:00:00Z"}, "still ahead"),
        ({"end": "2030-03-04T12:30:00Z"}, "has passed"),
        ({"dayparts": [{"days": ["sun"], "start": "01:00", "end": "02:00"}]}, "active hours"),
        ({"daily_budget": 0}, "is spent"),
    ],
)
async def test_a_campaign_with_nothing_to_draw_still_says_why(pacer, settings, why):
    await pacer.put(**EVEN | settings)
    await spend_by_hour(pacer, [0])
    campaign = await shown(pacer)
    assert why in campaign["why"] and campaign["curves"]["forecast"][-1] == 0


async def test_the_reason_for_being_behind_follows_the_evidence(pacer):
    await pacer.put(**EVEN, hold_seconds=600)
    assert (await shown(pacer))["verdict"] == "No requests"
    await spend_by_hour(pacer, [0, 0])
    (row,) = (await pacer.ok("GET", "/internal/campaigns"))["rows"]
    assert row["why"].startswith("No bid request has come since 12:00 on 4 Mar")
    await pacer.bid("lost", value_cpm=1)
    await pacer.lose("lost")
    assert "None of today's 1 bids has won" in (await shown(pacer))["why"]
    await pacer.bid("open", value_cpm=25_000)
    assert "25.00 USD is held for bids" in (await shown(pacer))["why"]
    await pacer.lose("open")  # or its expiry would be the last that was heard
    await step(pacer)
    await spend_by_hour(pacer, [0, 0, 0])
    assert "no request for 3 hours" in (await shown(pacer))["why"]


async def play_until_evening(pacer, traffic=1.0, prices=1.0, budget=6, **settings):
    """With a plan from a usual day, on which about 7 could be spent."""
    rng = np.random.default_rng(0)
    pacer.travel_to("2030-03-04T00:00:00+00:00")
    await pacer.put(daily_budget=budget, **settings)
    plan = plan_from_trace(simulate_day(rng, 5000), "clock", UTC)
    info = PlanInfo(source="upload", fit="clock", rows=5000, made_at=NOON)
    edit = Edit(fields={"plan": plan.to_bytes(), "plan_info": info.to_stored()})
    await pacer.runtime.budgets.update(
        await pacer.runtime.budgets.find("campaign", "c"), lambda _: edit
    )
    day = simulate_day(rng, round(5000 * traffic))
    rows = slice(round(0.7 * len(day)))
    await run_auctions(
        pacer, Trace(day.time_s[rows], day.value_cpm[rows], prices * day.price_cpm[rows])
    )
    return await shown(pacer)


async def test_a_fall_in_traffic_is_named_with_its_size(pacer):
    campaign = await play_until_evening(pacer, traffic=0.6)
    assert 35 <= int(re.match(r"Traffic is (\d+)% below", campaign["why"])[1]) <= 45
    today = campaign["days"][0]
    assert today["requests"] == today["bids"] == 2100 > today["wins"] > 0
    curves, spent = campaign["curves"], today["spent"]
    assert curves["forecast"][-1] == pytest.approx(
        spent / 0.7, rel=0.1
    )  # 70% of the day's requests
    assert len(set(map(len, curves.values()))) == 1


async def test_a_new_plan_is_taken_neither_for_a_pause_nor_for_a_usual_market(pacer):
    await play_until_evening(pacer, traffic=0.6)
    await pacer.patch(max_bid_cpm=500)  # the policy compares with the plan afresh
    await run_auctions(pacer, simulate_day(np.random.default_rng(1), 1))
    await step(pacer)
    assert (await shown(pacer))["why"].startswith("There is too little yet to compare")


async def test_a_pause_and_a_late_first_request_are_named(pacer):
    await pacer.put(**EVEN)
    await spend_by_hour(pacer, [0, 0, 0, 0])
    await pacer.bid("a", value_cpm=5)
    await pacer.win("a", price_cpm=1)
    await pacer.patch(paused=True)
    pacer.travel(7200)
    await pacer.patch(paused=False)
    await pacer.bid("b", value_cpm=5)
    await pacer.lose("b")
    campaign = await shown(pacer)
    assert campaign["why"].startswith("It or its account was paused for 2 hours today.")
    assert campaign["notes"] == ["Its first request today came only at 16:00 on 4 Mar."]


async def test_a_binding_target_is_named_and_is_not_trouble_until_requests_stop(pacer):
    campaign = await play_until_evening(pacer, objective="value", target_roas=5)
    assert (campaign["verdict"], campaign["health"]) == ("Target binds", "fine")
    assert "would miss its target return of 5," in campaign["why"]
    assert await listed(pacer, status="target_binds") == ["c"]
    assert await listed(pacer, status="behind") == []
    most = campaign["other_budgets"][-1]
    assert most["spend"] < 6 < most["budget"]

    await pacer.put("fine", daily_budget=0.001, start="2030-03-05T00:00:00Z")
    await step(pacer)
    await spend_by_hour(pacer, [0] * 4)
    first = (await pacer.ok("GET", "/internal/campaigns"))["rows"][0]
    assert (first["id"], first["health"]) == ("c", "off_plan")
    assert first["why"].startswith("It has had no request for 4 hours.")


async def test_conversions_say_what_a_request_needs_and_what_one_is_bid(pacer):
    await pacer.put(daily_budget=1000, objective="conversions", target_cpa=2)
    campaign = await shown(pacer)
    assert campaign["why"].endswith("asks for it, with a conversion_rate.")
    assert campaign["other_budgets"] == []
    await pacer.bid("a", value_cpm=None, conversion_rate=0.001)
    await pacer.win("a", price_cpm=0.001)
    await step(pacer)
    why = (await shown(pacer))["why"]
    assert "target cost per action of 2.00 USD" in why
    assert "Bids are now 2.00 USD for each predicted conversion" in why


async def test_an_account_that_its_campaigns_do_not_fill_is_not_behind(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 5000})
    await pacer.put(**EVEN, account="a")
    await spend_by_hour(pacer, [10] * 3)
    await pacer.runtime.budgets.step(BudgetRef("account", "a"))
    (row,) = (await pacer.ok("GET", "/internal/accounts"))["rows"]
    assert (row["verdict"], row["health"]) == ("Has room", "fine")


async def test_a_rise_in_prices_is_told_from_a_fall_in_traffic(pacer):
    campaign = await play_until_evening(pacer, prices=5)
    assert re.match(r"Prices are higher .* \d+% less", campaign["why"])
    assert "Traffic" not in str(campaign["notes"])


async def test_a_maximum_bid_is_named(pacer):
    await pacer.put(**EVEN, max_bid_cpm=2)
    pacer.travel(7200)
    await pacer.bid("a", value_cpm=5)
    await pacer.win("a", price_cpm=1)
    campaign = await shown(pacer)
    assert "Bids are capped at a CPM of 2.00 USD" in campaign["why"]


async def test_a_raised_budget_is_named(pacer):
    await pacer.put(**EVEN)
    await spend_by_hour(pacer, [10, 10])
    await pacer.patch(daily_budget=600)
    assert "raised from 120.00 to 600.00 USD at 14:00" in (await shown(pacer))["why"]


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"daily_budget": 500}, "Today's budget is the daily budget of 500.00 USD."),
        (
            {"daily_budget": 500, "total_budget": 9000, "end": "2030-06-01T00:00:00Z"},
            "total budget of 9,000.00 USD. The 9,000.00 that was left has to last 89",
        ),
        ({"weekly_budget": 70}, "to last 7 days, to 10 Mar 2030"),
        (
            {"daily_budget": 500, "total_budget": 30},
            "30.00 is all that is left of the total budget",
        ),
        ({"daily_budget": 500, "prorate_first_day": True}, "for the hours since it started"),
        ({"total_budget": 5, "end": "2030-06-01T00:00:00Z"}, "paced as one period"),
    ],
)
async def test_the_days_budget_is_explained(pacer, settings, note):
    await pacer.put(**settings)
    assert note in (await shown(pacer))["budget_note"]


async def test_a_start_before_its_creation_is_not_taken_for_a_pause(pacer):
    await pacer.put(**EVEN, start="2030-03-01T00:00:00Z")
    await pacer.bid("a", value_cpm=5)
    await pacer.win("a", price_cpm=1)
    await step(pacer)
    campaign = await shown(pacer)
    assert campaign["why"].startswith("Its first request today came only at 12:00")
    assert "paused" not in campaign["why"] + str(campaign["notes"])


async def test_one_that_is_ahead_is_not_starved_by_holds(pacer):
    await pacer.put(**EVEN)
    await spend_by_hour(pacer, [117])
    await pacer.redis("HSET", Keys().ledger(BudgetRef("campaign", "c")), "starved_by_holds", 1)
    assert (await shown(pacer))["verdict"].endswith("ahead")


@pytest.mark.parametrize(
    ("floor_cpm", "cause", "other"), [(0, "money was held", "floors"), (10**6, "floors", "money")]
)
async def test_a_refusal_for_money_is_told_from_one_for_the_floor(pacer, floor_cpm, cause, other):
    await pacer.put(**EVEN, max_bid_cpm=500_000)
    pacer.travel(7200)
    for auction in "abcdef":
        await pacer.bid(auction, value_cpm=200_000, floor_cpm=floor_cpm)
    await pacer.lose("a")
    await step(pacer)
    campaign = await shown(pacer)
    said = campaign["why"] + str(campaign["notes"])
    assert cause in said and other not in said


async def test_outside_its_hours_one_with_no_request_still_gets_that_cause(pacer):
    await pacer.put(**EVEN, dayparts=[{"start": "12:00", "end": "14:00"}])
    pacer.travel(3 * 3600)
    (row,) = (await pacer.ok("GET", "/internal/campaigns"))["rows"]
    assert row["why"].startswith("Outside the active hours. No bid request has come since 12:00")
    assert row["verdict"] == "100.0% behind"


async def test_the_page_its_export_and_the_api_count_alike_before_a_step(pacer):
    await pacer.put(**EVEN)
    await pacer.bid("first", value_cpm=5)
    await pacer.lose("first")
    await step(pacer)
    for auction in "abc":
        await pacer.bid(auction, value_cpm=5)
        await pacer.win(auction, price_cpm=2)
    await pacer.ok("PUT", "/v1/campaigns/c/corrections/x", {"date": "2030-03-04", "amount": 0.1})
    day = (await shown(pacer))["days"][0]
    assert [day] == (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"]
    export = await pacer.http.get("/internal/campaigns/c/days")
    (row,) = csv.DictReader(export.text.splitlines())
    assert (day["bids"], row["bids"], row["win_rate"], row["cpm"]) == (4, "4", "0.75", "2")


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (
            {"start": "2030-03-05T00:00:00Z"},
            "start is in the future, so bidding will stop until",
        ),
        ({"end": "2030-03-04T12:30:00Z"}, "end is in the past"),
        ({"weekly_budget": 9}, "10.00 USD is spent already, against a weekly budget of 9.00"),
        ({"paused": True}, "paused, so bidding will stop"),
        ({"dayparts": [{"start": "18:00", "end": "20:00"}]}, "stop until 18:00 on 4 Mar 2030"),
        (
            {"dayparts": [{"start": "08:00", "end": "09:00"}], "end": "2030-03-05T00:00:00Z"},
            "None of its active hours falls in the rest of the flight",
        ),
        ({"billing": "click"}, "unless the ad server sends click_rate"),
        ({"timezone": "Pacific/Auckland", "daily_budget": 11, "name": "n"}, None),
    ],
)
async def test_a_review_warns_of_just_what_will_stop_the_bidding(pacer, changes, warning):
    await pacer.put(**EVEN)
    await spend_by_hour(pacer, [10])
    review = await pacer.ok("POST", "/internal/campaigns/c/review", {"changes": changes})
    assert review["changed"] == list(changes)
    assert [warning in text for text in review["warnings"]] == ([True] if warning else [])
    assert (await pacer.ok("GET", "/v1/campaigns/c/changes"))["changes"] == []
    await pacer.patch(**changes)
    bid = await pacer.http.post(
        "/v1/bid", json={"campaign_id": "c", "auction_id": "a", "value_cpm": 5}
    )
    assert bool(bid.json().get("bid_cpm")) == (warning is None)


async def test_files_come_with_a_strict_policy_and_only_from_their_folder(pacer):
    page = await pacer.http.get("/")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    for path in ("/static/routes.py", "/static/..%2Froutes.py"):
        assert (await pacer.http.get(path)).status_code == 404
    paths = (await pacer.ok("GET", "/openapi.json"))["paths"]
    assert not [path for path in paths if path.startswith(("/internal", "/static"))]
