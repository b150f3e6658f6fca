import asyncio

import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.ledger.keys import BudgetRef, Keys
from service.local import free_port
from service.planning.nightly import Nightly
from tests.harness import worker

TRACE = b"timestamp,value,price\n2030-03-03T13:00:00Z,5,2\n2030-03-03T20:00:00Z,6,3\n"


class Scrape:
    def __init__(self, text):
        self.text = text
        self._samples = [s for f in text_string_to_metric_families(text) for s in f.samples]

    def __call__(self, name, **labels):
        return [
            sample.value
            for sample in self._samples
            if sample.name == f"pacer_{name}" and labels.items() <= sample.labels.items()
        ]


async def scrape(pacer):
    return Scrape((await pacer.http.get("/metrics")).raise_for_status().text)


async def test_a_campaigns_gauges_are_its_ledger(pacer):
    await pacer.put(daily_budget=10, currency="EUR")
    await pacer.win(price_cpm=2500)
    await pacer.bid(value_cpm=1000)
    await pacer.runtime.stepper.finish()
    view, read = await pacer.get(), await scrape(pacer)
    for name in ("budget", "spent", "held"):
        assert read(f"campaign_{name}", campaign="c", currency="EUR") == [view["period"][name]]
    assert read("campaign_spent") == [2.5] and read("campaign_held")[0] > 0
    assert read("campaign_planned_spend") == [view["planned_spend"]]
    assert read("campaign_mu") == [view["mu"]]
    assert read("campaign_info", status="active") == read("redis_up") == [1]


async def test_only_a_campaign_with_a_goal_has_gauges_for_it(pacer):
    await pacer.put("profit", daily_budget=10)
    await pacer.put("value", daily_budget=10, objective="value", timezone="Pacific/Auckland")
    await pacer.put(daily_budget=1000, objective="conversions", target_cpa=2)
    await pacer.bid("a", value_cpm=None, conversion_rate=0.001)
    await pacer.win("a", price_cpm=0.001)
    for campaign, conversion in (("c", "1"), ("c", "2"), ("value", "3")):
        body = {"campaign_id": campaign, "conversion_id": conversion}
        await pacer.ok("POST", "/v1/conversion", body)
    await pacer.runtime.stepper.finish()
    await pacer.runtime.budgets.step(BudgetRef("campaign", "c"))
    view, read = await pacer.get(), await scrape(pacer)
    assert read("campaign_info", campaign="c", objective="conversions") == [1]
    assert read("campaign_target") == read("campaign_target", setting="target_cpa") == [2]
    assert read("campaign_target_binds") == [view["target_binds"]] == [1]
    assert read("campaign_prediction_ratio", campaign="c") == [view["prediction_ratio"]] != [1]
    conversions = [read("campaign_conversions", campaign=name) for name in ("c", "value", "profit")]
    assert conversions == [[2], [1], []]


async def test_an_overspend_shows_on_the_campaign_and_its_account(pacer):
    await pacer.ok("PUT", "/v1/accounts/acme", {"daily_budget": 2})
    await pacer.put(daily_budget=1, account="acme")
    await pacer.win(price_cpm=2500)
    read = await scrape(pacer)
    assert read("campaign_overspend", campaign="c") == [1.5]
    assert read("account_overspend", account="acme") == [0.5]
    assert read("campaign_info", account="acme", status="budget_exhausted") == [1]


async def test_plan_age_and_elapsed_active_time_follow_the_clock(pacer):
    await pacer.put(daily_budget=10, dayparts=[{"start": "13:00", "end": "17:00"}])
    assert (await scrape(pacer))("campaign_plan_age_seconds") == []
    await pacer.ok("PUT", "/v1/campaigns/c/trace", content=TRACE)
    pacer.travel_to("2030-03-04T14:00:00+00:00")
    read = await scrape(pacer)
    assert read("campaign_plan_age_seconds", source="upload") == [pytest.approx(7200, abs=60)]
    assert read("campaign_elapsed_ratio") == [pytest.approx(0.25, abs=0.01)]


async def test_a_deleted_campaign_disappears_and_a_lost_one_is_named(pacer):
    for name in ("deleted", "lost", "kept"):
        await pacer.put(name, daily_budget=1)
    await pacer.ok("DELETE", "/v1/campaigns/deleted")
    await pacer.redis("DEL", Keys().ledger(BudgetRef("campaign", "lost")))
    read = await scrape(pacer)
    assert '"deleted"' not in read.text
    assert read("campaign_ledger_lost") == read("campaign_ledger_lost", campaign="lost") == [1]
    assert read("campaign_budget") == read("campaign_budget", campaign="kept") == [1]


@pytest.mark.parametrize(("limit", "spent"), [(2, [9, 5]), (0, [])])
async def test_past_the_limit_only_the_furthest_off_plan_are_named(pacer, redis_url, limit, spent):
    for name, amount in (("a", 1), ("b", 9), ("c", 2), ("d", 5)):
        await pacer.put(name, daily_budget=10)
        await pacer.win(campaign=name, price_cpm=1000 * amount)
    await pacer.runtime.stepper.finish()
    allocator = {"capacities": {"x": 1, "y": 2, "z": 3}, "horizon": 10}
    for name in ("one", "two"):
        await pacer.ok("PUT", f"/v1/allocators/{name}", allocator)
    async with worker(redis_url, metrics_campaigns=limit) as limited:
        read = await scrape(limited)
    assert read("campaign_spent") == spent
    assert read("campaigns") == [4] and read("campaigns_unnamed") == [4 - limit]
    assert len(read("allocator_capacity")) == limit


async def test_an_allocators_gauges_show_its_use(pacer):
    await pacer.ok("PUT", "/v1/allocators/deals", {"capacities": {"news": 5}, "horizon": 2})
    options = [{"id": "o", "reward": 1, "uses": {"news": 2}}]
    request = {"allocator_id": "deals", "request_id": "r", "options": options}
    await pacer.ok("POST", "/v1/allocate", request)
    read = await scrape(pacer)
    assert read("allocator_used", allocator="deals", resource="news") == [2]
    assert read("allocator_capacity") == [5] and read("allocator_requests") == [1]


async def test_a_failed_nightly_run_shows(pacer, tmp_path):
    await pacer.put(daily_budget=1)
    (tmp_path / "c.csv").write_text("not a trace")
    assert [report.outcome async for report in Nightly(pacer.runtime.budgets, tmp_path).run()]
    read = await scrape(pacer)
    assert read("nightly_failures") == [1]
    assert read("nightly_last_run_timestamp_seconds")[0] > 0
    assert read("nightly_last_success_timestamp_seconds") == [0]


async def test_unknown_paths_make_no_labels(pacer):
    for path in ("/nowhere-1", "/static/nowhere-2", "/v1/campaigns/nowhere-3"):
        assert (await pacer.http.get(path)).status_code == 404
    assert "nowhere" not in (await scrape(pacer)).text


async def test_scrapes_that_overlap_share_one_reading(pacer):
    await pacer.put(daily_budget=1)
    assert len({read.text for read in await asyncio.gather(*map(scrape, [pacer] * 5))}) == 1


async def test_with_redis_down_the_counters_still_come():
    async with worker(f"redis://127.0.0.1:{free_port()}") as pacer:
        read = await scrape(pacer)
    assert read("redis_up") == [0] and read("redis_errors_total")[0] > 0
    assert read("campaigns") == []


async def test_data_needs_the_key_and_the_page_does_not(redis_url):
    async with worker(redis_url, api_key="secret") as pacer:
        for path in ("/metrics", "/internal/campaigns", "/internal/campaigns/c"):
            assert (await pacer.http.get(path)).status_code == 401
        assert (await pacer.http.get("/")).is_success
        key = {"authorization": "Bearer secret"}
        assert (await pacer.http.get("/metrics", headers=key)).is_success
