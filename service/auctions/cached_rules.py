"""What a worker knows of each candidate's campaign, and what it has yet to tell that campaign.

Losing an auction moves no money, so it is not written at once. The evidence goes to the ledger with
the next reading of the rule, and is lost if the worker dies first.
"""

import asyncio
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

import numpy as np

from pacing_core.money import NANOS_PER_CPM
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, OutcomeType
from service.errors import NotFound, ServiceError
from service.ledger.holds import MOST_CACHED_CAMPAIGNS, Ask, Holds
from service.ledger.keys import BudgetRef
from service.ledger.records import CurrentRule
from service.ledger.statuses import BidStatus, ObjectiveCode
from service.store.deadline import deadline
from service.store.link import RedisLink

GOOD_FOR_S = 1.0
PATIENCE_S = 0.25  # for a shard, before an auction goes on without it
MOST_LOSSES = 64  # kept for each campaign between two readings; of more, a weighted sample

_AFTER_STEP_S = 0.02  # when to look for the rule of a step that is due
_NAN = math.nan
_LOST, _NO_BID = OutcomeType.LOST.value, OutcomeType.NO_BID.value
_SECOND_PRICE = AuctionType.SECOND_PRICE.value


class CachedRule:
    """One campaign's rule as last read, and the auctions that it has lost since."""

    __slots__ = (
        "account",
        "bills_clicks",
        "factor",
        "good_until_s",
        "has_caps",
        "left",
        "losses",
        "most",
        "mu",
        "participation",
        "reading",
        "reason",
        "to_redis_clock_s",
        "value_field",
        "value_scale",
        "value_to_cpm",
        "weight",
    )

    def __init__(self) -> None:
        self.good_until_s = self.to_redis_clock_s = 0.0
        self.reading: asyncio.Task[None] | None = None
        self.reason: str | None = "unavailable"  # why it cannot bid
        self.account: str | None = None
        self.value_field: Literal["value_cpm", "conversion_rate"] = "value_cpm"
        self.value_scale = self.value_to_cpm = 1.0  # the second includes the first
        self.factor = 0.0  # from a value to a bid in nanos; 0 while it cannot bid
        self.mu = self.most = self.left = self.participation = 0.0
        self.bills_clicks = self.has_caps = False
        self.losses: list[tuple[float, ...]] = []  # rows of OUTCOME
        self.weight = 1  # how many losses each of those stands for

    def keep_loss(self, now_s: float, value: float, needed_cpm: float, is_price: bool) -> None:
        """Unless `needed_cpm` is what it would have paid, that was in effect a floor."""
        value_cpm = value * self.value_to_cpm
        bid_cpm = value_cpm / (1 + self.mu) if is_price else _NAN
        outcome = (now_s + self.to_redis_clock_s, value_cpm, bid_cpm, self.mu, needed_cpm, _NAN)
        outcome_type = _LOST if is_price else _NO_BID
        self.losses.append((*outcome, outcome_type, 0, _SECOND_PRICE, _NAN, self.value_scale, 0))
        if len(self.losses) == MOST_LOSSES:
            self.weight *= 2
            self.losses = self.losses[::2]

    def take_losses(self) -> bytes:
        outcomes = np.array(self.losses, OUTCOME)
        outcomes["weight"] = self.weight
        if len(self.losses) < MOST_LOSSES // 3:
            self.weight = max(self.weight // 2, 1)
        self.losses = []
        return outcomes.tobytes()


class CachedRules:
    """The rules of the campaigns that this worker has seen as candidates."""

    def __init__(self, holds: Holds, link: RedisLink) -> None:
        self._by_id: dict[str, CachedRule] = {}
        self._holds = holds
        self._link = link
        self._reads: set[asyncio.Task[None]] = set()
        self._telling: asyncio.Task[None] | None = None

    def now_s(self) -> float:
        return time.monotonic() + self._link.clock_offset_ms / 1000

    def expire(self, ref: BudgetRef) -> None:
        """For a campaign or an account whose terms this worker knows to have changed."""
        if ref.kind == "account":
            changed = [rule for rule in self._by_id.values() if rule.account == ref.id]
        else:
            changed = [self._by_id[ref.id]] if ref.id in self._by_id else []
        for rule in changed:
            rule.good_until_s, rule.reading = 0, None

    def doubt(self, rule: CachedRule, reason: str) -> None:
        """The ledger has refused a hold that the rule allowed."""
        if reason in ("unavailable", "unknown_campaign"):
            self._refuse(rule, reason)
        elif reason != "frequency_capped":
            rule.good_until_s = min(rule.good_until_s, self.now_s() + _AFTER_STEP_S)

    async def of(self, campaign_ids: Iterable[str]) -> dict[str, CachedRule]:
        """Has a rule for each of them, read within the last second."""
        if len(self._by_id) > MOST_CACHED_CAMPAIGNS:
            self._by_id = {name: rule for name, rule in self._by_id.items() if rule.losses}
        now_s, old, rules = self.now_s(), {}, self._by_id
        for name in campaign_ids:
            rule = rules.get(name) or rules.setdefault(name, CachedRule())
            if rule.good_until_s <= now_s:
                old[name] = rule
        if not old:
            return rules
        if unread := {name: rule for name, rule in old.items() if not rule.reading}:
            self._start_reading(unread)
        with suppress(TimeoutError):
            async with deadline(PATIENCE_S):
                if readings := {rule.reading for rule in old.values() if rule.reading}:
                    await asyncio.wait(readings)
        for rule in old.values():
            if rule.reading and rule.good_until_s <= now_s:
                self._refuse(rule, "unavailable")  # no auction waits for it again meanwhile
        if self._telling is None or self._telling.done():
            self._telling = asyncio.create_task(self._tell_when_idle())
        return rules

    async def close(self) -> None:
        tasks = [*self._reads, *filter(None, [self._telling])]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _tell_when_idle(self) -> None:
        """For the losses of campaigns that no later auction names."""
        await asyncio.sleep(2 * GOOD_FOR_S)
        now_s, rules = self.now_s(), self._by_id.items()
        idle = {n: r for n, r in rules if r.losses and not r.reading and r.good_until_s <= now_s}
        if idle:
            self._start_reading(idle)
        if any(rule.losses or rule.good_until_s > now_s for _, rule in rules):
            self._telling = asyncio.create_task(self._tell_when_idle())

    def _start_reading(self, rules: dict[str, CachedRule]) -> None:
        names = list(rules)

        def take(place: int, current: CurrentRule | ServiceError) -> None:
            rule = rules[names[place]]
            is_latest = rule.reading is task
            if isinstance(current, ServiceError):
                self._refuse(
                    rule, "unknown_campaign" if isinstance(current, NotFound) else "unavailable"
                )
            else:
                self._take(names[place], rule, current)
            if is_latest:
                rule.reading = None
            else:
                rule.good_until_s = 0  # it changed while this reading was under way

        asks = [Ask(place, name, rules[name].take_losses()) for place, name in enumerate(names)]
        task = asyncio.ensure_future(self._holds.look(asks, take))
        self._reads.add(task)
        task.add_done_callback(self._reads.discard)
        for rule in rules.values():
            rule.reading = task

    def _refuse(self, rule: CachedRule, reason: str) -> None:
        rule.reason, rule.factor, rule.good_until_s = reason, 0, self.now_s() + GOOD_FOR_S

    def _take(self, name: str, rule: CachedRule, current: CurrentRule) -> None:
        now_s = self.now_s()
        until_step_s = max(current.step_at_ms - current.now_ms, 0) / 1000 + _AFTER_STEP_S
        rule.good_until_s = now_s + min(GOOD_FOR_S, until_step_s)
        rule.to_redis_clock_s = current.now_ms / 1000 - now_s
        rule.reason = BidStatus(current.status).name.lower() if current.status else None
        rule.account = self._holds.account_of(name)
        rule.mu, rule.participation = current.mu, current.participation
        rule.left, rule.most = current.left, min(current.max_bid, current.left)
        rule.bills_clicks, rule.has_caps = current.bills_clicks, current.has_caps
        takes_rates = current.objective == ObjectiveCode.CONVERSIONS
        rule.value_field = "conversion_rate" if takes_rates else "value_cpm"
        rule.value_scale = current.value_scale
        rule.value_to_cpm = current.value_scale * (1000 if takes_rates else 1)
        rule.factor = 0 if rule.reason else rule.value_to_cpm * NANOS_PER_CPM / (1 + rule.mu)
