"""The hold script writes a campaign's bids together and sweeps lazily. Neither may show."""


async def bid_batch(pacer, *bids):
    body = [{"campaign_id": c, "auction_id": a, "value_cpm": value} for c, a, value in bids]
    return [reply["bid_cpm"] for reply in await pacer.ok("POST", "/v1/bid/batch", body)]


async def test_bids_in_one_call_see_each_others_holds(pacer):
    await pacer.put("c", daily_budget=2.5, delivery="asap")
    await pacer.put("d", daily_budget=9, delivery="asap")
    bids = [("c", "a", 1000), ("d", "a", 2000), ("c", "a", 5), ("c", "b", 1000)]
    bids += [("c", "capped", 1000), ("c", "none", 1000)]
    assert await bid_batch(pacer, *bids) == [1000, 2000, 1000, 1000, 500, None]
    assert [(await pacer.period(name))["held"] for name in "cd"] == [2.5, 2]


async def test_a_call_whose_holds_add_up_beyond_a_double_is_exact(pacer):
    await pacer.put(daily_budget="20000000.000000001", delivery="asap")
    value_cpm = 999_999_999.999_999
    bids = await bid_batch(pacer, *(("c", str(n), value_cpm) for n in range(22)))
    assert bids == [value_cpm] * 20 + [0.000_021, None]
    assert (await pacer.period())["remaining"] == 0


async def test_money_that_has_only_just_expired_is_there_for_the_next_bid(pacer):
    await pacer.put(daily_budget=1, delivery="asap")
    await pacer.bid(hold_seconds=60)
    pacer.travel(60.001)
    assert (await pacer.bid())["bid_cpm"] == 1000


async def test_an_auction_whose_hold_has_only_just_expired_is_held_anew(pacer):
    await pacer.put(daily_budget=100, delivery="asap")
    await pacer.bid("a", hold_seconds=60)
    pacer.travel(60.001)
    await pacer.bid("a", hold_seconds=60)
    assert (await pacer.period())["held"] == 1
