"""Signed URLs as browsers and ad tags call them, on the shortcut and through ASGI."""

import pytest

from tests.harness import worker


@pytest.fixture(params=[False, True], ids=["shortcut", "ASGI"])
def call(request, client):
    async def call(url, *headers):
        unusual = ["Transfer-Encoding: chunked", "", "0"] if request.param else []
        head = [f"GET {url.removeprefix('http://pacer')} HTTP/1.1", *headers, *unusual, "", ""]
        client.send("\r\n".join(head).encode())
        status, headers, _ = await client.reply()
        assert bool(client.app.through_asgi) == request.param
        assert headers["cache-control"] == "no-store"
        return status

    return call


async def click_url(pacer, auction="a"):
    await pacer.put(daily_budget=100, delivery="asap", billing="click")
    bid = await pacer.bid(auction, 30, click_rate=0.02, notice_urls=True)
    await pacer.win(auction, 2)
    return bid["click_url"]


async def test_a_prefetch_or_a_preview_is_no_click(pacer, call):
    url = await click_url(pacer)
    for header in [
        "Sec-Purpose: prefetch;prerender",
        "Purpose: prefetch",
        "X-Purpose: Preview",
        "X-Moz: prefetch",
    ]:
        assert await call(url, header) == 204
    assert (await pacer.period())["spent"] == 0
    assert await call(url, "Purpose: other") == 204
    assert (await pacer.period())["spent"] == 0.1


BUSTERS = ["?cb=1", "&cb=1", ";ord=1?", "&amp;cb=1", "%3Bord=1"]


async def test_a_cache_buster_changes_no_click(pacer, call):
    for clicks, buster in enumerate(BUSTERS, 1):
        url = await click_url(pacer, str(clicks))
        assert await call(url + buster) == 204
        assert (await pacer.period())["spent"] == clicks / 10
        assert await call(url[:-2] + buster) == 403


async def test_a_cache_buster_changes_no_price(pacer, call):
    for wins, buster in enumerate(BUSTERS, 1):
        url = (await pacer.bid(notice_urls=True))["burl"].partition("?")[0]
        assert await call(f"{url}?price=250{buster}") == 204
        assert (await pacer.period())["spent"] == wins / 4


async def test_an_escaped_ampersand_hides_no_loss_code(pacer, call):
    url = (await pacer.bid(notice_urls=True))["lurl"].replace("&", "&amp;")
    for code, held in [("0", 1), ("0;ord=5", 1), ("102", 0)]:  # 0 says that the bid won
        assert await call(url.replace("${AUCTION_LOSS}", code)) == 204
        assert (await pacer.period())["held"] == held


async def test_the_minimum_to_win_can_be_left_out(pacer, redis_url):
    await pacer.put(daily_budget=100, delivery="asap")
    assert "${AUCTION_MIN_TO_WIN}" in (await pacer.bid(notice_urls=True))["burl"]
    async with worker(redis_url, min_to_win_macro=False) as older:
        bid = await older.bid(notice_urls=True)
    assert bid["burl"].endswith("?price=${AUCTION_PRICE}")
    assert bid["lurl"].endswith("?price=${AUCTION_PRICE}&loss=${AUCTION_LOSS}")
    await pacer.ok("GET", bid["burl"].replace("${AUCTION_PRICE}", "250"))
    assert (await pacer.period())["spent"] == 0.25
