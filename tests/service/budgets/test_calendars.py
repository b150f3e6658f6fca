from datetime import datetime

import pytest

from service.ledger.keys import BudgetRef

OFFICE_HOURS = [{"start": "09:00", "end": "17:00"}]


def hours(period):
    start, end = (datetime.fromisoformat(period[edge]) for edge in ("start", "end"))
    return (end - start).total_seconds() / 3600


@pytest.mark.parametrize(
    ("zone", "midnight"),
    [("America/Sao_Paulo", "2030-03-05T03:00:00Z"), ("Asia/Kathmandu", "2030-03-04T18:15:00Z")],
)
@pytest.mark.parametrize("stepped_just_before", [True, False])
async def test_a_daily_budget_rolls_at_local_midnight(pacer, zone, midnight, stepped_just_before):
    await pacer.put(daily_budget=1, timezone=zone)
    await pacer.win()
    pacer.travel_to(midnight)
    pacer.travel(-20)
    if stepped_just_before:
        assert (await pacer.bid())["reason"] == "budget_exhausted"
    await pacer.runtime.stepper.finish()
    pacer.travel(20)
    assert (await pacer.bid(value_cpm=1))["bid_cpm"] > 0
    period = await pacer.period()
    assert datetime.fromisoformat(period["start"]) == datetime.fromisoformat(midnight)
    assert (period["budget"], period["spent"]) == (1, 0)


async def test_the_ledger_rolls_at_midnight_with_no_step(pacer):
    pacer.travel_to("2030-03-04T23:58:00Z")
    await pacer.put(daily_budget=1, delivery="asap")
    await pacer.win()
    await pacer.runtime.stepper.finish()
    pacer.runtime.stepper.poke = lambda key: None
    pacer.travel(121)
    assert (await pacer.bid(value_cpm=5000))["bid_cpm"] == 1000


@pytest.mark.parametrize(("day", "length"), [("2030-03-31", 23), ("2030-10-27", 25)])
async def test_days_of_clock_changes_have_their_true_length(pacer, day, length):
    await pacer.put(daily_budget=1, timezone="Europe/Vienna")
    pacer.travel_to(f"{day}T12:00:00Z")
    assert hours(await pacer.period()) == length


async def test_a_daypart_keeps_its_local_hours_across_both_clock_changes(pacer):
    await pacer.put(daily_budget=9, timezone="Europe/Vienna", dayparts=OFFICE_HOURS)
    days = {"03-30": "+01:00", "03-31": "+02:00", "10-26": "+02:00", "10-27": "+01:00"}
    times = {"08:59:50": False, "09:00:00": True, "16:59:50": True, "17:00:00": False}
    for day, offset in days.items():
        for time, bids in times.items():
            pacer.travel_to(f"2030-{day}T{time}{offset}")
            reply = await pacer.bid(value_cpm=1)
            assert reply.get("reason") == (None if bids else "outside_daypart"), (day, time)
            await pacer.runtime.stepper.finish()


async def test_a_daypart_may_run_past_midnight(pacer):
    await pacer.put(daily_budget=9, dayparts=[{"days": ["mon"], "start": "22:00", "end": "02:00"}])
    for moment, status in [("05T01:59", "active"), ("05T22:30", "outside_daypart")]:
        pacer.travel_to(f"2030-03-{moment}:00Z")
        assert (await pacer.get())["status"] == status


async def test_the_plan_spreads_over_active_hours_only(pacer):
    await pacer.put(daily_budget=8, dayparts=OFFICE_HOURS, delivery="even")
    pacer.travel_to("2030-03-05T00:00:00Z")
    planned = (await pacer.ok("GET", "/v1/campaigns/c/plan"))["planned"]
    by_time = {point["time"][11:16]: point["spend"] for point in planned}
    assert [by_time[time] for time in ("09:00", "13:00", "17:00")] == pytest.approx([0, 4, 8])


async def test_a_win_after_midnight_within_its_hold_belongs_to_its_bids_day(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    pacer.travel_to("2030-03-04T23:59:40Z")
    await pacer.bid("won", 3000)
    await pacer.bid("unanswered", 3000)
    pacer.travel(30)
    assert await pacer.win("won", 2000) == "booked"
    assert (await pacer.get())["total"] == {"spent": 2, "held": 3}
    pacer.travel(60)
    assert (await pacer.period())["remaining"] == 10
    assert await pacer.spent_by_day() == {"2030-03-04": 2, "2030-03-05": 0}


async def test_mu_carries_over_midnight(pacer):
    await pacer.put(daily_budget=1)
    for i in range(100):
        await pacer.bid(f"a{i}", 50)
        await pacer.win(f"a{i}", 2)
        await pacer.runtime.stepper.finish()
        pacer.travel(20)
    pacer.travel_to("2030-03-05T00:00:01Z")
    assert (await pacer.bid())["mu"] > 1


async def test_a_flight_bids_only_between_its_dates_and_then_shows_its_last_period(pacer):
    await pacer.put(daily_budget=5, start="2030-03-06T10:00:00Z", end="2030-03-07T10:00:00Z")
    assert (await pacer.bid())["reason"] == "not_started"
    assert (await pacer.period())["start"] == "2030-03-06T10:00:00Z"
    pacer.travel_to("2030-03-07T09:00:00Z")
    await pacer.win()
    pacer.travel_to("2030-04-01T09:00:00Z")
    assert (await pacer.bid())["reason"] == "ended"
    period = await pacer.period()
    assert (period["end"], period["spent"], hours(period)) == ("2030-03-07T10:00:00Z", 1, 10)


async def test_an_ended_campaign_stops_taking_steps(pacer):
    await pacer.put(total_budget=5, end="2030-03-04T13:00:00Z")
    pacer.travel(7200)
    assert await pacer.runtime.stepper.step_due() == 1
    pacer.travel(7200)
    assert await pacer.runtime.stepper.step_due() == 0


async def test_a_total_budget_alone_is_one_period_reported_by_day(pacer):
    await pacer.put(total_budget=3, end="2030-03-09T00:00:00Z", delivery="asap")
    await pacer.win(price_cpm=2000)
    pacer.travel(86_400)
    assert (await pacer.bid("a", 5000))["bid_cpm"] == 1000
    await pacer.win("a")
    assert (await pacer.period())["spent"] == 3
    assert await pacer.spent_by_day() == {"2030-03-04": 2, "2030-03-05": 1}


async def test_each_day_gets_its_share_of_what_is_left_under_the_cap(pacer):
    flight = {"start": "2030-03-04T00:00:00Z", "end": "2030-03-08T00:00:00Z"}
    await pacer.put(daily_budget=40, total_budget=100, **flight)
    await pacer.win(price_cpm=10_000)
    budgets = []
    for _ in range(4):
        budgets.append((await pacer.period())["budget"])
        pacer.travel(86_400)
    assert budgets == [25, 30, 40, 40]


async def test_a_share_worked_out_before_midnight_is_put_right_after_it(pacer):
    flight = {"start": "2030-03-04T00:00:00Z", "end": "2030-03-07T00:00:00Z"}
    pacer.travel_to("2030-03-04T23:59:00Z")
    await pacer.put(daily_budget=100, total_budget=90, **flight)
    pacer.runtime.stepper.poke = lambda key: None
    await pacer.win(price_cpm=30_000)
    pacer.travel(61)
    await pacer.runtime.budgets.step(BudgetRef("campaign", "c"))
    assert (await pacer.period())["remaining"] == 30


async def test_days_with_more_active_hours_get_more(pacer):
    parts = [
        {"days": ["mon"], "start": "12:00", "end": "18:00"},
        {"days": ["tue"], "start": "12:00", "end": "14:00"},
    ]
    await pacer.put(daily_budget=99, total_budget=80, end="2030-03-08T00:00:00Z", dayparts=parts)
    assert (await pacer.period())["budget"] == pytest.approx(60, abs=0.01)
