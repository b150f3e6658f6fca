import asyncio
import gzip
import os
import time

import numpy as np
import pytest

from pacing_core.traces.options import TraceOptions
from service.demo.traffic import simulate_day, to_csv
from service.planning import timer
from service.planning.nightly import Nightly, nightly_status
from tests.harness import run_auctions, worker

DAY = simulate_day(np.random.default_rng(2), 2000)
BAD = b"timestamp,value,price\n2026-03-02T10:00:00Z,3,1\n2026-03-02T11:00:00Z,nan,1\n"
TRACE = "/v1/campaigns/c/trace"


async def nightly(pacer, *args, **options):
    job = Nightly(pacer.runtime.budgets, *args, **options)
    return {report.ref.id: report async for report in job.run()}


def save(path, content, pacer, age_s=0):
    path.write_bytes(content)
    at_s = time.time() + pacer.runtime.link.clock_offset_ms / 1000 - age_s
    os.utime(path, (at_s, at_s))


async def test_an_upload_takes_effect_at_once_however_it_was_saved(pacer):
    await pacer.put(daily_budget=0.2)
    clean = await pacer.ok("PUT", TRACE, content=to_csv(DAY))
    assert (clean["rows"], clean["planned_spend"]) == (2000, pytest.approx(0.2))
    assert (await pacer.bid())["mu"] == pytest.approx(clean["mu"], rel=0.1)
    saved = to_csv(DAY).decode().replace(",", ";").replace(".", ",").replace("price", "Cost")
    content = gzip.compress(saved.encode("utf-16"))
    other = await pacer.ok("PUT", TRACE, content=content, params={"price_column": "cost"})
    assert other["mu"] == clean["mu"]


@pytest.mark.parametrize(("content", "cause"), [(BAD, "line 3"), (b"", "empty")])
async def test_a_bad_upload_names_the_cause_and_changes_nothing(pacer, content, cause):
    await pacer.put(daily_budget=1)
    reply = await pacer.http.put(TRACE, content=content)
    assert (reply.status_code, cause in reply.text) == (422, True), reply.text
    assert (await pacer.get())["plan"] is None


async def test_one_bad_trace_keeps_its_old_plan_and_stops_no_other(pacer, tmp_path):
    for name in "abc":
        await pacer.put(name, daily_budget=1)
    save(tmp_path / "a.csv", to_csv(DAY), pacer, age_s=100)
    assert (await nightly(pacer, tmp_path))["a"].outcome == "planned"
    old_plan, first_run = (await pacer.get("a"))["plan"], await nightly_status(pacer.runtime.link)

    save(tmp_path / "a.csv", BAD, pacer)
    save(tmp_path / "b.csv", to_csv(DAY), pacer)
    reports = await nightly(pacer, tmp_path)
    assert [report.outcome for report in reports.values()] == ["failed", "planned", "kept"]
    assert "a.csv: line 3" in reports["a"].detail
    assert (await pacer.get("a"))["plan"] == old_plan
    status = await nightly_status(pacer.runtime.link)
    assert (status.failed, status.last_success_s) == (1, first_run.last_success_s)


async def test_the_newest_trace_wins(pacer, tmp_path):
    await pacer.put(daily_budget=1)
    await pacer.ok("PUT", TRACE, content=to_csv(DAY))
    for age_s, source in [(100, "upload"), (-1, "folder")]:
        save(tmp_path / "c.csv", to_csv(DAY), pacer, age_s)
        await nightly(pacer, tmp_path)
        assert (await pacer.get())["plan"]["source"] == source


async def test_twice_or_on_two_hosts_is_the_same_as_once(pacer, redis_url, tmp_path):
    await pacer.put(daily_budget=1)
    await pacer.win(price_cpm=100)
    save(tmp_path / "c.csv", to_csv(DAY), pacer)
    async with worker(redis_url) as other:
        await asyncio.gather(nightly(pacer, tmp_path), nightly(other, tmp_path))
    campaign = await pacer.get()
    assert (campaign["plan"]["rows"], campaign["period"]["spent"]) == (2000, 0.1)
    assert (await nightly(pacer, tmp_path))["c"].outcome == "kept"
    in_micros = TraceOptions(price_unit="micros")
    assert (await nightly(pacer, tmp_path, in_micros))["c"].outcome == "planned"


async def test_with_no_trace_tomorrow_is_planned_from_the_record(pacer):
    pacer.travel_to("2030-03-04T00:00:00Z")
    await pacer.put(daily_budget=0.5)
    assert await nightly(pacer, due_only=True) == {}
    await run_auctions(pacer, DAY)
    pacer.travel_to("2030-03-04T23:58:00Z")
    assert (await nightly(pacer, due_only=True))["c"].outcome == "planned"
    assert await nightly(pacer, due_only=True) == {}
    assert (await pacer.get())["plan"] is None

    pacer.travel_to("2030-03-05T00:00:01Z")
    campaign = await pacer.patch(daily_budget=1)
    assert campaign["plan"]["source"] == "record"
    await run_auctions(pacer, DAY)
    assert 0.97 < (await pacer.period())["spent"] <= 1


async def test_a_trace_gives_way_to_the_record_after_a_week(pacer):
    pacer.travel_to("2030-03-04T00:00:00Z")
    await pacer.put(daily_budget=0.5)
    await pacer.ok("PUT", TRACE, content=to_csv(DAY))
    await run_auctions(pacer, DAY, per_batch=200)
    for day, source in [("05", "upload"), ("11", "record")]:
        pacer.travel_to(f"2030-03-{day}T03:00:00Z")
        await nightly(pacer)
        assert (await pacer.get())["plan"]["source"] == source


async def test_replicas_run_the_job_once_between_them(pacer, redis_url, tmp_path):
    async with worker(redis_url) as other:
        hosts = [pacer, other]
        for host in hosts:
            host.runtime.link.clock_offset_ms = 0  # the job's own process is on the real clock
        await pacer.put(daily_budget=1)
        save(tmp_path / "c.csv", to_csv(DAY), pacer)
        turns = [timer.run_if_our_turn(host.runtime.budgets, tmp_path) for host in hosts]
        assert sorted(await asyncio.gather(*turns)) == [False, True]
    assert (await pacer.get())["plan"]["source"] == "folder"
    assert (await nightly_status(pacer.runtime.link)).failed == 0
