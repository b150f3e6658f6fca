"""The benchmark's instruments. No figure of pacer's is judged here."""

import asyncio
import signal
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from loadtest.benchmark import open_loop, wrk
from loadtest.benchmark.bench import baseline, bench
from loadtest.benchmark.marketplace import ZONE, set_midnight
from loadtest.benchmark.overload import flood
from loadtest.benchmark.report import ratio
from loadtest.benchmark.shoppers import Shoppers
from loadtest.caller import Caller
from loadtest.servers import Failed, wait_for
from service.http.fast import MOST_WAITING_REQUESTS
from tests.harness import system_tool

CAMPAIGNS = 3


@pytest.fixture(scope="module")
def pacer(tmp_path_factory):
    with bench(tmp_path_factory.mktemp("bench")) as pacer:
        pacer.create("c", CAMPAIGNS)
        yield pacer


def test_every_bid_of_wrk_places_a_hold_and_a_repeated_load_is_refused(pacer):
    system_tool("wrk")
    load, before = wrk.bids("c", CAMPAIGNS, batch=10), pacer.open_holds("c", CAMPAIGNS)
    cost = pacer.cost(load, 2)
    assert pacer.open_holds("c", CAMPAIGNS) - before >= cost.items > 0

    wins = wrk.wins_of(load)
    pacer.cost(wins, 1)
    with pytest.raises(Failed, match="booked"):
        pacer.cost(wins, 1)


def test_signed_urls_and_auctions_do_the_ledgers_work(pacer, monkeypatch):
    system_tool("wrk")
    monkeypatch.setattr("loadtest.benchmark.bench.CAMPAIGNS", CAMPAIGNS)
    enough = 3 * wrk.run(pacer.port, wrk.bids("c", CAMPAIGNS), 1).items
    for load in (wrk.auctions("c", CAMPAIGNS, 2), pacer.notices("c", "burl", enough)):
        assert pacer.cost(load, 1).items > 0
    with pytest.raises(Failed, match="booked"):
        pacer.cost(load, 1)


def test_the_usual_design_places_holds_too(pacer):
    system_tool("wrk")
    with baseline("usual", pacer.redis_url) as port:
        run = wrk.run(port, wrk.bids("c", CAMPAIGNS), 1, connections=2)
    assert sum(pacer.redis.hlen(f"usual:c-{n}:holds") for n in range(CAMPAIGNS)) >= run.items


def test_the_open_loop_counts_a_stall_against_every_request_due_during_it(pacer):
    before, stalls = pacer.open_holds("c", CAMPAIGNS), []

    def stall_once():
        wait_for("the load", lambda: pacer.open_holds("c", CAMPAIGNS) > before)
        if not stalls:
            pacer.worker.send_signal(signal.SIGSTOP)
            stalls.append(time.sleep(1.5))
            pacer.worker.send_signal(signal.SIGCONT)

    latency = open_loop.measure(pacer.port, wrk.bids("c", CAMPAIGNS), 100, 1, stall_once)
    assert pacer.open_holds("c", CAMPAIGNS) == before + 100
    assert latency.p50_ms > 500  # a closed loop would have seen one slow request


def test_a_flood_does_not_starve_the_bids_and_each_one_served_has_its_hold(pacer):
    before = pacer.open_holds("c", CAMPAIGNS)
    waits_s = flood(pacer, wrk.bids("c", CAMPAIGNS), 2 * MOST_WAITING_REQUESTS, 3)
    assert pacer.open_holds("c", CAMPAIGNS) - before >= len(waits_s[200]) > 100


def test_the_ceiling_past_asgi_answers(pacer):
    with baseline("ceiling", pacer.redis_url) as port, Caller(port) as caller:
        assert caller.call("POST", "/v1/bid", {}) == (200, {"bid_cpm": 2.5, "mu": 0})


def test_a_ratio_is_the_median_of_its_rounds():
    assert ratio("a / b", [1, 30, 9], [10, 100, 10]).value == "0.30 (0.10 to 0.90)"


def test_shoppers_report_the_listings_that_they_are_given(pacer, monkeypatch):
    monkeypatch.setattr("loadtest.benchmark.shoppers.WINS_PER_REPORT", 1)
    names = [f"shop-{n}" for n in range(4)]
    put = {"daily_budget": 1000, "billing": "click", "delivery": "asap"}
    pacer.send_batches("campaigns", [{"id": name, "put": put} for name in names])
    booked = 'pacer_notices_total{outcome="booked"}'
    before, shoppers = pacer.metric(booked), Shoppers(pacer.port, names, [1] * 4)
    served = asyncio.run(shoppers.play(1, per_s=20))
    assert pacer.metric(booked) - before == 4 * len(served) > 0


def test_the_marketplaces_zone_has_its_midnight_when_asked(tmp_path):
    set_midnight(tmp_path, 1_900_000_123)
    with (tmp_path / ZONE).open("rb") as file:
        midnight = datetime.fromtimestamp(1_900_000_123, ZoneInfo.from_file(file))
    assert midnight.strftime("%X") == "00:00:00"
