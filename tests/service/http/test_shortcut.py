"""The shortcut must answer as ASGI does, on a real server and over raw connections."""

import httpx
import pytest

from tests.harness import worker
from tests.service.http.wire import bid, connect, post


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/v1/bid", bid(), 200),
        ("/v1/bid", bid(notice_urls=True), 200),
        ("/v1/bid", bid(campaign="nobody"), 404),
        ("/v1/bid", bid(value_cpm=-1), 422),
        ("/v1/bid/batch", [bid(), bid(campaign="nobody"), 7], 200),
        ("/v1/bid/batch", [], 200),
        ("/v1/spend", {"campaign_id": "c", "auction_id": "a", "won": True}, 422),
        ("/v1/allocate", {"allocator_id": "none", "request_id": "r", "options": []}, 404),
    ],
)
async def test_both_ways_give_the_same_reply(client, path, body, status):
    client.send(post(body, path=path))
    direct = await client.reply()
    assert (direct[0], client.app.through_asgi) == (status, 0)
    client.send(post(body, path=f"{path}?"))
    assert (await client.reply(), client.app.through_asgi) == (direct, 1)


@pytest.mark.parametrize(
    ("sent", "statuses"),
    [
        (post(bid(), method="PUT"), [405]),
        (post(bid(), "Sec-Fetch-Site: cross-site"), [403]),
        (post(bid(auction="a" * 70_000)), [413]),
        (post(bid(), "Expect: 100-continue"), [100, 200]),
        (post(bid(), "Connection: close"), [200]),
        (post(bid(), "Connection: keep-alive", version="1.0"), [200]),
        (b"POST /v1/bid HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n", [422]),
    ],
    ids=["method", "other site", "large", "expect", "close", "HTTP/1.0", "chunked"],
)
async def test_an_unusual_request_is_left_to_asgi(client, sent, statuses):
    client.send(sent)
    assert [(await client.reply())[0] for _ in statuses] == statuses
    assert client.app.through_asgi == 1


async def notice_target(pacer, auction, name="burl"):
    url = (await pacer.bid(auction, 2, notice_urls=True))[name]
    return url.removeprefix("http://pacer").replace("${AUCTION_PRICE}", "1")


@pytest.mark.parametrize(("more", "through_asgi"), [((), 0), (("Connection: close",), 1)])
@pytest.mark.parametrize(
    ("method", "name", "change", "status", "spent"),
    [
        ("GET", "burl", str, 204, 0.001),
        ("POST", "burl", str, 204, 0.001),
        ("GET", "lurl", str, 204, 0),
        ("GET", "burl", lambda url: url.replace("&", "#&"), 204, 0.001),
        ("GET", "burl", lambda url: f"{url[:20]}%{ord(url[20]):02X}{url[21:]}", 204, 0.001),
        ("GET", "burl", lambda url: url.replace("?", "AA?"), 403, 0),
        ("GET", "burl", lambda url: url[:20], 403, 0),
    ],
    ids=["billing", "with a body", "loss", "fragment", "escaped", "forged", "no token"],
)
async def test_a_notice_does_the_same_both_ways(
    client, pacer, more, through_asgi, method, name, change, status, spent
):
    client.send(
        post("any", *more, path=change(await notice_target(pacer, "a", name)), method=method)
    )
    assert ((await client.reply())[0], client.app.through_asgi) == (status, through_asgi)
    period = await pacer.period()
    assert (period["spent"], period["held"]) == (spent, 0 if status == 204 else 0.002)


async def test_notices_need_no_key_and_keep_their_order_on_a_connection(client, pacer, redis_url):
    targets = [await notice_target(pacer, str(n)) for n in range(3)]
    async with worker(redis_url, api_key="s3cret") as locked, connect(locked) as client:
        gets = [f"GET {t} HTTP/1.1\r\n\r\n".encode() for t in (*targets, targets[0][:30])]
        client.send(b"".join(gets))
        assert [(await client.reply())[0] for _ in gets] == [204, 204, 204, 403]
        assert client.app.through_asgi == 3
    assert (await pacer.period())["spent"] == 0.003


async def test_the_key_is_checked_on_each_request_of_a_connection(client, redis_url):
    async with worker(redis_url, api_key="s3cret") as locked, connect(locked) as client:
        statuses = []
        for key in ("s3cret", "s3cre", "s3cret", ""):
            client.send(post(bid(), f"Authorization: Bearer {key}"))
            statuses.append((await client.reply())[0])
        assert (statuses, client.app.through_asgi) == ([200, 401, 200, 401], 2)


async def test_pipelined_requests_are_answered_in_order(client):
    values = [-1, 1, 2, -1, 3]
    for round_ in "ab":
        client.send(b"".join(post(bid(f"{round_}{n}", value)) for n, value in enumerate(values)))
        bids = [(await client.reply())[2].get("bid_cpm") for _ in values]
        assert bids == [None, 1, 2, None, 3]


async def test_a_body_may_come_in_pieces(client):
    request = post([bid(str(n), segment="s" * 100) for n in range(1000)], path="/v1/bid/batch")
    client.send(request[:100])
    await client.until_a_request_is_under_way()
    client.send(request[100:])
    assert [reply["bid_cpm"] for reply in (await client.reply())[2]] == [2] * 1000
    assert client.app.through_asgi == 0


async def test_a_request_under_way_at_shutdown_is_answered_and_told_to_close(client):
    (connection,), request = client.server.server_state.connections, post(bid())
    client.send(request[:-1])
    await client.until_a_request_is_under_way()
    client.server.should_exit = True
    await client.until(lambda: not connection.cycle.keep_alive)
    client.send(request[-1:])
    status, headers, _ = await client.reply()
    assert (status, headers["connection"], client.app.through_asgi) == (200, "close", 0)
    assert await client.is_closed()


async def test_requests_on_the_shortcut_are_timed(client):
    # The same app is scraped, since another would not see the times that await a flush.
    http = httpx.AsyncClient(transport=httpx.ASGITransport(client.app), base_url="http://pacer")

    async def count():
        name = 'pacer_request_duration_seconds_count{route="/v1/bid",status="200"}'
        lines = (await http.get("/metrics")).text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    before = await count()
    client.send(post(bid()))
    await client.reply()
    assert await count() == before + 1
