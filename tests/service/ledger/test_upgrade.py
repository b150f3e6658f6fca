"""Upgrading from the release of format 1, while it runs on the same Redis."""

import asyncio
import io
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

FORMAT_1 = "298c23d"
FLIGHT = {"total_budget": 100, "end": "2035-01-01T00:00:00Z", "delivery": "asap"}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The release, running, and its Redis."""
    folder = tmp_path_factory.mktemp("release")
    command = [system_tool("git"), "archive", FORMAT_1, "service", "pacing_core"]
    code = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True)
    if code.returncode:
        pytest.skip(f"commit {FORMAT_1} is not in this copy's history")
    with tarfile.open(fileobj=io.BytesIO(code.stdout)) as archive:
        archive.extractall(folder, filter="data")
    with Valkey(folder) as redis:
        args = ["--redis-url", redis.url, "--no-nightly", "--drain-seconds", "0"]
        with LocalService(folder, args, {"PYTHONPATH": str(folder)}) as service:
            yield service, redis


@pytest.fixture
async def old(release):
    """It has a campaign in an account, with three open holds and a win, and one that is alone."""
    service, redis = release
    redis("FLUSHALL")
    redis("SET", "pacer:format", 1)
    redis("SET", "pacer:{index}:signing_key", "as the release would have made it")
    async with httpx.AsyncClient(base_url=service.url, timeout=30) as http:
        old = Pacer(None, http)
        await old.ok("PUT", "/v1/accounts/a", {k: FLIGHT[k] for k in ("total_budget", "end")})
        await old.put(account="a", hold_seconds=3600, **FLIGHT)
        await old.put("alone", **FLIGHT)
        old.bids = [await old.bid(str(n), notice_urls=True) for n in range(4)]
        await old.win("0", 500)
        await old.bid("1", campaign="alone")
        assert redis("HEXISTS", "pacer:{a:a}:c:ledger", "day_left")
        yield old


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
    await new.ok(
        "GET", httpx.URL(old.bids[3]["burl"].replace("${AUCTION_PRICE}", "2")).raw_path.decode()
    )
    assert (await new.ok("GET", "/v1/accounts/a"))["total"] == {"spent": 0.503, "held": 0}


async def test_an_old_replica_works_until_a_ledger_is_upgraded_and_then_fails_closed(old, release):
    async with worker(release[1].url) as new:
        await assert_opens_whole(new, old)
        assert await old.win("1", 1000, "alone") == "booked"
        burl = httpx.URL((await new.bid(notice_urls=True))["burl"]).raw_path.decode()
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
