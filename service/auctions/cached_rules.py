"""The rules by which a worker ranks candidates. Each is kept until the feed tells of a change."""

import asyncio
import random
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from enum import IntEnum
from itertools import repeat

import numpy as np

from pacing_core.pacing.levels import Indices
from service.auctions.change_feed import ChangeFeed, Changes
from service.auctions.rows import Rows
from service.errors import LedgerLost, NotFound, ServiceError, Unavailable
from service.ledger.holds import Holds
from service.ledger.keys import BudgetRef
from service.ledger.rule_records import RULE, Rule
from service.ledger.rules import Rules
from service.store.deadline import deadline
from service.store.link import RedisLink

MOST_BYTES = 256 * 2**20
ROW_BYTES = 1_300  # at most: a campaign's id, its rule, and its sample of losses
POLL_S = 0.25
FRESH_S = 1.0  # an auction waits for the feed once its last reading is this old
PATIENCE_S = 0.25  # for Redis, before an auction goes on by what it knew

_ROW = np.dtype([*zip(Rule._fields, RULE.struct.format.removeprefix("<"), strict=True)])
_FIRST_PATIENCE_S = 0.75  # longer, since a campaign that has no rule yet would be left out
_UNREAD, _EXPIRED = 0, 1  # in place of the time until which a rule is good
_REREADS_PER_S = 200  # of rules that did not change, in case the feed lost an entry


class LeftOut(IntEnum):
    """Why a candidate cannot win, beside the ledger's BidStatus."""

    UNKNOWN_CAMPAIGN = 200
    UNAVAILABLE = 201
    WRONG_CURRENCY = 202

    @classmethod
    def by(cls, error: ServiceError) -> "LeftOut":
        return cls.UNKNOWN_CAMPAIGN if isinstance(error, NotFound) else cls.UNAVAILABLE


_NO_RULE = Rule(LeftOut.UNAVAILABLE)


class CachedRules:
    """A table of rules, with a row for each campaign that this worker has seen as a candidate."""

    def __init__(self, holds: Holds, link: RedisLink) -> None:
        self.ledger = Rules(holds)
        self._feed = ChangeFeed(link)
        self.clock = self._feed.clock
        self.rows = Rows(MOST_BYTES // ROW_BYTES)
        self.rows.on_evict.append(self._forget)
        self.table = np.zeros(self.rows.capacity, _ROW)
        self._good_until_s = np.zeros(self.rows.capacity)
        self._accounts = np.zeros(self.rows.capacity, np.int64)  # a hash of the account's id
        self._polled_s = 0.0
        self._polling: asyncio.Task[None] | None = None
        self._readings: dict[str, asyncio.Task[None]] = {}  # each ends when patience does
        self._tasks: set[asyncio.Task[None]] = set()

    async def rows_of(self, campaign_ids: Sequence[str]) -> Indices:
        """Their rules are up to date, or else the last known."""
        await self.follow_feed()
        rows = self.rows.of(campaign_ids)
        old = rows[self._good_until_s[rows] <= self.clock.now_s()]
        if not len(old):
            return rows
        evictions = self.rows.evictions
        await asyncio.wait(self._read(old))
        return rows if evictions == self.rows.evictions else self.rows.of(campaign_ids)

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

    def doubt(self, campaign_id: str) -> None:
        """The ledger has shown that its rule is out of date."""
        self._expire(Changes([campaign_id], []))

    def note_left(self, campaign_id: str, left: float) -> None:
        """An exact check or a refused hold has shown how much it has left."""
        if (row := self.rows.by_name.get(campaign_id)) is not None:
            self.table["left"][row], self.table["left_at_ms"][row] = left, self.clock.now_s() * 1000

    def note_failure(self, campaign_id: str, error: ServiceError) -> None:
        """It is left out until a reading succeeds."""
        if (row := self.rows.by_name.get(campaign_id)) is not None:
            self.table[row] = Rule(LeftOut.by(error))
            is_lasting = isinstance(error, NotFound | LedgerLost)
            self._good_until_s[row] = self.clock.now_s() + FRESH_S * is_lasting

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._feed.close()

    async def _poll(self) -> None:
        try:
            with suppress(Unavailable):
                self._expire(await self._feed.read())
                self._polled_s = self.clock.now_s()
        finally:
            self._polling = None

    def _expire(self, changes: Changes | None) -> None:
        if changes is None:
            rows = np.arange(len(self.rows.names))
        else:
            rows = np.array([*map(self.rows.by_name.get, changes.campaigns, repeat(-1))], np.intp)
            rows = rows[rows >= 0]
            if changes.accounts:
                accounts = self._accounts[: len(self.rows.names)]
                members = np.isin(accounts, [*map(hash, set(changes.accounts))])
                rows = np.append(rows, np.flatnonzero(members))
        self._good_until_s[rows] = np.minimum(self._good_until_s[rows], _EXPIRED)
        self._drop_readings(rows)

    def _forget(self, rows: Indices) -> None:
        self._good_until_s[rows], self._accounts[rows] = _UNREAD, 0
        self.table[rows] = _NO_RULE
        self._drop_readings(rows)

    def _drop_readings(self, rows: Indices) -> None:
        """Those under way may bring the rule from before a change."""
        for row in rows.tolist() if self._readings else ():
            self._readings.pop(self.rows.names[row], None)

    def _read(self, rows: Indices) -> set["asyncio.Task[None]"]:
        """Starts to read those that no other auction is reading. Returns all to wait for."""
        names = {self.rows.names[row] for row in rows.tolist()}
        if unread := list(names.difference(self._readings)):
            new = rows[self._good_until_s[rows] == _UNREAD]
            self.table[new] = _NO_RULE

            def take(place: int, rule: Rule | ServiceError) -> None:
                is_latest = self._readings.get(unread[place]) is reading
                if is_latest:
                    del self._readings[unread[place]]
                self._take(unread[place], rule, is_latest)

            patience_s = _FIRST_PATIENCE_S if len(new) else PATIENCE_S
            reading = self._start(self.ledger.look(unread, take), patience_s)
            self._readings |= dict.fromkeys(unread, reading)
        return {self._readings[name] for name in names}

    def _take(self, name: str, rule: Rule | ServiceError, is_latest: bool) -> None:
        if (row := self.rows.by_name.get(name)) is None:
            return
        if isinstance(rule, ServiceError):
            if isinstance(rule, NotFound | LedgerLost) or self._good_until_s[row] == _UNREAD:
                self.note_failure(name, rule)
            return
        self.table[row], self._accounts[row] = rule, hash(self.ledger.account_of(name))
        # At random, so that rules which were read together are not read again together.
        lifetime_s = max(len(self.rows.by_name) / _REREADS_PER_S * (0.5 + random.random()), FRESH_S)
        until_s = min(rule.left_at_ms / 1000 + lifetime_s, rule.valid_until_ms / 1000)
        self._good_until_s[row] = until_s if is_latest else _EXPIRED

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
