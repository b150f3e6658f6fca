import asyncio
import inspect
import socket
import subprocess
import sys
import uuid
from contextlib import asynccontextmanager
from decimal import Decimal

import httpx
import pytest

import pacer_client
from pacer_client import AsyncClient, Bid, Client, Refused, SpendNotDelivered
from service.local import LocalService, free_port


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


@asynccontextmanager
async def faulty_proxy(port, faults):
    """Forwards to the service, but gives the first connections `faults` in place of a reply."""

    async def relay(reader, writer):
        from_service, to_service = await asyncio.open_connection("127.0.0.1", port)
        to_service.write(await reader.readuntil(b"}"))
        reply = await from_service.readuntil(b"}")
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

    names = ["AsyncClient", "Bid", "Client", "PacerError", "Refused", "SpendNotDelivered"]
    assert public(pacer_client) == pacer_client.__all__ == names
    assert public(Client) == ["bid", "close", "spend"]
    assert public(AsyncClient) == ["aclose", "bid", "spend"]
    for method in ("bid", "spend"):
        assert len({inspect.signature(getattr(c, method)) for c in (Client, AsyncClient)}) == 1


def test_the_client_imports_nothing_of_the_service():
    code = "import sys, pacer_client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "httpx" in loaded
    assert not {"service", "pacing_core", "numpy", "pydantic"}.intersection(loaded)
