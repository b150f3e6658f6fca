"""The rules by which a worker ranks candidates. Each is kept until the feed tells of a change."""

import asyncio
import math
import random
from collections import OrderedDict
from collections.abc import Coroutine, Iterable, Sequence
from contextlib import suppress
from enum import IntEnum
from itertools import chain
from operator import attrgetter
from typing import Literal

from pacing_core.money import NANOS_PER_CPM, NANOS_PER_UNIT
from service.auctions.change_feed import ChangeFeed, Changes
from service.errors import LedgerLost, NotFound, ServiceError, Unavailable
from service.ledger.holds import Holds
from service.ledger.keys import BudgetRef
from service.ledger.rule_records import Rule
from service.ledger.rules import Rules
from service.store.deadline import deadline
from service.store.link import RedisLink

MOST_BYTES = 384 * 2**20
BYTES_EACH = 2_000  # a campaign's id, its rule, and its sample of losses
POLL_S = 0.25
FRESH_S = 1.0  # an auction waits for the feed once its last reading is this old
PATIENCE_S = 0.25  # for Redis, before an auction goes on by what it knew
LONG_PATIENCE_S = 0.75  # where it knows too little, so that a candidate would be left out

_REREADS_PER_S = 200  # of rules that did not change, in case the feed lost an entry
_GOOD_UNTIL = attrgetter("good_until_s")


class LeftOut(IntEnum):
    """Why a candidate cannot win, beside the ledger's BidStatus."""

    UNKNOWN_CAMPAIGN = 200
    UNAVAILABLE = 201
    WRONG_CURRENCY = 202

    @classmethod
    def by(cls, error: ServiceError) -> "LeftOut":
        return cls.UNKNOWN_CAMPAIGN if isinstance(error, NotFound) else cls.UNAVAILABLE


_UNREAD = Rule(LeftOut.UNAVAILABLE)


class Cached:
    """What a worker knows of one campaign, and what it has yet to tell it."""

    __slots__ = (
        "account",
        "due_s",
        "factor",
        "good_until_s",
        "left",
        "left_at_s",
        "losses",
        "max_bid",
        "max_click_price",
        "name",
        "offered",
        "reading",
        "rule",
        "sample",
        "schedule_at_losses",
        "told_s",
        "value_field",
    )

    def __init__(self, name: str) -> None:
        self.name = name
        self.rule = _UNREAD
        self.account: str | None = None
        self.value_field: Literal["value_cpm", "conversion_rate"] = "value_cpm"
        self.factor = 0.0  # from that value to a bid, or 0 where there is more to a bid than that
        self.max_bid = self.max_click_price = 0.0  # the rule's, kept close, or 0 for none
        self.left = self.left_at_s = 0.0  # the least of any payer, and when that was so
        self.good_until_s = 0.0
        self.reading: asyncio.Task[None] | None = None  # it ends when patience does
        # These are evidence.py's.
        self.losses = self.offered = 0  # since it was last told; the second to its sample
        self.sample: bytearray | None = None
        self.schedule_at_losses = self.told_s = 0.0
        self.due_s = math.inf

    def take(self, rule: Rule) -> None:
        self.rule, self.left, self.left_at_s = rule, rule.left, rule.now_ms / 1000
        self.schedule_at_losses = 0
        self.value_field = "conversion_rate" if rule.takes_rates else "value_cpm"
        self.max_bid = rule.max_bid if rule.max_bid < math.inf else 0
        self.max_click_price = rule.max_click_price if rule.max_click_price < math.inf else 0
        unit = NANOS_PER_UNIT if rule.takes_rates else NANOS_PER_CPM
        self.factor = unit * rule.value_scale / (1 + rule.mu)
        if rule.status or rule.contract or rule.fee_rate or rule.fee or rule.participation < 1:
            self.factor = 0


class CachedRules:
    """Has the campaigns that this worker has seen as candidates. The longest unread go first."""

    def __init__(self, holds: Holds, link: RedisLink) -> None:
        self.ledger = Rules(holds)
        self._feed = ChangeFeed(link)
        self.clock = self._feed.clock
        self.by_id: OrderedDict[str, Cached] = OrderedDict()
        self.currencies: set[int] = set()  # of every rule so far
        self._members: dict[str, set[Cached]] = {}  # by account
        self._aged: set[Cached] = set()  # to be read again beside the next reading of the feed
        self._polled_s = 0.0
        self._polling: asyncio.Task[None] | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    async def of(self, lists_of_ids: Sequence[Sequence[str]]) -> list[list[Cached]]:
        """Their rules are up to date, or else the last known."""
        await self.follow_feed()
        lists, old, now_s = [], [], self.clock.now_s()
        for ids in lists_of_ids:
            try:
                campaigns = [*map(self.by_id.__getitem__, ids)]
            except KeyError:
                campaigns = [self.by_id.get(name) or self._add(name) for name in ids]
            if min(map(_GOOD_UNTIL, campaigns), default=math.inf) <= now_s:
                old += [campaign for campaign in campaigns if campaign.good_until_s <= now_s]
            lists.append(campaigns)
        aged = {campaign for campaign in old if self._has_only_aged(campaign, now_s)}
        self._aged |= aged
        if needed := set(old) - aged:
            await asyncio.wait(self._read(needed))
        return lists

    async def follow_feed(self) -> None:
        age_s = abs(self.clock.now_s() - self._polled_s)
        if age_s >= POLL_S:
            if self._polling is None:
                self._polling = self._start(self._poll(), PATIENCE_S)
            if age_s >= FRESH_S and not self._polling.done():
                await asyncio.wait([self._polling])

    def expire(self, ref: BudgetRef) -> None:
        """For a campaign or an account that this worker has stepped, edited or removed."""
        self._expire(Changes([], [ref.id]) if ref.kind == "account" else Changes([ref.id], []))
        self._feed.publish(ref)

    def note_failure(self, campaign: Cached, error: ServiceError) -> None:
        """It is left out until a reading succeeds."""
        campaign.take(Rule(LeftOut.by(error)))
        campaign.good_until_s = self.clock.now_s() + FRESH_S if _will_last(error) else 0

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._feed.close()

    def _has_only_aged(self, campaign: Cached, now_s: float) -> bool:
        """Then no auction waits for it: in a large fleet, most would have one to wait for."""
        grace_s = len(self.by_id) / _REREADS_PER_S / 2
        return now_s < min(campaign.good_until_s + grace_s, campaign.rule.valid_until_ms / 1000)

    def _add(self, name: str) -> Cached:
        if len(self.by_id) >= MOST_BYTES // BYTES_EACH:
            self._move(self.by_id.popitem(last=False)[1], None)
        self.by_id[name] = campaign = Cached(name)
        return campaign

    def _move(self, campaign: Cached, account: str | None) -> None:
        if campaign.account is not None:
            self._members[campaign.account].remove(campaign)
            if not self._members[campaign.account]:
                del self._members[campaign.account]
        if account is not None:
            self._members.setdefault(account, set()).add(campaign)
        campaign.account = account

    async def _poll(self) -> None:
        aged, self._aged = self._aged, set()
        self._read({campaign for campaign in aged if campaign.good_until_s <= self.clock.now_s()})
        try:
            with suppress(Unavailable):
                self._expire(await self._feed.read())
                self._polled_s = self.clock.now_s()
        finally:
            self._polling = None

    def _expire(self, changes: Changes | None) -> None:
        changed: Iterable[Cached | None] = self.by_id.values()
        if changes is not None:
            members = (self._members.get(account, ()) for account in set(changes.accounts))
            changed = chain(map(self.by_id.get, changes.campaigns), *members)
        for campaign in filter(None, changed):
            # A reading that is under way may bring the rule from before the change.
            campaign.good_until_s, campaign.reading = 0, None

    def _read(self, campaigns: set[Cached]) -> set["asyncio.Task[None]"]:
        """Starts to read those that no other auction is reading. Returns all to wait for."""
        unread = [campaign for campaign in campaigns if campaign.reading is None]

        def take(place: int, rule: Rule | ServiceError) -> None:
            campaign = unread[place]
            if not isinstance(rule, ServiceError):
                self._take(campaign, rule)
            elif _will_last(rule) or campaign.rule is _UNREAD:
                self.note_failure(campaign, rule)
            if campaign.reading is reading:
                campaign.reading = None
            else:
                campaign.good_until_s = 0

        if unread:
            has_new = any(campaign.rule is _UNREAD for campaign in unread)
            look = self.ledger.look([campaign.name for campaign in unread], take)
            reading = self._start(look, LONG_PATIENCE_S if has_new else PATIENCE_S)
            for campaign in unread:
                campaign.reading = reading
        return {campaign.reading for campaign in campaigns if campaign.reading}

    def _take(self, campaign: Cached, rule: Rule) -> None:
        campaign.take(rule)
        self.currencies.add(rule.currency)
        # At random, so that rules which were read together are not read again together.
        lifetime_s = max(len(self.by_id) / _REREADS_PER_S * (0.5 + random.random()), FRESH_S)
        campaign.good_until_s = min(rule.now_ms / 1000 + lifetime_s, rule.valid_until_ms / 1000)
        if self.by_id.get(campaign.name) is campaign:  # or else it has been evicted meanwhile
            self.by_id.move_to_end(campaign.name)
            if (account := self.ledger.account_of(campaign.name)) != campaign.account:
                self._move(campaign, account)

    def _start(self, work: Coroutine[None, None, None], patience_s: float) -> "asyncio.Task[None]":
        """Returns a task that ends with the work or with that time. The work itself goes on."""

        async def wait() -> None:
            with suppress(TimeoutError):
                async with deadline(patience_s):
                    await asyncio.wait([working])

        working, waiting = asyncio.create_task(work), asyncio.create_task(wait())
        for task in (working, waiting):
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        return waiting


def _will_last(error: ServiceError) -> bool:
    return isinstance(error, NotFound | LedgerLost)
