"""HTTP clients and proxies as they come."""

import asyncio
import gzip
import json
import subprocess

import numpy as np
import pytest

from service.demo.traffic import simulate_day, to_csv
from tests.harness import system_tool
from tests.service.http.wire import bid, post

H2C = "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABkAAQCAAAA"
GZIP = {"content-encoding": "gzip"}


@pytest.mark.parametrize("offer", [H2C, ("Connection: upgrade", "Upgrade: websocket")])
@pytest.mark.parametrize("piece_bytes", [7, 100_000])
async def test_an_offer_to_upgrade_is_declined_and_the_body_is_read(client, offer, piece_bytes):
    edit = post({"daily_budget": 7}, *offer, path="/v1/campaigns/c", method="PATCH")
    head, _, body = (
        post(bid("b", 3), *offer).replace(b"Content-Length", b"X").partition(b"\r\n\r\n")
    )
    chunked = b"%s\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n"
    sent = post(bid(), *offer) + edit + chunked % (head, len(body), body)
    for first in range(0, len(sent), piece_bytes):
        client.send(sent[first : first + piece_bytes])
        await asyncio.sleep(0)
    first, edited, second = [(await client.reply())[2] for _ in range(3)]
    assert (first["bid_cpm"], edited["daily_budget"], second["bid_cpm"]) == (2, 7, 3)
    assert client.app.through_asgi == 2


def test_curl_with_http2_can_create_upload_and_bid(served, tmp_path):
    def curl(method, path, body):
        options = "-s", "--fail-with-body", "--http2", "-X", method, "--data-binary", body
        return json.loads(
            subprocess.check_output([system_tool("curl"), *options, served.url + path])
        )

    (tmp_path / "trace").write_bytes(to_csv(simulate_day(np.random.default_rng(2), 25_000)))
    curl("PUT", "/v1/campaigns/h2c", '{"daily_budget": 100}')
    assert curl("POST", "/v1/bid", json.dumps(bid(campaign="h2c")))["bid_cpm"] == 2
    assert curl("PUT", "/v1/campaigns/h2c/trace", f"@{tmp_path}/trace")["rows"] == 25_000


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics", "/v1/campaigns/c", "/"])
async def test_head_is_get_with_no_body(client, path):
    client.send(f"HEAD {path} HTTP/1.1\r\nHost: pacer\r\n\r\n".encode() + post(bid()))
    assert (await client.reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 200")
    assert (await client.reply())[2]["bid_cpm"] == 2


async def test_head_on_a_billing_url_books_nothing(pacer):
    await pacer.put(daily_budget=100)
    await pacer.http.head((await pacer.bid(notice_urls=True))["burl"])
    assert (await pacer.period())["spent"] == 0


async def test_a_gzip_body_is_read_on_every_kind_of_route(client, pacer):
    packed = gzip.compress(b'{"daily_') + gzip.compress(b'budget": 3}')
    await pacer.ok("PUT", "/v1/campaigns/d", content=packed, headers=GZIP)
    assert (await pacer.period("d"))["budget"] == 3
    packed = gzip.compress(json.dumps([bid()]).encode())
    head = b"POST /v1/bid/batch HTTP/1.1\r\nContent-Encoding: GZIP\r\nContent-Length: %d\r\n\r\n"
    client.send(head % len(packed) + packed)
    assert (await client.reply())[2][0]["bid_cpm"] == 2


@pytest.mark.parametrize(
    ("path", "content", "encoding", "status", "cause"),
    [
        ("/v1/bid", gzip.compress(b" " * 10_000_000), "gzip", 413, "decompressed"),
        ("/v1/bid", gzip.compress(b"{}")[:-5], "gzip", 422, "damaged"),
        ("/v1/campaigns/c", b"{}", "gzip", 422, "not gzip"),
        ("/v1/campaigns/c", b"x", "br", 415, "'br'"),
        ("/v1/campaigns/c/trace", b"x", "zstd", 415, "'zstd'"),
    ],
    ids=["bomb", "cut short", "not compressed", "brotli", "a trace"],
)
async def test_a_body_that_cannot_be_unpacked_says_why(
    pacer, path, content, encoding, status, cause
):
    method, headers = "POST" if path == "/v1/bid" else "PUT", {"content-encoding": encoding}
    reply = await pacer.http.request(method, path, content=content, headers=headers)
    assert reply.status_code == status and cause in reply.text


@pytest.mark.parametrize(
    ("headers", "scheme"),
    [
        ({"x-forwarded-proto": "https"}, "https"),
        ({"x-forwarded-proto": "HTTPS, http"}, "https"),
        ({"forwarded": 'for=192.0.2.1;proto="https", proto=http'}, "https"),
        ({"x-forwarded-proto": "javascript"}, "http"),
    ],
)
async def test_redirects_and_notice_urls_keep_the_clients_scheme(pacer, headers, scheme):
    await pacer.put(daily_budget=100)
    moved = await pacer.http.get("/v1/campaigns/", headers=headers)
    assert moved.headers["location"] == f"{scheme}://pacer/v1/campaigns"
    signed = await pacer.ok("POST", "/v1/bid", bid(notice_urls=True), headers=headers)
    assert signed["burl"].startswith(f"{scheme}://pacer/")
