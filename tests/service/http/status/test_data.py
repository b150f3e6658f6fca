import pytest

from service.ledger.keys import BudgetRef, Keys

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
        ("over", "broken"),
        ("lost", "broken"),
        ("behind", "off_plan"),
        ("ahead", "off_plan"),
        ("near", "fine"),
        ("paused", "idle"),
    ]
    assert rows[2]["off_plan"] == pytest.approx(-40 / 120, abs=0.001)


async def test_search_and_paging_cover_ten_thousand_campaigns(pacer):
    ids = [f"c{number}" for number in range(10_000)]
    async with pacer.runtime.link.session() as redis:
        await redis.zadd(
            "pacer:{index}:campaign:off_plan", {name: -place for place, name in enumerate(ids)}
        )
    async with pacer.runtime.link.session() as redis:
        await redis.hset(
            "pacer:{index}:campaign:names",
            mapping=dict.fromkeys(ids, "") | {"c7": "Große [*] Sale"},
        )
    ranking = pacer.runtime.budgets.ranking
    assert await ranking.page(9_990, 50, "") == (ids[9_990:], 10_000)
    assert await ranking.page(5_000, 50, "C") == (ids[5_000:5_050], 10_000)
    assert await ranking.page(0, 50, "c999") == (["c999", *ids[9_990:]], 11)
    assert await ranking.page(0, 50, "GROSSE") == await ranking.page(0, 50, "*") == (["c7"], 1)


@pytest.mark.parametrize(
    ("hourly", "at_the_end"),
    [
        ([], 120),  # too early to tell from the plan
        ([10] * 6, 120),
        ([5] * 6, 60),
        ([10, 10, 10, 10, 0, 0], 40),  # the recent pace counts, not the day's
        ([18] * 6, 120),  # it stops at the budget
        ([130], 130),
    ],
)
async def test_the_forecast_holds_the_recent_pace(pacer, hourly, at_the_end):
    await pacer.put(**EVEN)
    await spend_by_hour(pacer, hourly)
    curves = (await shown(pacer))["curves"]
    assert curves["forecast"][-1] == pytest.approx(at_the_end, rel=0.01)
    assert [spent for spent in curves["actual"] if spent is not None][-1] == sum(hourly)
    assert len(set(map(len, curves.values()))) == 1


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
    assert why in (await shown(pacer))["why"]


async def test_the_reason_for_being_behind_follows_the_evidence(pacer):
    await pacer.put(**EVEN, hold_seconds=600)
    await spend_by_hour(pacer, [0, 0])
    assert "No win is booked" in (await shown(pacer))["why"]
    await spend_by_hour(pacer, [0.01])
    assert "not holding it back" in (await shown(pacer))["why"]
    await pacer.bid(value_cpm=25_000)
    assert "held for bids" in (await shown(pacer))["why"]


async def test_files_come_with_a_strict_policy_and_only_from_their_folder(pacer):
    page = await pacer.http.get("/")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    for path in ("/static/routes.py", "/static/..%2Froutes.py"):
        assert (await pacer.http.get(path)).status_code == 404
    paths = (await pacer.ok("GET", "/openapi.json"))["paths"]
    assert not [path for path in paths if path.startswith(("/internal", "/static"))]
