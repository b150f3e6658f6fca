"""Connections that are silent, stall, or send more than a head may hold."""

import asyncio
import socket

import pytest

from service.http import connection as limits
from tests.service.http.wire import bid, connect, post

BOTH_WAYS = pytest.mark.parametrize("path", ["/v1/bid", "/v1/bid?"], ids=["shortcut", "ASGI"])
CHUNKED = b"POST /v1/bid HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n"


def server_side(client):
    (connection,) = client.server.server_state.connections
    return connection


def let_time_pass(client, seconds):
    """As if the connection's timer fired that much later."""
    connection = server_side(client)
    connection._active_s -= seconds
    connection._head_due_s -= seconds
    connection._timer.cancel()
    connection._close_if_silent()


async def deliver(client, data):
    """Sends, and waits until the server has read."""
    connection = server_side(client)
    before_s = connection._active_s
    client.send(data)
    await client.until(lambda: connection._active_s > before_s)


async def test_a_connection_that_never_speaks_is_closed(pacer):
    async with connect(pacer, timeout_keep_alive=0.3) as client:
        assert await client.is_closed()


@BOTH_WAYS
async def test_an_idle_connection_is_closed(client, path):
    client.send(post(bid(), path=path))
    await client.reply()
    let_time_pass(client, 61)
    assert await client.is_closed()


@BOTH_WAYS
@pytest.mark.parametrize("sent_bytes", [1, 30, -1], ids=["line", "head", "body"])
async def test_a_request_that_stalls_is_told_so_and_closed(client, path, sent_bytes):
    await deliver(client, post(bid(), path=path)[:sent_bytes])
    let_time_pass(client, 61)
    assert (await client.reply())[0] == 408
    assert await client.is_closed()


@BOTH_WAYS
@pytest.mark.parametrize("cut", [30, -5], ids=["head", "body"])
async def test_a_request_that_is_arriving_is_not_idleness(client, path, cut):
    request = post(bid(), path=path)
    client.send(request)
    await client.reply()
    let_time_pass(client, 55)
    await deliver(client, request[:cut])
    let_time_pass(client, 9)
    client.send(request[cut:])
    assert (await client.reply())[0] == 200


async def test_a_head_that_drips_is_given_up_on(client):
    await deliver(client, b"GET / HTTP/1.1\r\nX: a")
    let_time_pass(client, limits.HEAD_WITHIN_S + 1)
    client.send(b"a")
    assert (await client.reply())[0] == 408


@pytest.mark.parametrize(
    ("sent", "rest"),
    [
        (b"Content-Length: 2\r\n\r\n{}", b""),
        (b"Expect: 100-continue\r\nContent-Length: 2\r\n\r\n", b"{}"),
    ],
    ids=["whole", "awaiting leave"],
)
async def test_the_time_that_pacer_takes_does_not_count(client, sent, rest):
    app, may_go = client.app._dispatcher, asyncio.Event()

    async def slow(*call):
        await may_go.wait()
        await app(*call)

    client.app._dispatcher = slow
    await deliver(client, b"PATCH /v1/campaigns/c HTTP/1.1\r\n" + sent)
    let_time_pass(client, 3600)
    may_go.set()
    if rest:
        assert (await client.reply())[0] == 100
        client.send(rest)
    assert (await client.reply())[0] == 200


async def test_a_client_that_reads_no_replies_is_dropped(client):
    connection = server_side(client)
    connection.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
    client.reader._transport.pause_reading()
    client.send(b"GET /openapi.json HTTP/1.1\r\n\r\n" * 100)
    await client.until(lambda: connection.flow.write_paused)
    for _ in range(10):  # until the kernel's buffers are full too
        if not connection.transport.is_closing():
            let_time_pass(client, 61)
    await client.until(lambda: not client.server.server_state.connections)


@pytest.mark.parametrize(
    "sent",
    [
        post(bid(), "X: " + "a" * 2**20),
        post(bid(), "X: " + "a" * 2**16),
        post(bid(), *["X: " + "a" * 100] * 1000),
        post(bid(), path="/v1/bid?" + "a" * 2**17),
        b"GET / HTTP/1.1\r\nX: " + b"a" * 2**20,
    ],
    ids=["1 MiB", "just too large", "many", "URL", "endless"],
)
async def test_a_huge_head_is_refused(client, pacer, sent):
    client.send(sent)
    status, _, body = await client.reply()
    assert (status, "65,536 bytes" in body["detail"]) == (431, True)
    assert await client.is_closed()
    assert (await pacer.period())["held"] == 0


async def test_an_endless_trailer_ends_the_connection(client):
    client.send(CHUNKED + b"X: " + b"a" * 2**20)
    await client.until(lambda: not client.server.server_state.connections)


async def test_large_heads_do_not_add_up_over_a_connection(client):
    request = post(bid(), "Cookie: " + "a" * 60_000)
    client.send(request * 10)
    assert [(await client.reply())[0] for _ in range(10)] == [200] * 10


async def test_what_is_not_http_is_refused(client):
    client.send(b"\x16\x03\x01 hello")
    assert (await client.reply())[0] == 400
    assert await client.is_closed()


@pytest.mark.parametrize("host", [b"", b"Host:\r\n", b'Host: a/"><b\r\n'])
async def test_without_a_sound_host_urls_name_the_address_that_was_reached(client, host):
    client.send(post(bid(notice_urls=True)).replace(b"Host: pacer\r\n", host))
    burl = (await client.reply())[2]["burl"]
    assert burl.startswith(f"http://127.0.0.1:{client.server.config.port}/v1/notices/billing/")
