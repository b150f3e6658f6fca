"""Upgrades a ledger of format 1, when it is first read. lua/format_2.lua opens those of format 2.

The script freezes the ledger, so that neither release can use it, and moves its holds and wins a
few at a time. The balances are worked out here from the frozen fields, and stored in one last call.
Any worker can carry on from where another stopped.
"""

import json
import struct
from typing import Any, NamedTuple

import numpy as np

from pacing_core.pacing.outcomes import OUTCOME, AuctionType
from service.ledger.keys import BudgetRef, Keys
from service.ledger.records import ALL_DAYS, LIMIT, TERMS, TERMS_FIELD, TODAY, Limit, Terms, Today
from service.ledger.scripts import ledger_script
from service.ledger.statuses import ObjectiveCode
from service.store.link import Arg, RedisLink
from service.store.scripts import flatten

MOVED_PER_CALL = 1000

_UPGRADE = ledger_script("upgrade.lua")
_NO_LIMIT = 9 * 10**18
_OLD_TERMS = struct.Struct("<ddddddffIB")
_OLD_RECENT = struct.Struct("<ddd")  # not yet in the counters: change in what is left, spend, wins
_OLD_OUTCOME = np.dtype(OUTCOME.descr[:8])
_URLS_VALID_MS = 3_600_000  # after a hold's end, by format 1's default
_DROPPED = (
    *("terms", "standing", "frozen_day_left", "total_left", "spent", "recent", "next_expiry_ms"),
    *("next_terms", "next_standing", "next_day_left", "duplicates"),
)


class _OldTerms(NamedTuple):
    """Format 1's Terms."""

    valid_until_ms: float
    step_at_ms: float
    step_at_spent: float
    step_at_outcome_bytes: float
    max_bid: float
    hold_ms: float
    mu: float
    participation: float
    day: int
    closed: int


async def upgrade(link: RedisLink, keys: Keys, ref: BudgetRef) -> None:
    if ref.account_ref:
        await upgrade(link, keys, ref.account_ref)
    own = [keys.named(ref, name) for name in ("ledger", "outcomes", "auctions")]
    async with link.session() as redis:
        settings = json.loads(await redis.hget(own[0], "settings") or "{}")
    auction = _auction_type(settings)
    args: list[Arg] = [ref.kind, int(bool(ref.account)), MOVED_PER_CALL, int(auction)]
    while (stage := await link.run(_UPGRADE, own, args)) == b"again":
        pass
    if stage == b"done":
        return
    open_bids = await _open_bids(link, keys, ref)
    async with link.session() as redis:
        outcomes: Any = await redis.get(own[1])
        deadlines = keys.named(ref, "deadlines")
        last: Any = await redis.zrevrangebyscore(deadlines, "(inf", "-inf", 0, 1, withscores=True)
        # Last, so that all the above was read while it was frozen, if these were.
        stored: Any = await redis.hmget(own[0], _DROPPED)
        old = {n: value for n, value in zip(_DROPPED, stored, strict=True) if value}
        if "frozen_day_left" not in old:
            return
        day = _OldTerms(*_OLD_TERMS.unpack(old["terms"])).day
        day_counters: Any = await redis.hmget(own[0], [f"spent:{day}", f"wins:{day}"])
    last_deadline_ms = max(last[0][1] if last else 0, await link.now_s() * 1000)
    day_spent, day_wins = (int(count or 0) for count in day_counters)
    fields = _new_fields(
        old, day_spent, day_wins, settings, open_bids, last_deadline_ms + _URLS_VALID_MS
    )
    args += [_new_outcomes(outcomes or b"", auction), *flatten(fields)]
    await link.run(_UPGRADE, own, args)


def _auction_type(settings: dict[str, Any]) -> AuctionType:
    return AuctionType[settings.get("auction", "second_price").upper()]


async def _open_bids(link: RedisLink, keys: Keys, ref: BudgetRef) -> int:
    campaigns, count = [ref], 0
    if ref.kind == "account":
        async with link.session() as redis:
            ledgers: Any = await redis.zrange(keys.named(ref, "expiries"), 0, -1)
        campaigns = [*map(keys.owner, ledgers)]
    for campaign in campaigns:
        async with link.session() as redis:
            count += await redis.zcount(keys.named(campaign, "deadlines"), "-inf", "(inf")
    return count


def _new_fields(
    old: dict[str, bytes],
    day_spent: int,
    day_wins: int,
    settings: dict[str, Any],
    open_bids: int,
    urls_valid_until_ms: float,
) -> dict[str, bytes]:
    terms, allowance = _OldTerms(*_OLD_TERMS.unpack(old["terms"])), json.loads(old["standing"])
    change, spend, wins = map(int, _OLD_RECENT.unpack(old.get("recent", bytes(_OLD_RECENT.size))))
    day, spent, day_spent = terms.day, int(old.get("spent", 0)) + spend, day_spent + spend
    day_left, total_left = (int(old[name]) + change for name in ("frozen_day_left", "total_left"))
    day_held = allowance["day_limit_nanos"] - day_spent - day_left
    earlier_held = allowance["total_limit_nanos"] - spent - total_left - day_held

    limits = b""
    for name, limit in (
        ("day_limit_nanos", Limit(day, day, allowance["day_limit_nanos"])),
        ("total_limit_nanos", Limit(*ALL_DAYS, allowance["total_limit_nanos"])),
    ):
        if allowance[name] == _NO_LIMIT:
            allowance[name] = None
        else:
            limits += LIMIT.pack(limit)
    ceiling = min(day_left, total_left) + day_spent + day_held
    del allowance["total_limit_nanos"]
    next_expiry_ms = float(old.get("next_expiry_ms", "inf"))
    today = Today(
        day=day,
        ceiling=ceiling,
        spent=day_spent,
        held=day_held,
        held_for_clicks=0,
        open_bids=open_bids,
        wins=day_wins + wins,
        next_expiry_ms=next_expiry_ms,
        urls_valid_until_ms=urls_valid_until_ms,
        serial=0,
        click_ceiling=ceiling,
    )
    new_terms = Terms(
        valid_until_ms=terms.valid_until_ms,
        step_at_ms=terms.step_at_ms,
        step_at_day_spent=terms.step_at_spent - (spent - day_spent),
        step_at_outcome_bytes=terms.step_at_outcome_bytes,
        max_bid=terms.max_bid,
        hold_ms=int(terms.hold_ms),
        mu=terms.mu,
        participation=terms.participation,
        hold_share=1,
        auction=_auction_type(settings),
        bills_clicks=False,
        has_caps=False,
        closed=terms.closed,
        objective=ObjectiveCode.PROFIT,
        value_scale=1,
        currency=settings["currency"].encode(),
    )
    return dict.fromkeys((*_DROPPED, f"spent:{day}", f"wins:{day}"), b"") | {
        TERMS_FIELD: TERMS.pack(new_terms),
        "today": TODAY.pack(today),
        "limits": limits,
        "allowance": json.dumps(allowance).encode(),
        "earlier_spent": b"%d" % (spent - day_spent),
        "earlier_held": b"%d" % earlier_held,
        f"held:{day - 1}": b"%d" % earlier_held,  # no hold lasts longer than a day
        "format_1_until_day": b"%d" % day,
    }


def _new_outcomes(packed: bytes, auction: AuctionType) -> bytes:
    old = np.frombuffer(packed, _OLD_OUTCOME)
    new = np.zeros(len(old), OUTCOME)
    for name in _OLD_OUTCOME.names or ():
        new[name] = old[name]
    new["auction"], new["delay_s"], new["weight"] = auction, np.nan, 1
    new["value_scale"] = 1
    return new.tobytes()
