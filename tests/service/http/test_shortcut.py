"""The shortcut must answer as ASGI does, on a real server and over raw connections."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
import uvicorn

from service.http.app import create_app
from service.http.shortcut import ShortcutProtocol
from service.local import free_port
from tests.harness import worker

PATIENCE_S = 20


class Watched:
    """The app, with a count of the requests that came through ASGI."""

    def __init__(self, dispatcher):
        self._dispatcher, self.admit, self.timer = dispatcher, dispatcher.admit, dispatcher.timer
        self.through_asgi = 0

    async def __call__(self, scope, receive, send):
        self.through_asgi += 1
        await self._dispatcher(scope, receive, send)


class Client:
    def __init__(self, server, reader, writer):
        self.server, self.app = server, server.config.app
        self.reader, self.send = reader, writer.write

    async def reply(self):
        async with asyncio.timeout(PATIENCE_S):
            status, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().splitlines()[:-1]
            headers = dict(line.split(": ", 1) for line in lines)
            body = await self.reader.readexactly(int(headers.get("content-length", 0)))
        headers.pop("date", None)
        return int(status.split()[1]), headers, body and json.loads(body)

    async def is_closed(self):
        return await asyncio.wait_for(self.reader.read(), PATIENCE_S) == b""

    async def until(self, check):
        async with asyncio.timeout(PATIENCE_S):
            while not check():
                await asyncio.sleep(0.005)

    async def until_a_request_is_under_way(self):
        (connection,) = self.server.server_state.connections
        await self.until(lambda: connection.cycle and not connection.cycle.response_complete)


@asynccontextmanager
async def connect(pacer, **options):
    config = uvicorn.Config(
        Watched(create_app(pacer.runtime)),
        port=free_port(),
        http=ShortcutProtocol,
        interface="asgi3",
        proxy_headers=False,
        lifespan="off",
        log_config=None,
        **{"timeout_keep_alive": 60, **options},
    )
    server = uvicorn.Server(config)
    serving = asyncio.create_task(server.serve())
    while not (server.started or serving.done()):
        await asyncio.sleep(0.01)
    reader, writer = await asyncio.open_connection(config.host, config.port)
    try:
        client = Client(server, reader, writer)
        await client.until(lambda: server.server_state.connections)
        yield client
    finally:
        writer.close()
        server.should_exit = True
        await serving


@pytest.fixture
async def client(pacer):
    await pacer.put(daily_budget=100, delivery="asap")
    async with connect(pacer) as client:
        yield client


def bid(auction="a", value_cpm=2, campaign="c", **more):
    return {"campaign_id": campaign, "auction_id": auction, "value_cpm": value_cpm, **more}


def post(body, *headers, path="/v1/bid", method="POST", version="1.1"):
    text = json.dumps(body)
    head = [f"{method} {path} HTTP/{version}", "Host: pacer", f"Content-Length: {len(text)}"]
    return "\r\n".join([*head, *headers, "", text]).encode()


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


async def test_an_idle_connection_is_closed(pacer):
    async with connect(pacer, timeout_keep_alive=0.05) as client:
        client.send(post(bid()))
        assert (await client.reply())[0] == 404
        assert await client.is_closed()


@pytest.mark.parametrize("path", ["/v1/bid", "/v1/bid?"])
async def test_a_connection_with_a_request_under_way_is_not_idle(client, path):
    (connection,), request = client.server.server_state.connections, post(bid(), path=path)
    client.send(post(bid()))
    await client.reply()
    client.send(request[:-1])
    await client.until_a_request_is_under_way()
    connection._answered_s -= 3600
    connection._close_when_idle()
    client.send(request[-1:])
    assert (await client.reply())[0] == 200


async def test_requests_on_the_shortcut_are_timed(client, pacer):
    async def count():
        name = 'pacer_request_duration_seconds_count{route="/v1/bid",status="200"}'
        lines = (await pacer.http.get("/metrics")).text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    before = await count()
    client.send(post(bid()))
    await client.reply()
    assert await count() == before + 1
