"""Each example, in this process, against a real `pacer serve`."""

import httpx
import pytest

from examples import buy_on_an_exchange, sell_by_the_click
from pacer_client import AsyncClient


@pytest.fixture
async def api(served):
    async with httpx.AsyncClient(base_url=served.url, trust_env=False) as api:
        yield api


@pytest.fixture
async def open_example(served, api, monkeypatch):
    async with AsyncClient(served.url, bid_timeout_seconds=20) as pacer:

        async def open_example(example, campaigns, **settings):
            for name in campaigns:
                await pacer.put_campaign(name, daily_budget=10, delivery="asap", **settings)
            monkeypatch.setattr(example, "pacer", pacer)
            return httpx.AsyncClient(
                transport=httpx.ASGITransport(example.app), base_url="http://ads"
            )

        yield open_example


async def total(api, campaign):
    return (await api.get(f"/v1/campaigns/{campaign}")).json()["total"]


async def test_the_bidder_holds_for_one_campaign_and_the_exchange_books_its_win(open_example, api):
    caps = [{"impressions": 1, "hours": 24}]
    campaigns = ["running-shoes", "rain-jackets"]
    bidder = await open_example(buy_on_an_exchange, campaigns, frequency_caps=caps)
    request = {"imp": [{"id": "1"}], "site": {"domain": "running.example"}, "user": {"id": "u"}}

    async def bid(request_id):
        reply = await bidder.post("/bid", json={"id": request_id, **request})
        return reply.json()["seatbid"][0]["bid"][0]

    first = await bid("r1")
    assert (first["cid"], first["price"]) == ("running-shoes", 6)
    assert [(await total(api, name))["held"] for name in campaigns] == [0.006, 0]
    (await api.get(first["burl"].replace("${AUCTION_PRICE}", "2.13"))).raise_for_status()
    assert await total(api, "running-shoes") == {"spent": 0.00213, "held": 0}

    assert (await bid("r2"))["cid"] == "rain-jackets"  # the first has reached its cap
    for unwanted in ({"site": {}}, {"imp": [{"id": "1", "bidfloor": 9}], "user": {}}):
        assert (
            await bidder.post("/bid", json={"id": "r3", **request, **unwanted})
        ).status_code == 204


async def test_the_shop_bills_each_click_once_to_a_wallet_and_lists_it(open_example, api):
    for seller, campaign in (("shop-ann", "anns-kitchen"), ("shop-bob", "bobs-glass")):
        await api.put(f"/v1/accounts/{seller}", json={"total_budget": 0})
        shop = await open_example(sell_by_the_click, [campaign], billing="click", account=seller)
        for _ in range(2):
            (await shop.put(f"/sellers/{seller}/payments/p1?amount=5")).raise_for_status()

    shown = (await shop.get("/sponsored", params={"keyword": "kettle"})).json()
    assert [each["product"] for each in shown] == ["steel-kettle", "glass-kettle"]
    assert (await shop.get("/sellers/shop-ann")).json() == {"balance": 5, "lines": []}
    for link in (shown[0]["link"], shown[0]["link"], "/go/steel-kettle/made-up"):
        assert (await shop.get(link)).headers["location"] == "https://shop.example/steel-kettle"
    await shop.get(shown[1]["link"])
    for seller, product, price in (("ann", "steel-kettle", "0.75"), ("bob", "glass-kettle", "0.1")):
        statement = (await shop.get(f"/sellers/shop-{seller}")).json()
        lines = [(line["product"], line["amount"]) for line in statement["lines"]]
        assert (statement["balance"], lines) == (5 - float(price), [(product, price)])
    assert (await shop.get("/go/nothing/1")).status_code == 404
    assert (await shop.get("/sponsored", params={"keyword": "sofa"})).json() == []
