import pytest

from tests.harness import worker

OLD_KEY, NEW_KEY = "an-old-signing-key", "the-new-signing-key"


@pytest.fixture
async def pacer(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    return pacer


async def call(pacer, url, price="${AUCTION_PRICE}", method="GET", loss="102"):
    url = url.replace("${AUCTION_PRICE}", price).replace("${AUCTION_LOSS}", loss)
    return (await pacer.http.request(method, url)).status_code


async def today(pacer):
    return (await pacer.ok("GET", "/v1/campaigns/c/spend"))["days"][-1]


async def test_one_billing_url_called_five_times_books_once(pacer):
    burl = (await pacer.bid("a", 3, notice_urls=True))["burl"]
    for method in ["GET", "POST", "GET", "POST", "GET"]:
        assert await call(pacer, burl, "2.13", method) == 204
    assert await pacer.win("a", 2.13) == "duplicate"
    period = await pacer.period()
    assert (period["spent"], period["held"]) == (0.00213, 0)


async def test_a_loss_url_releases_the_hold_unless_it_says_we_won(pacer):
    lurl = (await pacer.bid(notice_urls=True))["lurl"]
    assert await call(pacer, lurl, loss="0") == 204
    assert (await pacer.period())["held"] == 1
    assert await call(pacer, lurl) == 204
    assert (await pacer.period())["remaining"] == 10


@pytest.mark.parametrize("wait_s", [0, 120])
async def test_a_url_never_books_more_than_its_bid(pacer, wait_s):
    burl = (await pacer.bid(notice_urls=True))["burl"]
    pacer.travel(wait_s)
    await pacer.get()
    await call(pacer, burl, "1e300")
    assert (await pacer.period())["spent"] == 1


@pytest.mark.parametrize("price", ["${AUCTION_PRICE}", "", "nan", "-1", "YWJjZGVm"])
async def test_a_price_that_is_no_number_books_the_bid_as_an_estimate(pacer, price):
    assert await call(pacer, (await pacer.bid(notice_urls=True))["burl"], price) == 204
    day = await today(pacer)
    assert (day["spent"], day["estimated_spend"], day["estimated_wins"]) == (1, 1, 1)


async def test_an_audit_books_nothing_and_the_real_notice_still_does(pacer):
    burl = (await pacer.bid(notice_urls=True))["burl"]
    assert await call(pacer, burl, "AUDIT") == 204
    assert (await pacer.period())["spent"] == 0
    await call(pacer, burl, "500")
    assert (await pacer.period())["spent"] == 0.5


async def test_the_url_of_a_test_bid_books_nothing(pacer):
    burl = (await pacer.bid(notice_urls=True, test=True))["burl"]
    assert await call(pacer, burl, "500") == 204
    assert (await today(pacer))["wins"] == 0


async def test_forged_and_expired_urls_book_nothing(pacer):
    bid = await pacer.bid(notice_urls=True)
    head, _, tail = bid["burl"].partition("/billing/")
    changed = [f"{tail[:i]}{'AB'[tail[i] == 'A']}{tail[i + 1 :]}" for i in range(tail.index("?"))]
    for token in [*changed, "", "x", "é", "A" * 5000]:
        assert await call(pacer, f"{head}/billing/{token}", "1") == 403
    assert await call(pacer, bid["lurl"].replace("/loss/", "/billing/"), "1") == 403
    pacer.travel(60 + 6 * 3600 + 1)
    assert await call(pacer, bid["burl"], "1") == 204
    assert (await today(pacer))["wins"] == 0


async def test_a_url_is_remembered_for_as_long_as_it_is_valid(pacer):
    bid = await pacer.bid(notice_urls=True, hold_seconds=4 * 3600)
    await call(pacer, bid["lurl"])
    for _ in range(12):
        await call(pacer, bid["burl"], "100")
        pacer.travel(3500)
        await pacer.get()
    assert (await today(pacer))["wins"] == 1


async def test_a_late_url_after_midnight_belongs_to_its_bids_day(pacer):
    pacer.travel_to("2030-03-04T23:59:00Z")
    burl = (await pacer.bid(notice_urls=True))["burl"]
    pacer.travel(600)
    await pacer.get()
    await call(pacer, burl, "700")
    assert await pacer.spent_by_day() == {"2030-03-04": 0.7, "2030-03-05": 0}
    assert (await pacer.period())["remaining"] == 10


async def test_keys_rotate_and_urls_need_no_api_key(pacer, redis_url):
    async with worker(redis_url, signing_keys=OLD_KEY, public_url="https://ads.example/p/") as old:
        burl = (await old.bid(notice_urls=True))["burl"]
    assert burl.startswith("https://ads.example/p/v1/notices/billing/")
    path = burl.removeprefix("https://ads.example/p")
    async with worker(redis_url, signing_keys=NEW_KEY) as retired:
        assert await call(retired, path, "1") == 403
    async with worker(redis_url, signing_keys=f"{NEW_KEY},{OLD_KEY}", api_key="k") as rotating:
        assert await call(rotating, path, "1") == 204
    assert (await today(pacer))["wins"] == 1


async def test_hosts_with_no_keys_set_accept_each_others_urls(pacer, redis_url):
    burl = (await pacer.bid(notice_urls=True))["burl"]
    async with worker(redis_url) as other:
        assert await call(other, burl, "1") == 204
    assert (await today(pacer))["wins"] == 1
