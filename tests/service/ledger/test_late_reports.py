"""A report of a forgotten bid's win is priced by that bid's terms, whatever was edited since."""

import pytest

CLICK, IMPRESSION, RATE = {"billing": "click"}, {"billing": "impression"}, {"click_rate": 0.02}


async def forget(pacer, auction):
    await pacer.bid(auction, 30, **RATE)
    pacer.travel(61)
    await pacer.get()


async def cost_of(pacer, auction, report):
    """Of a late win at 2, and its click."""
    before = (await pacer.get())["total"]["spent"]
    assert await pacer.win(auction, 2, **report) == "late"
    await pacer.click(auction)
    return round((await pacer.get())["total"]["spent"] - before, 9)


@pytest.mark.parametrize("wait_s", [0, 5 * 3600])
@pytest.mark.parametrize(
    ("settings", "edits", "report", "cost"),
    [
        ({}, [CLICK], {}, 0.002),
        ({}, [CLICK], RATE, 0.002),
        ({}, [CLICK, {"max_cpc": 2}, {"fee_cpm": 1}], {}, 0.002),
        (CLICK, [IMPRESSION, {"fee_cpm": 1}], RATE, 0.1),
        (CLICK, [IMPRESSION], {}, 0.002),  # with no rate its click cannot be billed
        ({"fee_percent": 20}, [{"fee_percent": 50}], {}, 0.0024),
        ({}, [{"contract_cpm": 8}], {}, 0.002),
    ],
)
async def test_edits_after_a_bid_was_forgotten(pacer, settings, edits, report, cost, wait_s):
    await pacer.put(daily_budget=10, delivery="asap", **settings)
    await forget(pacer, "a")
    for edit in edits:
        await pacer.patch(**edit)
    pacer.travel(wait_s)
    assert await cost_of(pacer, "a", report) == cost


@pytest.mark.parametrize("billings", [(IMPRESSION, CLICK), (CLICK, IMPRESSION)])
async def test_a_click_rate_tells_apart_bids_from_before_and_after_an_edit(pacer, billings):
    await pacer.put(daily_budget=10, delivery="asap")
    for billing in billings:
        await pacer.patch(**billing)
        await pacer.bid(billing["billing"], 30, **RATE)
        await pacer.lose(billing["billing"])
    assert await cost_of(pacer, "impression", {}) == 0.002
    assert await cost_of(pacer, "click", RATE) == 0.1


async def test_former_terms_last_only_for_the_window(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    await forget(pacer, "before")
    await pacer.patch(**CLICK)
    pacer.travel(6 * 3600)
    await forget(pacer, "after")
    assert await cost_of(pacer, "after", {}) == 0
    assert (await pacer.get())["unknown_clicks"]["count"] == 1
