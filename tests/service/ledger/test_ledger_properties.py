"""No order of bids, auctions, notices, clicks, edits or days passes a limit or loses a charge."""

from hashlib import sha1

import pytest

from service.store.scripts import Script
from tests.service.ledger.walk import Walk

MOVES = 250


@pytest.mark.parametrize("seed", range(4))
async def test_every_bid_fits_and_every_charge_is_booked_once(pacer, seed):
    await Walk(pacer, seed).run(MOVES)


FAULTS = {
    "a bid ignores what is held": ("today.spent_low - today.held_low)", "today.spent_low)"),
    "the account is not asked": ("if refusal or not campaign.account then", "if true then"),
    "an expired hold is given out again": ("do holds.expire(campaign, ids[i]) end", "do end"),
    "an open bid has no place in a cap": ("if caps then write(asked", "if false then write(asked"),
    "a click is billed beyond a limit": ("if amount > budgets.click_room(payer)", "if false"),
    "a day's share refuses a click": ("if limit.is_share == 0 then", "if true then"),
    "a price after its click is a duplicate": ("    extras.awaits_price = 1\n", ""),
    "a late sale is forgotten": ("if not is_worth_keeping(campaign, impression.extras)", "if true"),
    "a report changes a sale's price": (
        "return extras.price, is_misquoted",
        "return price >= 0 and price or extras.price, is_misquoted",
    ),
    "a URL books no fee": ("= ticket.fee_rate, ticket.fee", "= 0, 0"),
    "a change of price is not in the journal": (
        "  journal.add(",
        "  local _ = amount > 0 and journal.add(",
    ),
    "a URL books on a namesake": ("return ticket.serial ~= campaign.today.serial", "return false"),
    "a late URL books on the day it comes": (
        "math.min(days[i] or math.huge, payer.today.day)",
        "payer.today.day",
    ),
    "a URL is valid for an hour": ("end_ms + remember_ms, now_ms", "end_ms + 3600000, now_ms"),
    "a refund misses the account's day": (
        "if days[2] and days[2] ~= days[1] then",
        "if false then",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_the_walk_finds_a_fault_in_the_scripts(pacer, monkeypatch, fault):
    right, wrong = FAULTS[fault]
    link, broken = pacer.runtime.link, []
    run_on_shard = link.run_on_shard

    def run_broken(shard, script, *rest):
        source = script.source.replace(right, wrong)
        broken.append(source != script.source)
        return run_on_shard(shard, Script(source, sha1(source.encode()).hexdigest()), *rest)

    monkeypatch.setattr(link, "run_on_shard", run_broken)
    with pytest.raises(AssertionError):
        for seed in range(4):
            await pacer.redis("FLUSHALL")
            await Walk(pacer, seed).run(MOVES)
    assert any(broken)
