"""Searching, filtering and sorting, by the index."""

from dataclasses import replace

import pytest

from service.budgets.listing import Listing
from service.budgets.selection import Selection
from service.ledger.keys import BudgetRef
from tests.service.store.test_formats import opened  # noqa: F401

ROWS = "pacer:{index}:%s:rows"
# From noon to midnight the plan spends 10 an hour.
EVEN = {"daily_budget": 120, "delivery": "even"}


async def listed(pacer, kind="campaign", **query):
    rows = (await pacer.ok("GET", f"/internal/{kind}s", params=query))["rows"]
    return [row["id"] for row in rows]


async def test_search_filters_and_sorting_cover_many_trips_of_rows(pacer):
    await pacer.put(**EVEN)
    store, ids = pacer.runtime.budgets, [f"C{number:04}" for number in range(3000)]
    model = await store.read(BudgetRef("campaign", "c"))
    await pacer.ok("DELETE", "/v1/campaigns/c")

    def row(number):
        name = "Große [*] Sale" if number == 7 else None
        settings = model.settings.model_copy(update={"name": name}).model_dump_json()
        allowance = model.fields["allowance"].replace(b"120000000000", b"%d" % (1 + number))
        ref = BudgetRef("campaign", ids[number], f"a{number % 30}")
        fields = {"settings": settings.encode(), "allowance": allowance}
        return Listing.of(replace(model, ref=ref, fields=model.fields | fields)).row

    async with pacer.runtime.link.session() as redis:
        await redis.hset(ROWS % "campaign", mapping={id: row(n) for n, id in enumerate(ids)})

    async def find(offset=0, **selection):
        return (await store.ranking.page(offset, 50, Selection(**selection)))[:2]

    assert await find(2950) == (ids[2950:], 3000)
    assert await find(1520, q="c", sort="budget") == (ids[1479:1429:-1], 3000)
    assert await find(q="GROSSE") == await find(q="*") == await find(q="c0007") == (["C0007"], 1)
    assert await find(50, account="a5", sort="budget", reverse=True) == (ids[1505::30], 100)
    assert (await find(sort="name", reverse=True))[0][:2] == ["C0007", "C2999"]
    assert await find(3000) == ([], 3000)


async def test_a_campaign_falls_behind_in_the_list_with_no_step(pacer):
    await pacer.put("idle", **EVEN)
    await pacer.put("paused", **EVEN, paused=True)
    assert await listed(pacer, status="behind") == []
    pacer.travel(6 * 3600)
    (row,) = (await pacer.ok("GET", "/internal/campaigns?status=behind"))["rows"]
    assert (row["id"], row["off_plan"]) == ("idle", pytest.approx(-0.5, abs=0.01))
    assert (await pacer.get("idle"))["planned_spend"] == pytest.approx(60, abs=1)


@pytest.mark.parametrize(
    ("settings", "before", "after"),
    [
        ({"start": "2030-03-05T00:00:00Z"}, "not_started", "bidding"),
        ({"end": "2030-03-05T00:00:00Z"}, "budget_exhausted", "ended"),
        ({}, "budget_exhausted", "bidding"),
        ({"dayparts": [{"start": "06:00", "end": "24:00"}]}, "budget_exhausted", "outside_daypart"),
    ],
)
async def test_the_list_follows_the_calendar_with_no_step(pacer, settings, before, after):
    pacer.travel_to("2030-03-04T23:55:00+00:00")
    await pacer.put(**EVEN, **settings)
    if before == "budget_exhausted":
        await pacer.win(price_cpm=120_000)
    await pacer.runtime.stepper.finish()
    for status, other in ((before, after), (after, before)):
        assert (await listed(pacer, status=status), await listed(pacer, status=other)) == (
            ["c"],
            [],
        )
        pacer.travel(600)


async def test_an_account_that_stops_takes_its_campaigns_out_of_those_bidding(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 500, "name": "Acme Ltd"})
    await pacer.put("in", **EVEN, account="a")
    await pacer.put("out", **EVEN)
    await pacer.ok("PATCH", "/v1/accounts/a", {"paused": True})
    assert await listed(pacer, status="account") == await listed(pacer, account="a") == ["in"]
    assert await listed(pacer, status="bidding") == ["out"]
    assert await listed(pacer, "account", q="acme") == ["a"]


async def test_those_that_the_index_lacks_are_filled_in(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 500})
    await pacer.put("old", **EVEN, account="a", end="2030-03-04T13:00:00Z")
    pacer.travel(7200)
    await pacer.get("old")  # its last step
    await pacer.redis("DEL", ROWS % "campaign", ROWS % "account")
    await pacer.put("new", **EVEN)
    assert await listed(pacer, status="ended") == await listed(pacer, account="a") == ["old"]
    assert await listed(pacer, "account") == ["a"]


async def test_a_step_that_ends_late_undoes_neither_an_edit_nor_a_removal(pacer):
    await pacer.put(**EVEN)
    store = pacer.runtime.budgets
    late = Listing.of(await store.read(BudgetRef("campaign", "c")))
    pacer.travel(1)
    await pacer.patch(paused=True)
    await store.ranking.write([late])
    assert await listed(pacer, status="paused") == ["c"]
    await pacer.ok("DELETE", "/v1/campaigns/c")
    await store.ranking.write([late])
    assert await pacer.redis("EXISTS", ROWS % "campaign") == 0


async def test_wallets_and_groups_are_listed_with_no_plan(pacer):
    await pacer.ok("PUT", "/v1/accounts/group", {})
    for name, total in (("empty", 0), ("wallet", 20)):
        await pacer.ok("PUT", f"/v1/accounts/{name}", {"total_budget": total})
    await pacer.put(**EVEN, account="wallet")
    await pacer.win(price_cpm=15_000)
    rows = (await pacer.ok("GET", "/internal/accounts?sort=name"))["rows"]
    assert [(row["verdict"], row["why"]) for row in rows] == [
        ("Budget spent", "The wallet is empty."),
        ("Group", "It sets no limit."),
        ("Wallet", "5.00 USD is left."),
    ]


async def test_all_that_each_format_stored_is_listed_and_has_a_page(opened):  # noqa: F811
    pacer, _ = opened
    for kind in ("campaign", "account"):
        stored = (await pacer.ok("GET", f"/v1/{kind}s"))[f"{kind}s"]
        assert sorted(await listed(pacer, kind)) == [each["id"] for each in stored] != []
        for each in stored:
            page = await pacer.ok("GET", f"/internal/{kind}s/{each['id']}")
            assert page["view"]["total"] == each["total"]


async def test_the_list_agrees_with_the_api_through_the_rare_steps_of_idle_campaigns(pacer):
    hours = [{"start": f"{hour:02}:10", "end": f"{hour + 2:02}:40"} for hour in (1, 7, 13, 19)]
    await pacer.put("hours", **EVEN, dayparts=hours, timezone="Asia/Kolkata")
    await pacer.put("later", **EVEN, start="2030-03-05T17:00:00Z", end="2030-03-06T03:00:00Z")
    await pacer.put("flight", total_budget=50, end="2030-03-06T09:00:00Z")
    for _ in range(17):
        pacer.travel(3 * 3600 + 60)
        found = {
            status: (await pacer.runtime.budgets.ranking.page(0, 9, Selection(status=status))).ids
            for status in ("bidding", "outside_daypart", "not_started", "ended", "behind")
        }
        for view in (await pacer.ok("GET", "/v1/campaigns"))["campaigns"]:
            expected = {view["status"].replace("active", "bidding")}
            has_plan = view["status"] in ("active", "outside_daypart")
            if has_plan and view["planned_spend"] > 0.05 * view["period"]["budget"]:
                expected.add("behind")
            assert {status for status, ids in found.items() if view["id"] in ids} == expected
        await pacer.runtime.stepper.step_due()
        await pacer.runtime.stepper.finish()
