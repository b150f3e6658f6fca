import pytest


async def spend_each_day(pacer, days, campaign="c"):
    """Bids for all there is, and gives what each day got."""
    spent = []
    for _ in range(days):
        auction = f"all of day {next(pacer._auctions)}"
        bid_cpm = (await pacer.bid(auction, 10**7, campaign))["bid_cpm"] or 0
        await pacer.win(auction, bid_cpm, campaign)
        spent.append(bid_cpm / 1000)
        pacer.travel(86_400)
    return spent


async def start(pacer, day, **settings):
    pacer.travel_to(f"{day}T00:00:00Z")
    await pacer.put(delivery="asap", start=f"{day}T00:00:00Z", **settings)
    pacer.travel(12 * 3600)


async def test_a_week_is_shared_evenly_and_starts_afresh_on_monday(pacer):
    await start(pacer, "2030-03-04", weekly_budget=70)
    assert await spend_each_day(pacer, 8) == pytest.approx([10] * 8, abs=1e-5)


async def test_a_quiet_days_money_moves_to_later_ones_under_the_daily_budget(pacer):
    await start(pacer, "2030-03-04", weekly_budget=70, daily_budget=15)
    pacer.travel(2 * 86_400)
    campaign = await pacer.get()
    assert (campaign["period"]["budget"], campaign["period"]["set_by"]) == (14, "weekly_budget")
    pacer.travel(86_400)
    assert (await pacer.period())["set_by"] == "daily_budget"
    assert await spend_each_day(pacer, 5) == pytest.approx([15, 15, 15, 15, 10])


@pytest.mark.parametrize(
    ("first", "days"), [("2032-02-27", 3), ("2031-02-27", 2), ("2030-12-30", 2)]
)
async def test_a_month_ends_on_its_last_day(pacer, first, days):
    await start(pacer, first, monthly_budget=186)
    assert await spend_each_day(pacer, days + 1) == pytest.approx([186 / days] * days + [6])


async def test_a_short_day_gets_less_of_its_week(pacer):
    pacer.travel_to("2030-03-30T00:00:00+01:00")
    await pacer.put(weekly_budget=47, timezone="Europe/Vienna", delivery="asap")
    pacer.travel(12 * 3600)
    assert await spend_each_day(pacer, 2) == pytest.approx([24, 23], abs=1e-4)


async def test_a_week_that_spans_two_months_obeys_both(pacer):
    await start(pacer, "2030-04-29", weekly_budget=70, monthly_budget=8)
    spent = await spend_each_day(pacer, 3)
    assert spent == pytest.approx([4, 4, 8 / 31], abs=1e-5)


async def test_a_budget_added_in_mid_week_counts_what_the_week_has_spent_and_holds(pacer):
    await start(pacer, "2030-03-08", daily_budget=20)
    await spend_each_day(pacer, 1)
    await pacer.bid("open", 9000, hold_seconds=86_400)
    pacer.travel(13 * 3600)
    limits = (await pacer.patch(weekly_budget=30))["limits"]
    assert [(each["first_date"], each["spent"]) for each in limits] == [
        ("2030-03-10", 0),
        ("2030-03-04", 20),
    ]
    assert (await pacer.bid("rest", 10**7))["bid_cpm"] == 1000
    await pacer.lose("open")
    assert (await pacer.bid(value_cpm=10**7))["bid_cpm"] == 9000


async def test_a_late_win_of_an_earlier_day_comes_out_of_the_week(pacer):
    await start(pacer, "2030-03-09", weekly_budget=20)
    pacer.travel(11 * 3600)
    burl = (await pacer.bid(value_cpm=6000, notice_urls=True))["burl"]
    pacer.travel(2 * 3600)
    assert (await pacer.period())["budget"] == 20
    await pacer.ok("GET", burl)
    assert (await pacer.bid(value_cpm=10**7))["bid_cpm"] == 14_000


async def test_a_total_with_no_end_is_a_balance_that_an_edit_tops_up(pacer):
    await start(pacer, "2030-03-04", daily_budget=10, total_budget=25)
    assert await spend_each_day(pacer, 4) == [10, 10, 5, 0]
    campaign = await pacer.get()
    assert (campaign["status"], campaign["period"]["set_by"]) == (
        "budget_exhausted",
        "total_budget",
    )
    await pacer.patch(total_budget=40)
    assert await spend_each_day(pacer, 2) == [10, 5]


async def test_an_accounts_week_caps_its_campaigns(pacer):
    pacer.travel_to("2030-03-09T00:00:00Z")
    await pacer.ok("PUT", "/v1/accounts/a", {"weekly_budget": 10, "start": "2030-03-09T00:00:00Z"})
    await start(pacer, "2030-03-09", daily_budget=100, account="a")
    assert await spend_each_day(pacer, 2) == pytest.approx([5, 5], abs=1e-5)
