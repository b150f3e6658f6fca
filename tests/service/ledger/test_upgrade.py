"""Upgrading from each earlier release, while it runs on the same Redis."""

import asyncio
import io
import os
import subprocess
import tarfile
from decimal import Decimal
from itertools import count
from pathlib import Path

import httpx
import pytest

from loadtest.servers import Valkey
from service.errors import Unavailable
from service.ledger import upgrade
from service.local import LocalService
from tests.harness import Pacer, system_tool, worker
from tests.service.journal.books import read_charges

RELEASES = {1: "298c23d", 2: "3692dd0"}  # by format
FLIGHT = {"total_budget": 100, "end": "2035-01-01T00:00:00Z", "delivery": "asap"}


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """The release, running, its Redis and its format."""
    commit = RELEASES[request.param]
    folder = tmp_path_factory.mktemp("release")
    command = [system_tool("git"), "archive", commit, "service", "pacing_core"]
    code = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True)
    if code.returncode:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"commit {commit} is not in this copy's history")
    with tarfile.open(fileobj=io.BytesIO(code.stdout)) as archive:
        archive.extractall(folder, filter="data")
    with Valkey(folder) as redis:
        args = ["--redis-url", redis.url, "--no-nightly", "--drain-seconds", "0"]
        with LocalService(folder, args, {"PYTHONPATH": str(folder)}) as service:
            yield service, redis, request.param


@pytest.fixture
async def old(release):
    """It has a campaign in an account, with three open holds and a win, and one that is alone."""
    service, redis, version = release
    redis("FLUSHALL")
    redis("SET", "pacer:format", version)
    redis("SET", "pacer:{index}:signing_key", "as the release would have made it")
    async with httpx.AsyncClient(base_url=service.url, timeout=30) as http:
        old = Pacer(None, http)
        await old.ok("PUT", "/v1/accounts/a", {k: FLIGHT[k] for k in ("total_budget", "end")})
        await old.put(account="a", hold_seconds=3600, **FLIGHT)
        await old.put("alone", **FLIGHT)
        old.bids = [await old.bid(str(n), notice_urls=True) for n in range(4)]
        await old.win("0", 500)
        await old.bid("1", campaign="alone")
        assert redis("HEXISTS", "pacer:{a:a}:c:ledger", "terms")
        yield old


def path_of(url):
    return httpx.URL(url.replace("${AUCTION_PRICE}", "2")).raw_path.decode()


async def assert_opens_whole(new, old):
    new.runtime.link.clock_offset_ms = 0
    held = float(sum(Decimal(str(bid["bid_cpm"])) for bid in old.bids[1:]) / 1000)
    for path in ("/v1/campaigns/c", "/v1/accounts/a"):
        assert (await new.ok("GET", path))["total"] == {"spent": 0.5, "held": held}
    assert (await new.bid("1", 7))["bid_cpm"] == old.bids[1]["bid_cpm"]
    assert [await new.win("0"), await new.win("1", 1), await new.lose("2")] == [
        "duplicate",
        "booked",
        "released",
    ]
    await new.ok("GET", path_of(old.bids[3]["burl"]))
    assert (await new.ok("GET", "/v1/accounts/a"))["total"] == {"spent": 0.503, "held": 0}


async def test_an_old_replica_works_until_a_ledger_is_upgraded_and_then_fails_closed(old, release):
    async with worker(release[1].url) as new:
        await assert_opens_whole(new, old)
        assert await old.win("1", 1000, "alone") == "booked"
        burl = path_of((await new.bid(notice_urls=True))["burl"])
        auction = {"campaign_id": "c", "auction_id": "x"}
        for method, path, body in (
            ("POST", "/v1/bid", auction | {"value_cpm": 1}),
            ("POST", "/v1/spend", auction | {"won": True, "price_cpm": 1}),
            ("GET", burl, None),
            ("PUT", "/v1/campaigns/c", FLIGHT | {"account": "a"}),
            ("PUT", "/v1/campaigns/fresh", FLIGHT),
            ("DELETE", "/v1/campaigns/c", None),
        ):
            assert (await old.http.request(method, path, json=body)).is_server_error, (method, path)
        assert (await new.get("alone"))["total"] == {"spent": 1, "held": 0}
        assert (await new.get())["total"]["spent"] == 0.503


@pytest.mark.parametrize("release", [1], indirect=True)
@pytest.mark.parametrize("calls", range(1, 9))
async def test_an_upgrade_that_is_cut_short_is_finished_by_two_hosts_at_once(
    old, release, monkeypatch, calls
):
    monkeypatch.setattr(upgrade, "MOVED_PER_CALL", 2)
    url, made = release[1].url, count(1)
    async with worker(url) as dying:
        dying.runtime.link.clock_offset_ms, run = 0, dying.runtime.link.run

        async def run_then_die(script, *rest):
            reply = await run(script, *rest)
            if "frozen" in script.source and next(made) >= calls:
                raise Unavailable("killed")
            return reply

        dying.runtime.link.run = run_then_die
        assert (await dying.http.get("/v1/campaigns/c")).status_code == 503
    async with worker(url) as one, worker(url) as other:
        one.runtime.link.clock_offset_ms = other.runtime.link.clock_offset_ms = 0
        await asyncio.gather(one.get(), other.bid("1"))
        await assert_opens_whole(one, old)


@pytest.mark.parametrize("release", [2], indirect=True)
async def test_sales_clicks_and_caps_of_format_2_go_on_in_every_stage(old, release):
    caps = [{"impressions": 4, "hours": 1}]
    settings = {"billing": "click", "frequency_caps": caps, "currency": "EUR", "hold_seconds": 3600}
    await old.put("clicks", **settings, **FLIGHT)
    more = {"click_rate": 0.02, "user_id": "u", "notice_urls": True}
    stages = ("lost", "held", "shown", "clicked")
    bids = {stage: await old.bid(stage, 30, "clicks", **more) for stage in stages}
    await old.lose("lost", "clicks")
    sale = {"auction_id": "sold", "clearing": "second_price", "floor_cpm": 4, "user_id": "u"}
    candidates = [{"campaign_id": "clicks", "value_cpm": 30, "click_rate": 0.02}]
    await old.ok("POST", "/v1/auction", sale | {"candidates": candidates})
    for stage in ("shown", "clicked"):
        await old.win(stage, 2, "clicks")
    await old.click("clicked", "clicks")

    async with worker(release[1].url) as new:
        new.runtime.link.clock_offset_ms = 0
        assert (await new.bid(None, 30, "clicks", **more))["reason"] == "frequency_capped"
        assert (await new.get("clicks"))["total"] == {"spent": 0.1, "held": 0.036}
        clicked = [await new.click(name, "clicks") for name in (*stages[1:], "sold")]
        assert clicked == ["booked", "booked", "duplicate", "booked"]
        assert await new.win("held", 2, "clicks") == "booked"
        for url in ("burl", "click_url"):
            await new.ok("GET", path_of(bids["lost"][url]))
        assert (await new.get("clicks"))["total"] == {"spent": 0.6, "held": 0}
        charges = [(c["amount"], c["currency"]) for c in (await read_charges(new))[0]]
        assert charges == [(amount, "EUR") for amount in ("1.5", "0.1", "0.2", "-1.4", "0.1")]
