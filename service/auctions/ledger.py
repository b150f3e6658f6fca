"""Holds and settles through the ledger's scripts, many requests to a call."""

import asyncio
import math
import struct
from collections.abc import Awaitable, Mapping, Sequence
from functools import partial
from hashlib import blake2b
from typing import Any, NamedTuple
from zlib import crc32

from prometheus_client import Counter

from pacing_core.money import cpm_to_nanos
from pacing_core.pacing.outcomes import MAX_SEGMENTS
from service import metrics
from service.auctions.messages import BidRequest
from service.auctions.statuses import BidStatus, Obstacle, SpendStatus
from service.budgets.keys import BudgetRef
from service.budgets.store import BudgetStore, lost
from service.errors import ServiceError, Unavailable
from service.store.batcher import Batcher, Deliver, KeyGroup
from service.store.deadline import deadline
from service.store.directory import Stage
from service.store.link import DEADLINE_S
from service.store.scripts import load_script

MOST_CACHED_CAMPAIGNS = 50_000
ATTEMPTS = 4  # a moved campaign, its stale day and its account's can each cost one

# No new holds once memory is full; settling goes on, since it is real money.
_HOLD = load_script("ledger.lua", "bid_rule.lua", "hold.lua", when_memory_is_full=False)
_SETTLE = load_script("ledger.lua", "settle.lua")
_BID = struct.Struct("<B12sddII")
_BID_REPLY = struct.Struct("<BdfIId")
_NOTICE = struct.Struct("<B12sdddIId")
_NOTICE_REPLY = struct.Struct("<BB")
_FIRST_OBSTACLE = int(min(Obstacle))
# By status. Labelled ahead: it is quicker, and every series exists from the start.
_BIDS = {s.value: metrics.NO_BIDS.labels(s.name.lower()) if s else metrics.BIDS for s in BidStatus}
_NOTICES = {status.value: metrics.NOTICES.labels(status.name.lower()) for status in SpendStatus}

# Status, amount in nanos, μ, day, the account's day, expires_at_ms.
Held = tuple[int, float, float, int, int, float]
Settled = tuple[int, int]  # SpendStatus, OddPrice or 0
Ask = tuple[int, str, bytes]  # the place that its reply goes to, a campaign's id, what is asked


class Ticket(NamedTuple):
    """What a signed URL says about its bid, for when the hold has gone."""

    bid_nanos: float = 0
    day: int = 0
    account_day: int = 0
    valid_until_ms: float = 0


def auction_digest(auction_id: str) -> bytes:
    """Stands for the id in Redis: short, of one length, and unique among 10^12 ids."""
    return blake2b(auction_id.encode(), digest_size=12).digest()


def pack_notice(
    digest: bytes,
    won: bool,
    price_cpm: float | None,
    min_to_win_cpm: float | None,
    ticket: Ticket = Ticket(),  # noqa: B008 (immutable)
) -> bytes:
    price = -1 if price_cpm is None else cpm_to_nanos(price_cpm)
    min_to_win = -1 if min_to_win_cpm is None else cpm_to_nanos(min_to_win_cpm)
    return _NOTICE.pack(won, digest, price, min_to_win, *ticket)


def _pack_bid(request: BidRequest) -> bytes:
    floor_cpm, hold_s = request.get("floor_cpm"), request.get("hold_seconds")
    segment = request.get("segment")
    return _BID.pack(
        request.get("test", False),
        auction_digest(request["auction_id"]),
        cpm_to_nanos(request["value_cpm"]),
        cpm_to_nanos(floor_cpm) if floor_cpm else 0,
        math.ceil(hold_s * 1000) if hold_s else 0,
        crc32(segment.encode()) or 1 if segment else 0,
    )


class _Home(NamedTuple):
    ref: BudgetRef
    has_account: bytes
    groups: tuple[KeyGroup, KeyGroup]  # for holding and for settling


_HOLDING, _SETTLING = 0, 1


class Ledger:
    def __init__(self, store: BudgetStore, remember_s: int, wait_replicas: int) -> None:
        self._store = store
        self._homes: dict[str, _Home] = {}
        self._batchers = (
            Batcher(store.link, _HOLD, partial(self._decode, _BID_REPLY, _BIDS), [MAX_SEGMENTS]),
            Batcher(
                store.link,
                _SETTLE,
                partial(self._decode, _NOTICE_REPLY, _NOTICES),
                [remember_s * 1000],
                wait_replicas,
            ),
        )

    def hold(self, requests: Sequence[BidRequest], deliver: Deliver) -> Awaitable[None]:
        """Delivers a Held or a ServiceError for each."""
        asks = [(place, r["campaign_id"], _pack_bid(r)) for place, r in enumerate(requests)]
        return self._run(_HOLDING, asks, deliver)

    def settle(self, notices: list[Ask], deliver: Deliver) -> Awaitable[None]:
        """Takes packed notices. Delivers a Settled or a ServiceError for each."""
        return self._run(_SETTLING, notices, deliver)

    def _decode(
        self, layout: struct.Struct, counters: Mapping[int, Counter], reply: list[Any]
    ) -> list[Any]:
        packed, expired, due = reply
        statuses = packed[:: layout.size]
        for status in counters.keys() & statuses:
            counters[status].inc(statuses.count(status))
        if expired:
            metrics.EXPIRED_HOLDS.inc(expired)
        for ledger_key in due:
            self._store.stepper.poke(ledger_key)
        return list(layout.iter_unpack(packed))

    async def _run(self, job: int, asks: list[Ask], deliver: Deliver, attempt: int = 1) -> None:
        sent, items, unknown = [], [], []
        for ask in asks:
            if home := self._homes.get(ask[1]):
                sent.append(ask)
                items.append((home.groups[job], home.has_account + ask[2]))
            else:
                unknown.append(ask)
        blocked: dict[Ask, int] = {}

        def deliver_unless_blocked(i: int, reply: Any) -> None:
            if type(reply) is tuple and reply[0] >= _FIRST_OBSTACLE:
                blocked[sent[i]] = reply[0]
            else:
                deliver(sent[i][0], reply)

        trip = self._batchers[job].submit(items, deliver_unless_blocked)
        if unknown:
            await asyncio.gather(trip, self._run_after_lookup(job, unknown, deliver, attempt))
        else:
            await trip
        if not blocked:
            return
        if attempt < ATTEMPTS and await self._clear_obstacles(blocked):
            await self._run(job, list(blocked), deliver, attempt + 1)
        else:
            for (place, name, _), obstacle in blocked.items():
                deliver(place, self._give_up(name, obstacle))

    async def _run_after_lookup(
        self, job: int, asks: list[Ask], deliver: Deliver, attempt: int
    ) -> None:
        directory = self._store.directories["campaign"]
        names = list({name for _, name, _ in asks})
        try:
            entries = await directory.entries(names)
        except Unavailable as error:
            for place, _, _ in asks:
                deliver(place, error)
            return
        if len(self._homes) > MOST_CACHED_CAMPAIGNS:
            self._homes.clear()
        found = set()
        for name, entry in zip(names, entries, strict=True):
            if entry and entry.stage == Stage.READY:
                found.add(name)
                ref = BudgetRef("campaign", name, entry.account)
                groups = KeyGroup(ref.keys), KeyGroup(ref.keys_with_remembered)
                self._homes[name] = _Home(ref, bytes([bool(ref.account)]), groups)
        for place, name, _ in asks:
            if name not in found:
                deliver(place, directory.not_found(name))
        await self._run(job, [ask for ask in asks if ask[1] in found], deliver, attempt)

    async def _clear_obstacles(self, blocked: dict[Ask, int]) -> bool:
        """Says whether that was done in time."""
        steps = []
        for name, obstacle in {(name, obstacle) for (_, name, _), obstacle in blocked.items()}:
            home = self._homes.get(name)
            if home is None:
                continue
            if obstacle == Obstacle.MISSING:
                del self._homes[name]  # perhaps deleted, or made anew in another account
            else:
                stale = home.ref.account_ref if obstacle == Obstacle.ACCOUNT_STALE else None
                steps.append(self._store.stepper.poke((stale or home.ref).ledger))
        try:
            if steps:
                async with deadline(DEADLINE_S):
                    await asyncio.wait(steps)
        except TimeoutError:
            return False
        return True

    def _give_up(self, name: str, obstacle: int) -> ServiceError:
        if obstacle != Obstacle.MISSING:
            return Unavailable(f"campaign {name!r} is catching up; it is safe to try again")
        home = self._homes.get(name)
        return lost(home.ref if home else BudgetRef("campaign", name))
