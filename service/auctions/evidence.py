"""The auctions that campaigns have lost, kept in the worker until their next steps need them.

Losing moves no money, so a crash may lose this. Losses are counted exactly, and a uniform sample
of them is kept, whose weights add up to that count.
"""

import asyncio
import heapq
import math
import random
import struct
from contextlib import suppress

import numpy as np

from pacing_core.money import NANOS_PER_CPM
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, OutcomeType
from service.auctions.auction import Auction
from service.auctions.cached_rules import POLL_S, Cached, CachedRules
from service.ledger.keys import BudgetRef
from service.ledger.statuses import BidStatus
from service.store.deadline import deadline
from service.store.link import DEADLINE_S

MOST_SAMPLED, MOST_SAMPLED_AMONG_MANY = 64, 16  # for each campaign
MANY_CAMPAIGNS = 10_000
MOST_OFFERED_PER_S = 10_000  # of all losses, to the samples
MOST_TOLD_PER_POLL = 125

_BURST_S = 0.5  # so much of that rate may come at once
_LEAD_S = 1.0  # before a step, so that every worker's evidence is there in time
_LEAST_GAP_S = 1.0  # between two tellings of one campaign
_TOLD_PER_CALL = 25  # few, so that no auction waits long behind them
_OVER_A_TIE = 1.001
# The time; the worth, the bid and the bid needed, in nanos; μ; the scale; whether at second price.
_LOSS = struct.Struct("<d5f?")
# A request that such a candidate met is still one that its campaign could have had.
_NO_BIDS = {BidStatus.THROTTLED, BidStatus.BUDGET_EXHAUSTED, BidStatus.ACCOUNT_BUDGET_EXHAUSTED}
_NAN = math.nan


class Evidence:
    """Keeps each campaign's losses beside its cached rule, and tells them when they are due."""

    def __init__(self, rules: CachedRules) -> None:
        self._rules = rules
        self._due: list[tuple[float, str]] = []  # a heap; an entry counts if it is its `due_s`
        self._telling: asyncio.Task[None] | None = None
        self._busy_until_s = 0.0
        self._looked_s = 0.0  # for what is due
        self._is_time = asyncio.Event()

    def keep(self, auction: Auction, now_s: float) -> None:
        """Each loser learns of the request, and perhaps of the bid that it had to beat."""
        lineup = auction.lineup
        campaigns: list[Cached | None] = [*lineup.campaigns]
        for winner in auction.held:  # the ledger logs these
            campaigns[winner.place] = None
        for place, reason in lineup.out.items():
            if reason not in _NO_BIDS or lineup.campaigns[place].rule.status:
                campaigns[place] = None
        # A busy worker looks closely at only some auctions, so that this costs it little.
        self._busy_until_s = min(max(self._busy_until_s, now_s - _BURST_S), now_s + _BURST_S)
        if has_time := self._busy_until_s <= now_s:
            self._busy_until_s += len(campaigns) / MOST_OFFERED_PER_S
        places = []
        for place, campaign in enumerate(campaigns):
            if campaign is not None:
                campaign.losses += 1
                if has_time or campaign.sample is None:
                    places.append(place)
        if places:
            self._offer(auction, places, now_s)

    def _offer(self, auction: Auction, places: list[int], now_s: float) -> None:
        """Reservoir sampling: the nth that is offered gets in with a chance of `most` / n."""
        lineup, to_beat, floor_cpc = auction.lineup, auction.to_beat(), auction.floors.click
        is_second_price = auction.clearing == "second_price"
        most = MOST_SAMPLED if len(self._rules.by_id) < MANY_CAMPAIGNS else MOST_SAMPLED_AMONG_MANY
        for place in places:
            campaign = lineup.campaigns[place]
            sample = campaign.sample = campaign.sample or bytearray()
            campaign.offered += 1
            at = len(sample)
            if campaign.offered > most:
                at = int(random.random() * campaign.offered) * _LOSS.size
                if at >= len(sample):
                    continue
            rule, needed = campaign.rule, to_beat
            if floor_cpc and rule.bills_clicks:
                needed = max(needed, floor_cpc * (lineup.candidates[place].get("click_rate") or 0))
            bid = _NAN if place in lineup.out or place in lineup.gave_way else lineup.bids[place]
            sample[at : at + _LOSS.size] = _LOSS.pack(
                now_s, lineup.worths[place], bid, needed, rule.mu, rule.value_scale, is_second_price
            )
            if campaign.losses >= campaign.schedule_at_losses:
                self._schedule(campaign, now_s)
        if now_s >= self._looked_s + POLL_S:
            self._is_time.set()

    async def tell_of(self, ref: BudgetRef) -> None:
        """Before a step or a reading, so that it has all that this worker knows."""
        campaign = self._rules.by_id.get(ref.id)
        if ref.kind == "campaign" and campaign and campaign.sample:
            await self._tell([campaign], may_step=False)

    async def close(self) -> None:
        if self._telling is not None:
            self._telling.cancel()
            await asyncio.wait([self._telling])
        with suppress(TimeoutError):
            async with deadline(DEADLINE_S):
                await self._tell(
                    [c for c in self._rules.by_id.values() if c.sample], may_step=False
                )

    def _schedule(self, campaign: Cached, now_s: float) -> None:
        """The more campaigns there are, the longer each waits, so that the work is bounded."""
        count, step_s = len(self._rules.by_id), campaign.rule.step_at_ms / 1000
        # Heavy traffic is told early: it needs a larger sample, and may bring the step forward.
        heavy = max(MOST_SAMPLED, count / 20)
        is_heavy = campaign.losses >= heavy
        campaign.schedule_at_losses = math.inf if is_heavy else heavy
        due_s = min(step_s - _LEAD_S, now_s) if is_heavy else step_s - _LEAD_S
        # One that was told after its step fell due is waiting for that step.
        gap_s = max(60, count / 100) if campaign.told_s >= step_s else _LEAST_GAP_S
        self._set_due(campaign, max(due_s, campaign.told_s + gap_s, now_s))

    def _set_due(self, campaign: Cached, due_s: float) -> None:
        if due_s < campaign.due_s:
            campaign.due_s = due_s
            heapq.heappush(self._due, (due_s, campaign.name))
            if self._telling is None or self._telling.done():
                self._telling = asyncio.create_task(self._keep_telling())

    async def _keep_telling(self) -> None:
        while self._due:
            self._looked_s = self._rules.clock.now_s()
            self._is_time.clear()
            await self._tell(self._take_due(self._looked_s), may_step=True)
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_S):
                    await self._is_time.wait()
            await self._rules.follow_feed()  # which also sets the clock

    def _take_due(self, now_s: float) -> list[Cached]:
        by_id, due = self._rules.by_id, list[Cached]()
        if len(self._due) > 2 * len(by_id) + MOST_TOLD_PER_POLL:  # most entries count no more
            self._due = sorted((c.due_s, c.name) for c in by_id.values() if c.due_s < math.inf)
        while self._due and self._due[0][0] <= now_s and len(due) < MOST_TOLD_PER_POLL:
            due_s, name = heapq.heappop(self._due)
            if (campaign := by_id.get(name)) and campaign.due_s == due_s:
                campaign.due_s, campaign.told_s = math.inf, now_s
                due.append(campaign)
                if campaign.sample and (step_s := campaign.rule.step_at_ms / 1000) > now_s:
                    self._set_due(campaign, step_s)  # once more, to ask for the step
        return due

    async def _tell(self, campaigns: list[Cached], may_step: bool) -> None:
        for first in range(0, len(campaigns), _TOLD_PER_CALL):
            some = campaigns[first : first + _TOLD_PER_CALL]
            await self._rules.ledger.tell({c.name: _take_outcomes(c) for c in some}, may_step)


def _take_outcomes(campaign: Cached) -> bytes:
    losses, rule = sorted(_LOSS.iter_unpack(campaign.sample or b"")), campaign.rule
    outcomes = []
    for at_s, worth, bid, needed, mu, value_scale, is_second_price in losses:
        # Where the bid that it needed is not what it would have paid, that was in effect a floor.
        has_lost = bool(is_second_price or rule.contract) and not math.isnan(bid)
        outcomes.append(
            (
                at_s,
                worth * (1 + mu) / NANOS_PER_CPM,
                rule.with_fees(bid) / NANOS_PER_CPM if has_lost else _NAN,
                mu,
                rule.with_fees(max(bid * _OVER_A_TIE, needed)) / NANOS_PER_CPM,  # NaN with no bid
                _NAN,
                OutcomeType.LOST if has_lost else OutcomeType.NO_BID,
                0,
                AuctionType.SECOND_PRICE,
                _NAN,
                value_scale,
                campaign.losses / len(losses),
            )
        )
    campaign.sample = None
    campaign.losses = campaign.offered = campaign.schedule_at_losses = 0
    return np.array(outcomes, OUTCOME).tobytes()
