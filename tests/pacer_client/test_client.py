import asyncio
import inspect
import json
import re
import socket
import subprocess
import sys
import uuid
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from decimal import Decimal

import httpx
import pytest

import pacer_client
from pacer_client import AsyncClient, Bid, Client, Refused, SpendNotDelivered, Unreachable
from service.local import LocalService, free_port
from tests.test_docs import blocks


@pytest.fixture(params=[Client, AsyncClient])
async def connect(request):
    """Makes a client of either kind, as a function `await call(method, ...)`."""
    clients = []

    def connect(url, **options):
        client = request.param(url, **{"bid_timeout_seconds": 20} | options)
        clients.append(client)

        def call(name, *args, **kwargs):
            method = getattr(client, name)
            if inspect.iscoroutinefunction(method):
                return method(*args, **kwargs)
            return asyncio.to_thread(method, *args, **kwargs)

        return call

    yield connect
    for client in clients:
        await client.aclose() if isinstance(client, AsyncClient) else client.close()


@pytest.fixture
def campaign(served):
    name = uuid.uuid4().hex
    httpx.put(f"{served.url}/v1/campaigns/{name}", json={"daily_budget": 10, "delivery": "asap"})
    return name


def total(served, campaign):
    return httpx.get(f"{served.url}/v1/campaigns/{campaign}").json()["total"]


async def message(stream):
    head = await stream.readuntil(b"\r\n\r\n")
    return head + await stream.readexactly(int(re.search(rb"(?i)content-length: (\d+)", head)[1]))


@asynccontextmanager
async def faulty_proxy(port, faults):
    """Forwards to the service, but gives the first connections `faults` in place of a reply."""

    async def relay(reader, writer):
        from_service, to_service = await asyncio.open_connection("127.0.0.1", port)
        to_service.write(await message(reader))
        reply = await message(from_service)
        writer.write(faults.pop(0) if faults else reply)
        writer.close()
        to_service.close()

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"


def response(status, body=b""):
    head = b"HTTP/1.1 %d X\r\nconnection: close\r\ncontent-length: %d\r\n\r\n"
    return head % (status, len(body)) + body


async def test_bids_are_held_and_reports_settle_them(connect, served, campaign):
    call = connect(served.url)
    assert await call("bid", campaign, "a", 4) == Bid(bid_cpm=4, mu=0)
    assert (await call("bid", campaign, "b", 4, notice_urls=True)).burl.startswith(served.url)
    assert (await call("bid", campaign, "c", 4, floor_cpm=5)).reason == "below_floor"
    assert await call("spend", campaign, "a", won=True, price_cpm=Decimal("2.13")) == "booked"
    assert await call("spend", campaign, "b", won=False, min_to_win_cpm=5) == "released"
    assert total(served, campaign) == {"spent": 0.00213, "held": 0}


async def test_a_mistake_is_raised_and_not_retried(connect, served, campaign):
    call = connect(served.url, spend_retry_seconds=10**6)
    with pytest.raises(Refused) as caught:
        await call("bid", "no-such-campaign", "a", 4)
    assert caught.value.status == 404
    with pytest.raises(Refused, match="price_cpm"):
        await call("spend", campaign, "a", won=True, price_cpm=float("nan"))


async def test_no_bid_when_pacer_is_down_silent_or_failing(connect, served, campaign, caplog):
    unreachable = Bid(bid_cpm=None, reason="unreachable")
    assert await connect(f"http://127.0.0.1:{free_port()}")("bid", "c", "a", 4) == unreachable
    with socket.create_server(("127.0.0.1", 0)) as silent:
        call = connect(f"http://127.0.0.1:{silent.getsockname()[1]}", bid_timeout_seconds=0.05)
        assert await call("bid", "c", "a", 4) == unreachable
    async with faulty_proxy(served.port, [response(503)]) as url:
        assert await connect(url)("bid", campaign, "a", 4) == unreachable
    assert caplog.text.count("pacer is unreachable") == 3


async def test_a_win_whose_replies_are_lost_is_booked_once(connect, served, campaign):
    faults = [b"", response(503), response(429), response(200, b"<html>")]
    async with faulty_proxy(served.port, faults) as url:
        assert await connect(url)("spend", campaign, "a", won=True, price_cpm=2) == "duplicate"
    assert not faults
    assert total(served, campaign)["spent"] == 0.002


async def test_an_undelivered_report_is_handed_back(connect, served, campaign):
    down = connect(f"http://127.0.0.1:{free_port()}", spend_retry_seconds=0.1)
    with pytest.raises(SpendNotDelivered, match="ConnectError") as caught:
        await down("spend", campaign, "a", won=True, price_cpm=2)
    assert await connect(served.url)("spend", **caught.value.report) == "late"
    assert total(served, campaign)["spent"] == 0.002


async def test_a_bad_item_of_a_batch_fails_no_other(connect, served, campaign, caplog):
    call = connect(served.url)
    ids = [{"campaign_id": name, "auction_id": "a"} for name in ("no-such-campaign", campaign)]
    bad, good = await call("bid_batch", (each | {"value_cpm": Decimal(4)} for each in ids))
    assert (bad.reason, bad.error.status, good) == ("refused", 404, Bid(bid_cpm=4, mu=0))
    bad, good = await call("spend_batch", [each | {"won": True, "price_cpm": 2} for each in ids])
    assert (bad.status, good) == (404, "booked")
    assert "no-such-campaign" in caplog.text
    assert await call("bid_batch", []) == await call("spend_batch", []) == []


async def test_a_batch_repeats_only_what_was_not_settled(connect, served, campaign):
    win = {"campaign_id": campaign, "won": True, "price_cpm": 2}
    wins = [win | {"auction_id": name} for name in "abc"]
    failed = {"status": "error", "error": {"status": 503, "detail": "Redis is unavailable"}}
    partly = response(200, json.dumps([failed, {"status": "late"}, failed]).encode())
    async with faulty_proxy(served.port, [b"", partly]) as url:
        assert await connect(url)("spend_batch", wins) == ["duplicate", "late", "duplicate"]
    async with faulty_proxy(served.port, [partly]) as url:
        with pytest.raises(SpendNotDelivered) as caught:
            await connect(url, spend_retry_seconds=0)("spend_batch", wins)
    assert caught.value.reports == [wins[0], wins[2]]
    assert total(served, campaign)["spent"] == 0.006
    bids = await connect(f"http://127.0.0.1:{free_port()}")("bid_batch", wins)
    assert [bid.reason for bid in bids] == ["unreachable"] * 3


@pytest.mark.parametrize("kind", ["campaign", "account"])
async def test_campaigns_and_accounts_are_managed(connect, served, kind, monkeypatch):
    monkeypatch.setattr("pacer_client._managing.PAGE", 2)
    call, names = connect(served.url), [f"{uuid.uuid4().hex}:{n}" for n in range(3)]
    for name in names:
        end = datetime(2099, 1, 1, tzinfo=UTC)
        made = await call(f"put_{kind}", name, daily_budget=Decimal("1.5"), end=end)
    assert (made["daily_budget"], made["end"]) == (1.5, "2099-01-01T00:00:00Z")
    await call(f"patch_{kind}", name, end=None)
    assert {"daily_budget": 1.5, "end": None}.items() <= (await call(f"get_{kind}", name)).items()
    assert {view["id"] for view in (await call(f"list_{kind}s"))[f"{kind}s"]} >= set(names)
    await call(f"delete_{kind}", name)
    with pytest.raises(Refused, match="404"):
        await call(f"get_{kind}", name)
    with pytest.raises(ValueError, match="not an id"):
        await call(f"delete_{kind}", "..")
    for method in (f"get_{kind}", f"delete_{kind}"):
        with pytest.raises(Unreachable):
            await connect(f"http://127.0.0.1:{free_port()}")(method, name)


async def test_a_trace_is_uploaded_with_its_options(connect, served, campaign, tmp_path):
    call, trace = connect(served.url), tmp_path / "trace"
    trace.write_text("timestamp,value,cost\n1772445600,4,2\n")
    assert (await call("upload_trace", campaign, trace, price_column="cost"))["source"] == "upload"
    with pytest.raises(Refused, match="no column is named 'price'"):
        await call("upload_trace", campaign, trace.read_bytes())


async def new_campaign(call, **settings):
    name = uuid.uuid4().hex
    await call("put_campaign", name, daily_budget=10, delivery="asap", **settings)
    return name


async def test_an_auction_gives_its_winners_with_their_prices(connect, served, campaign):
    call = connect(served.url)
    candidates = [
        {"campaign_id": await new_campaign(call), "value_cpm": 3},
        {"campaign_id": campaign, "value_cpm": 4},
    ]
    [winner] = await call("auction", "a", candidates, clearing="second_price")
    assert (winner.campaign_id, winner.bid_cpm, winner.price_cpm) == (campaign, 4, 3)
    assert await call("spend", campaign, "a", won=True, price_cpm=winner.price_cpm) == "booked"
    assert await call("auction", "b", candidates, floor_cpm=5) == []
    assert await connect(f"http://127.0.0.1:{free_port()}")("auction", "c", candidates) == []


async def test_a_click_is_booked_once(connect, served):
    call = connect(served.url)
    name = await new_campaign(call, billing="click")
    candidate = {"campaign_id": name, "value_cpm": 4, "click_rate": 0.01}
    [winner] = await call("auction", "a", [candidate], clearing="first_price")
    await call("spend", name, "a", won=True, price_cpm=winner.price_cpm)
    assert await call("click", name, "a") == "booked"
    clicks = [{"campaign_id": name, "auction_id": auction_id} for auction_id in "ab"]
    assert await call("click_batch", clicks) == ["duplicate", "unknown"]
    assert total(served, name)["spent"] == pytest.approx(winner.price_per_click)


async def test_a_conversion_is_counted_once(connect, served):
    call = connect(served.url)
    name = await new_campaign(call, objective="conversions", target_cpa=5)
    assert (await call("bid", name, "a", conversion_rate=0.001)).bid_cpm > 0
    details = {"value": Decimal("12.5"), "auction_at": datetime.now(UTC)}
    assert await call("conversion", name, "x", **details) == "counted"
    conversions = [{"campaign_id": name, "conversion_id": each} for each in "xy"]
    assert await call("conversion_batch", conversions) == ["duplicate", "counted"]


async def test_the_optional_fields_of_bids_and_reports_arrive(connect, served):
    call = connect(served.url)
    name = await new_campaign(call, frequency_caps=[{"impressions": 1, "hours": 24}])
    deal = {"auction": "fixed_price", "floor_cpm": 2, "user_id": "u"}
    for auction_id, loss in (("a", {"sent": False}), ("b", {"loss_code": 102})):
        assert (await call("bid", name, auction_id, 4, **deal)).bid_cpm == 2
        assert await call("spend", name, auction_id, won=False, **loss) == "released"
    await call("bid", name, "c", 4, **deal)
    await call("spend", name, "c", won=True, price_cpm=2)
    assert (await call("bid", name, "d", 4, **deal)).reason == "frequency_capped"


def test_the_examples_in_the_docs_run(served):
    for language, code in blocks("client.md"):
        if language == "python":
            code = code.replace("bid_timeout_seconds=1", "bid_timeout_seconds=20")
            exec(code.replace("localhost:8000", f"127.0.0.1:{served.port}"), {})
    assert total(served, "sandals") == {"spent": 0.00213, "held": 0}


async def test_timed_out_bids_leave_the_async_client_usable(served, campaign):
    async with AsyncClient(served.url, bid_timeout_seconds=0.002) as client:
        for turn in range(5):
            await asyncio.gather(*(client.bid(campaign, f"{turn}-{n}", 1) for n in range(120)))
        assert await client.spend(campaign, "other", won=True, price_cpm=1) == "late"


def test_the_api_key_is_sent_and_never_quoted(tmp_path):
    with LocalService(tmp_path, ["--drain-seconds", "0"], {"PACER_API_KEY": "secret"}) as service:
        for key, status in (("secret", 404), ("wrong", 401)):
            with Client(service.url, api_key=key) as client, pytest.raises(Refused) as caught:
                client.spend("c", "a", won=False)
            assert caught.value.status == status
    with pytest.raises(ValueError, match=r"^api_key must be printable ASCII with no space"):
        Client(api_key="secret\n")


def test_the_public_surface_is_pinned():
    def public(thing):
        return [name for name in dir(thing) if not name.startswith("_")]

    errors = ["PacerError", "Refused", "SpendNotDelivered", "Unreachable"]
    names = ["AsyncClient", "Bid", "Client", *errors, "Winner"]
    assert public(pacer_client) == pacer_client.__all__ == names
    methods = ["bid", "bid_batch", "spend", "spend_batch", "upload_trace", "auction"]
    methods += ["click", "click_batch", "conversion", "conversion_batch"]
    methods += ["campaign_batch", "account_batch", "credit_campaign", "credit_account"]
    methods += ["charges", "report", "correct", "list_corrections"]
    for name in ("put_{}", "patch_{}", "get_{}", "list_{}s", "delete_{}"):
        methods += map(name.format, ("campaign", "account"))
    assert public(Client) == sorted(["close", *methods])
    assert public(AsyncClient) == sorted(["aclose", *methods])
    for method in methods:
        assert len({inspect.signature(getattr(c, method)) for c in (Client, AsyncClient)}) == 1


def test_the_client_imports_nothing_of_the_service():
    code = "import sys, pacer_client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "httpx" in loaded
    assert not {"service", "pacing_core", "numpy", "pydantic"}.intersection(loaded)
