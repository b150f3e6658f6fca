import asyncio

import pytest

from service.ledger.records import user_digest


@pytest.fixture
async def pacer(pacer):
    caps = [{"impressions": 3, "hours": 24}, {"impressions": 2, "hours": 1}]
    await pacer.put(daily_budget=1000, delivery="asap", frequency_caps=caps)
    return pacer


async def can_bid(pacer, user="ann@example.com"):
    return (await pacer.bid(user_id=user, test=True))["bid_cpm"] is not None


async def show(pacer, auction, user="ann@example.com"):
    assert (await pacer.bid(auction, user_id=user))["bid_cpm"]
    await pacer.win(auction)


async def test_a_hundred_bids_at_once_get_only_the_caps_places(pacer):
    await pacer.patch(frequency_caps=[{"impressions": 3, "hours": 24}])
    replies = await asyncio.gather(*(pacer.bid(user_id="u") for _ in range(100)))
    assert [reply.get("reason") for reply in replies].count("frequency_capped") == 97
    assert await can_bid(pacer, "another")


async def test_every_window_rolls(pacer):
    await show(pacer, "a")
    await show(pacer, "b")
    assert not await can_bid(pacer)
    pacer.travel(3601)
    await show(pacer, "c")
    pacer.travel(22 * 3600)
    assert not await can_bid(pacer)
    pacer.travel(3600)
    assert await can_bid(pacer)


@pytest.mark.parametrize("report", [{}, {"sent": False}, None])
async def test_a_lost_unsent_or_expired_bid_gives_its_place_back(pacer, report):
    await show(pacer, "a")
    await pacer.bid("b", user_id="ann@example.com")
    assert not await can_bid(pacer)
    if report is None:
        pacer.travel(61)
    else:
        await pacer.lose("b", **report)
    assert await can_bid(pacer)


async def test_a_late_url_counts_its_impression(pacer):
    await show(pacer, "a")
    burl = (await pacer.bid(user_id="ann@example.com", notice_urls=True))["burl"]
    pacer.travel(600)
    await pacer.get()
    await pacer.ok("GET", burl)
    assert not await can_bid(pacer)


async def test_no_user_id_is_stored_and_entries_expire(pacer):
    await show(pacer, "a")
    ledger, user = "pacer:{c:c}:ledger", user_digest("c", "ann@example.com")
    stored = await pacer.redis("HGETALL", ledger)
    assert user in stored
    assert b"ann@" not in b"".join([*stored, *stored.values()])
    pacer.travel(24 * 3600 + 1)
    await pacer.get()
    assert not await pacer.redis("HEXISTS", ledger, user)
    assert await pacer.redis("ZCARD", "pacer:{c:c}:deadlines") == 1


async def test_a_request_with_no_user_is_not_capped_and_is_counted(pacer):
    assert all([(await pacer.bid())["bid_cpm"] for _ in range(5)])
    assert (await pacer.get())["bids_without_user"] == 5


async def test_a_capped_candidate_neither_wins_nor_sets_a_price(pacer):
    for name in ("high", "low"):
        await pacer.put(name, daily_budget=10, delivery="asap")
    await show(pacer, "a")
    await show(pacer, "b")
    for own_cpm in (9, 4):
        values = {"high": 5, "c": own_cpm, "low": 1}
        reply = await pacer.auction(
            values, clearing="second_price", user_id="ann@example.com", explain=True
        )
        assert [(w["campaign_id"], w["price_cpm"]) for w in reply["winners"]] == [("high", 1)]
        assert {"campaign_id": "c", "reason": "frequency_capped"} in reply["losers"]


async def test_a_cap_that_is_lengthened_keeps_its_users(pacer):
    await pacer.patch(frequency_caps=[{"impressions": 1, "hours": 1}])
    await show(pacer, "a")
    await pacer.patch(frequency_caps=[{"impressions": 1, "hours": 24}])
    for hours, can in ((2, False), (21, False), (2, True)):
        pacer.travel(hours * 3600)
        await pacer.get()
        assert await can_bid(pacer) == can
    assert not await pacer.redis(
        "HEXISTS", "pacer:{c:c}:ledger", user_digest("c", "ann@example.com")
    )


@pytest.mark.parametrize("is_sale", [False, True])
async def test_a_late_win_counts_by_its_sale_or_by_the_user_that_its_report_names(pacer, is_sale):
    await pacer.patch(frequency_caps=[{"impressions": 1, "hours": 24}])
    user = {"user_id": "ann@example.com"}
    await pacer.auction({"c": 4}, "a", clearing="first_price" if is_sale else "exchange", **user)
    pacer.travel(600)
    await pacer.get()
    assert await pacer.win("a", 4, **({} if is_sale else user)) == "late"
    assert not await can_bid(pacer)


@pytest.mark.parametrize("nobody", ["", "00000000-0000-0000-0000-000000000000", "0" * 32])
async def test_an_empty_or_all_zero_id_is_no_user(pacer, nobody):
    for auction in "abcd":
        await show(pacer, auction, nobody)
    assert (await pacer.get())["bids_without_user"] == 4
    for auction in "ef":
        await show(pacer, auction, "0")
    assert not await can_bid(pacer, "0")
