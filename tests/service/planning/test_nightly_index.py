"""The job that the service runs every 15 minutes touches only what is due."""

from contextlib import aclosing

from service.planning.nightly import Nightly
from service.store.format import check_format
from tests.service.planning.test_planning import BAD, nightly, save

EVENING = "2030-03-04T23:10:00Z"


async def win_in(pacer, names):
    for name in names:
        await pacer.bid("a", 2, name)
        await pacer.win("a", 1, name)
    pacer.travel(600)
    await pacer.runtime.stepper.step_due()


async def test_only_campaigns_with_new_wins_and_a_midnight_soon_are_touched(pacer):
    for name, zone in {
        "won": "UTC",
        "idle": "UTC",
        "west": "America/Chicago",
        "gone": "UTC",
    }.items():
        await pacer.put(name, daily_budget=10, timezone=zone)
    await win_in(pacer, ["won", "west", "gone"])
    await pacer.ok("DELETE", "/v1/campaigns/gone")
    assert await nightly(pacer, due_only=True) == {}
    for moment, planned in [(EVENING, ["won"]), ("2030-03-05T05:10:00Z", ["west"])]:
        pacer.travel_to(moment)
        reports = await nightly(pacer, due_only=True)
        assert {n: r.outcome for n, r in reports.items()} == dict.fromkeys(planned, "planned")
    pacer.travel_to("2030-03-05T23:10:00Z")
    assert await nightly(pacer, due_only=True) == {}


async def test_a_run_that_was_killed_resumes(pacer):
    for name in "abc":
        await pacer.put(name, daily_budget=10)
    await win_in(pacer, "abc")
    pacer.travel_to(EVENING)
    async with aclosing(Nightly(pacer.runtime.budgets, due_only=True).run()) as run:
        done = (await anext(run)).ref.id
    assert {*await nightly(pacer, due_only=True)} == {*"abc"} - {done}


async def test_a_campaign_that_fails_is_tried_once_in_a_run(pacer, tmp_path):
    await pacer.put(daily_budget=10)
    await win_in(pacer, "c")
    pacer.travel_to(EVENING)
    save(tmp_path / "c.csv", BAD, pacer)
    job = Nightly(pacer.runtime.budgets, tmp_path, due_only=True)
    assert [report.outcome async for report in job.run()] == ["failed"]


async def test_the_campaigns_of_an_earlier_release_get_into_the_index(pacer):
    await pacer.put(daily_budget=10)
    await win_in(pacer, "c")
    await pacer.redis("DEL", pacer.runtime.link.index_key("nightly:due"))
    await pacer.redis("SET", "pacer:format", 1)
    async with pacer.runtime.link.session() as redis:
        await check_format(redis, "pacer")
    assert (await nightly(pacer, due_only=True))["c"].detail == "not due"
    assert await nightly(pacer, due_only=True) == {}
    pacer.travel_to(EVENING)
    assert (await nightly(pacer, due_only=True))["c"].outcome == "planned"
