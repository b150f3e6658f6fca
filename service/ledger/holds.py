"""Holds money for bids and settles it, many requests to a script call."""

import asyncio
from collections.abc import Awaitable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from prometheus_client import Counter

from pacing_core.pacing.outcomes import MAX_SEGMENTS
from service import metrics
from service.errors import NotFound, ServiceError, Unavailable
from service.ledger.addresses import Address, Addresses
from service.ledger.call_records import HOLD_REPLY, NOTICE, NOTICE_REPLY, ROOM, NoticeReply
from service.ledger.deleted import DeletedCampaigns
from service.ledger.keys import BudgetRef
from service.ledger.layout import Layout
from service.ledger.ledger import Ledger
from service.ledger.scripts import ledger_script
from service.ledger.statuses import BidStatus, ClickStatus, IfUnknown, Obstacle, SpendStatus
from service.store.batcher import Batcher, Deliver, Item
from service.store.deadline import deadline
from service.store.directory import Stage, ledger_lost
from service.store.link import DEADLINE_S
from service.store.scripts import Script
from service.store.stepper import Stepper

ATTEMPTS = 4  # a moved campaign, its stale day and its account's can each cost one

# No new holds once memory is full; settling goes on, since it is real money.
_HOLD = ledger_script("hold.lua", when_memory_is_full=False)
_CHECK = ledger_script("check.lua")
_SETTLE = ledger_script("settle.lua")
_BLOCKING = {obstacle.value for obstacle in Obstacle} - {Obstacle.OTHER_CAMPAIGN}
# By status. Labelled ahead: it is quicker, and every series exists from the start.
_BIDS = {s.value: metrics.NO_BIDS.labels(s.name.lower()) if s else metrics.BIDS for s in BidStatus}
_NOTICES = {
    status.value: metrics.NOTICES.labels(status.name.lower())
    for status in SpendStatus
    if status != SpendStatus.NO_PRICE
}
_CLICKS = {status.value: metrics.CLICKS.labels(status.name.lower()) for status in ClickStatus}


@dataclass(slots=True)
class Ask:
    """One request to a campaign's ledger."""

    place: int  # that its reply is delivered to
    campaign_id: str
    packed: bytes


class Holds:
    """Sends bids and notices to their ledgers, and clears what stands in their way."""

    def __init__(
        self,
        ledger: Ledger,
        deleted: DeletedCampaigns,
        stepper: Stepper,
        remember_s: int,
        wait_replicas: int,
    ) -> None:
        self._ledger = ledger
        self._deleted = deleted
        self._stepper = stepper
        self._addresses = Addresses()
        link, remember_ms, run = ledger.link, remember_s * 1000, ledger.outboxes.run_on_shard
        decode = partial(self._decode, HOLD_REPLY, _BIDS)
        self._holding = Batcher(link, _HOLD, decode, [remember_ms, MAX_SEGMENTS])
        self._checking = self.batcher(_CHECK, ROOM)
        decode = partial(self._decode, NOTICE_REPLY, _NOTICES)
        self._settling = Batcher(link, _SETTLE, decode, [remember_ms, "wins"], wait_replicas, run)
        decode = partial(self._decode, NOTICE_REPLY, _CLICKS)
        self._clicking = Batcher(link, _SETTLE, decode, [remember_ms, "clicks"], wait_replicas, run)

    def batcher(self, script: Script, layout: Layout[Any]) -> Batcher:
        """For `run`. The script replies as hold.lua does, and each record starts with a status."""
        return Batcher(self._ledger.link, script, partial(self._decode, layout, {}))

    def check(self, requests: list[Ask], deliver: Deliver) -> Awaitable[None]:
        """Takes packed HoldRequests of sales at the floor. Delivers a Room or a ServiceError."""
        return self.run(self._checking, requests, deliver)

    def hold(self, requests: list[Ask], deliver: Deliver) -> Awaitable[None]:
        """Takes packed HoldRequests. Delivers a HoldReply or a ServiceError for each."""
        return self.run(self._holding, requests, deliver)

    def settle(self, notices: list[Ask], deliver: Deliver) -> Awaitable[None]:
        """Takes packed Notices. Delivers a NoticeReply or a ServiceError."""
        return self._notify(self._settling, notices, deliver)

    def click(self, notices: list[Ask], deliver: Deliver) -> Awaitable[None]:
        """As `settle`, but a reply's status is a ClickStatus."""
        return self._notify(self._clicking, notices, deliver)

    def account_of(self, campaign_id: str) -> str | None:
        """Of a campaign that has just been reached."""
        address = self._addresses.get(campaign_id)
        return address.ref.account if address else None

    async def _notify(self, batcher: Batcher, notices: list[Ask], deliver: Deliver) -> None:
        homeless: set[int] = set()

        def deliver_unless_homeless(place: int, reply: Any) -> None:
            if _is_homeless(reply):
                homeless.add(place)
            else:
                deliver(place, reply)

        async def rehome(ask: Ask) -> None:
            try:
                deliver(ask.place, await self._settle_with_deleted(batcher, ask))
            except ServiceError as error:
                deliver(ask.place, error)

        await self.run(batcher, notices, deliver_unless_homeless)
        if homeless:
            await asyncio.gather(*(rehome(ask) for ask in notices if ask.place in homeless))

    def _decode(
        self, layout: Layout[Any], counters: Mapping[int, Counter], reply: list[Any]
    ) -> list[Any]:
        packed, expired, due = reply
        statuses = packed[:: layout.struct.size]
        for status in counters.keys() & statuses:
            counters[status].inc(statuses.count(status))
        if expired:
            metrics.EXPIRED_HOLDS.inc(expired)
        for ledger_key in due:
            self._stepper.poke(ledger_key)
        return list(layout.unpack_all(packed))

    async def run(
        self, batcher: Batcher, asks: list[Ask], deliver: Deliver, attempt: int = 1
    ) -> None:
        """Delivers a reply or a ServiceError for each ask, having cleared any obstacle."""
        items: list[Item] = []
        sent, unknown = [], []
        for ask in asks:
            if address := self._addresses.get(ask.campaign_id):
                sent.append(ask)
                items.append((address, address.has_account + ask.packed))
            else:
                unknown.append(ask)
        blocked: dict[int, int] = {}  # the obstacle, by place in `sent`

        def deliver_unless_blocked(i: int, reply: Any) -> None:
            if isinstance(reply, tuple) and reply[0] in _BLOCKING:
                blocked[i] = reply[0]
            else:
                deliver(sent[i].place, reply)

        trip = batcher.submit(items, deliver_unless_blocked)
        if unknown:
            await asyncio.gather(trip, self._run_after_lookup(batcher, unknown, deliver, attempt))
        else:
            await trip
        if not blocked:
            return
        obstacles = {sent[i].campaign_id: obstacle for i, obstacle in blocked.items()}
        if attempt < ATTEMPTS and await self._clear_obstacles(obstacles):
            await self.run(batcher, [sent[i] for i in sorted(blocked)], deliver, attempt + 1)
        else:
            for i, obstacle in blocked.items():
                deliver(sent[i].place, self._give_up(sent[i].campaign_id, obstacle))

    async def _run_after_lookup(
        self, batcher: Batcher, asks: list[Ask], deliver: Deliver, attempt: int
    ) -> None:
        directory = self._ledger.directories["campaign"]
        names = list({ask.campaign_id for ask in asks})
        try:
            entries = await directory.entries(names)
        except Unavailable as error:
            for ask in asks:
                deliver(ask.place, error)
            return
        found = set()
        for name, entry in zip(names, entries, strict=True):
            if entry and entry.stage == Stage.READY:
                ref = BudgetRef("campaign", name, entry.account)
                self._addresses.add(Address(self._ledger.keys, ref))
                found.add(name)
        for ask in asks:
            if ask.campaign_id not in found:
                deliver(ask.place, directory.not_found(ask.campaign_id))
        await self.run(batcher, [ask for ask in asks if ask.campaign_id in found], deliver, attempt)

    async def _clear_obstacles(self, obstacles: dict[str, int]) -> bool:
        """Says whether that was done in time."""
        stale = []
        for name, obstacle in obstacles.items():
            if obstacle == Obstacle.MISSING:
                self._addresses.forget(name)  # perhaps deleted, or made anew in another account
            elif address := self._addresses.get(name):
                account = address.ref.account_ref if obstacle == Obstacle.ACCOUNT_STALE else None
                stale.append(account or address.ref)
        return await self._step(stale)

    async def _step(self, refs: list[BudgetRef]) -> bool:
        try:
            if refs:
                async with deadline(DEADLINE_S):
                    await asyncio.wait(
                        [self._stepper.hurry(self._ledger.keys.ledger(r)) for r in refs]
                    )
        except TimeoutError:
            return False
        return True

    def _give_up(self, name: str, obstacle: int) -> ServiceError:
        if obstacle != Obstacle.MISSING:
            return Unavailable(f"campaign {name!r} is catching up; it is safe to try again")
        address = self._addresses.get(name)
        return ledger_lost(f"campaign {name!r}", in_account=bool(address and address.ref.account))

    async def _settle_with_deleted(self, batcher: Batcher, ask: Ask) -> NoticeReply:
        """For a notice that no campaign of today knows, though a deleted one of its id may."""
        notice, rest = (
            NOTICE.unpack(ask.packed[: NOTICE.struct.size]),
            ask.packed[NOTICE.struct.size :],
        )
        refusing, settling = (
            NOTICE.pack(notice._replace(if_unknown=choice)) + rest
            for choice in (IfUnknown.REFUSE, IfUnknown.SETTLE)
        )
        deleted = await self._deleted.named(ask.campaign_id)
        for ref in deleted:
            if not _is_homeless(reply := await self._settle_at(batcher, ref, refusing)):
                return reply
        if not notice.is_signed:
            # A report of an auction that nobody knows is a late win of whoever has the id now.
            replies: dict[int, Any] = {}
            await self.run(batcher, [Ask(0, ask.campaign_id, settling)], replies.__setitem__)
            if isinstance(replies[0], NotFound) and deleted:
                return await self._settle_at(batcher, deleted[-1], settling)
            return _unless_failed(replies[0])
        raise self._ledger.directories["campaign"].not_found(ask.campaign_id)

    async def _settle_at(self, batcher: Batcher, ref: BudgetRef, packed: bytes) -> NoticeReply:
        address = Address(self._ledger.keys, ref)
        for _ in range(ATTEMPTS):
            (reply,) = await batcher.replies([(address, address.has_account + packed)])
            if _unless_failed(reply).status not in _BLOCKING:
                return _unless_failed(reply)
            await self._step([ref if reply.status == Obstacle.STALE else ref.account_ref or ref])
        raise Unavailable(f"{ref} is being deleted; it is safe to try again")


def _is_homeless(reply: NoticeReply | ServiceError) -> bool:
    if isinstance(reply, ServiceError):
        return isinstance(reply, NotFound)
    return reply.status == Obstacle.OTHER_CAMPAIGN


def _unless_failed(reply: NoticeReply | ServiceError) -> NoticeReply:
    if isinstance(reply, ServiceError):
        raise reply.with_traceback(None)  # one error may stand for many requests
    return reply
