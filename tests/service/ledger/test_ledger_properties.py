"""No order of bids, auctions, notices, clicks, edits or days passes a limit or loses a charge."""

from hashlib import sha1

import pytest

from service.store.link import RedisLink
from service.store.scripts import Script
from tests.harness import worker
from tests.service.ledger.walk import Walk

MOVES = 150
SIBLINGS, MIXED = ("tokyo", "york"), ("tokyo", "clicked", "deal")
CLICKS, ALONE = ("monthly", "clicked"), ("alone", "expected")


@pytest.mark.parametrize(
    ("seed", "names"), list(enumerate([SIBLINGS, MIXED, CLICKS, MIXED, ALONE, SIBLINGS, CLICKS]))
)
async def test_every_bid_fits_and_every_charge_is_booked_once(pacer, seed, names):
    await Walk(pacer, seed, names).run(MOVES)


# The campaigns that can show it, some of a script, and what takes its place.
FAULTS = {
    "a bid ignores what is held": (
        SIBLINGS,
        "today.spent_low - today.held_low)",
        "today.spent_low)",
    ),
    "the account is not asked": (SIBLINGS, "if refusal or not campaign.account", "if true"),
    "an expired hold is given out again": (
        SIBLINGS,
        "do holds.expire(campaign, ids[i]) end",
        "do end",
    ),
    "an open bid has no place in a cap": (ALONE, "if caps then write(", "if false then write("),
    "a click is billed beyond a limit": (
        CLICKS,
        "if amount > budgets.click_room(payer)",
        "if false",
    ),
    "a day's share refuses a click": (
        CLICKS,
        "amount > budgets.click_room(",
        "amount > budgets.left(",
    ),
    "a price after its click is a duplicate": (
        CLICKS,
        "impression, price, true)",
        "impression, price)",
    ),
    "a late sale is forgotten": (
        SIBLINGS,
        "if not is_worth_keeping(campaign, impression.extras)",
        "if true",
    ),
    "a report changes a sale's price": (
        SIBLINGS,
        "return extras.price, is_misquoted",
        "return price >= 0 and price or extras.price, is_misquoted",
    ),
    "a URL books no fee": (SIBLINGS, "= ticket.fee_rate, ticket.fee", "= 0, 0"),
    "a change of price is not in the journal": (
        CLICKS,
        "  journal.add(",
        "  local _ = amount > 0 and journal.add(",
    ),
    "a URL books on a namesake": (
        SIBLINGS,
        "return ticket.serial ~= campaign.today.serial",
        "return false",
    ),
    "a late URL books on the day it comes": (
        SIBLINGS,
        "math.min(days[i] or math.huge, payer.today.day)",
        "payer.today.day",
    ),
    "a URL is valid for an hour": (
        ALONE,
        "end_ms + remember_ms, now_ms",
        "end_ms + 3600000, now_ms",
    ),
    "a refund misses the account's day": (
        SIBLINGS,
        "if days[2] and days[2] ~= days[1] then",
        "if false then",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_the_walk_finds_a_fault_in_the_scripts(redis_url, monkeypatch, fault):
    names, right, wrong = FAULTS[fault]
    run_on_shard, broken = RedisLink.run_on_shard, {}

    def run_broken(link, shard, script, *rest):
        if script not in broken:
            source = script.source.replace(right, wrong)
            broken[script] = Script(source, sha1(source.encode()).hexdigest())
        return run_on_shard(link, shard, broken[script], *rest)

    monkeypatch.setattr(RedisLink, "run_on_shard", run_broken)
    with pytest.raises(AssertionError):
        for seed in range(8):
            async with worker(redis_url) as pacer:
                await pacer.redis("FLUSHALL")
                await Walk(pacer, seed, names).run(MOVES)
    assert any(script != other for script, other in broken.items())
