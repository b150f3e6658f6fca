"""The index of campaigns: how far each is from its plan, its name, and what lists filter by."""

import json
from collections.abc import AsyncIterator
from typing import Any, Literal, NamedTuple, Self

from service.budgets.snapshot import Snapshot
from service.budgets.views import CampaignView, Status, campaign_view
from service.ledger.keys import BudgetRef
from service.slices import Slices
from service.store.link import RedisLink
from service.store.scripts import load_script

# A score is the distance from plan, as a share of the budget. Trouble ranks above any distance:
# from 1 to 2 when overspent, and this when the ledger is missing.
LOST_SCORE = 3
_NAMES_PER_TRIP = 100
_RANK = load_script("rank.lua")


class Listing(NamedTuple):
    """What a fleet is filtered and sorted by, as of a campaign's last step or edit."""

    status: Status | Literal["lost"]
    account: str | None
    spent: float = 0.0
    budget: float = 0.0
    off_plan: float | None = None  # spent minus planned, as a share of the budget
    target_binds: bool = False

    @classmethod
    def of(cls, snapshot: Snapshot) -> Self:
        if not snapshot.exists:
            return cls("lost", snapshot.ref.account)
        return cls.of_view(campaign_view(snapshot))

    @classmethod
    def of_view(cls, view: CampaignView) -> Self:
        spent, budget = float(view.period.spent), float(view.period.budget)
        has_plan = view.status not in ("paused", "ended", "not_started")
        off_plan = (spent - view.planned_spend) / max(budget, 1e-9) if has_plan else None
        target_binds = view.target_binds and has_plan
        if target_binds and spent <= view.planned_spend:
            off_plan = None  # the budget is meant to go unspent
        return cls(view.status, view.account, spent, budget, off_plan, target_binds)

    @property
    def is_broken(self) -> bool:
        return self.status == "lost" or (self.spent > self.budget and self.status != "ended")


class Indexed(NamedTuple):
    """One campaign in the index. One that no step has listed yet has no listing."""

    id: str
    name: str
    listing: Listing | None


class RankedPage(NamedTuple):
    """One page of the campaigns that match."""

    ids: list[str]
    matches: int


class Ranking:
    """Campaign ids, furthest from plan first."""

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self._scores = link.index_key("campaign:off_plan")
        self._names = link.index_key("campaign:names")
        self._listings = link.index_key("campaign:listings")

    async def score(
        self, campaign_id: str, off_plan: float, listing: Listing, is_new: bool = False
    ) -> None:
        await self._rank("new" if is_new else "known", [campaign_id, off_plan, json.dumps(listing)])

    async def mark_lost(self, ref: BudgetRef) -> None:
        await self.score(ref.id, LOST_SCORE, Listing("lost", ref.account))

    async def fill_in(self, listings: dict[str, Listing]) -> None:
        """For campaigns that have none. A step's own listing is never overwritten."""
        rows = ((name, 0, json.dumps(listing)) for name, listing in listings.items())
        await self._rank("unlisted", [cell for row in rows for cell in row])

    async def _rank(self, which: str, rows: list[Any]) -> None:
        await self._link.run(_RANK, [self._scores, self._listings], [which, *rows])

    async def set_name(self, campaign_id: str, name: str | None) -> None:
        async with self._link.session() as redis:
            await redis.hset(self._names, campaign_id, name or "")

    async def remove(self, campaign_id: str) -> None:
        async with self._link.session() as redis:
            await redis.zrem(self._scores, campaign_id)
            await redis.hdel(self._names, campaign_id)
            await redis.hdel(self._listings, campaign_id)

    async def page(self, offset: int, limit: int) -> RankedPage:
        async with self._link.session() as redis:
            page: Any = await redis.zrevrange(self._scores, offset, offset + limit - 1)
            return RankedPage([name.decode() for name in page], await redis.zcard(self._scores))

    async def walk(self, search: str = "") -> AsyncIterator[list[Indexed]]:
        """Those whose id or name contains `search`, in any case, a few at a time. Some may repeat.

        It walks the names, not the ranks: those move meanwhile, and a match could be missed.
        """
        slices, cursor, folded = Slices(), 0, search.casefold()
        while True:
            async with self._link.session() as redis:
                stored: Any
                cursor, stored = await redis.hscan(self._names, cursor, count=_NAMES_PER_TRIP)
                pairs = ((key.decode(), name.decode()) for key, name in stored.items())
                names = {k: n for k, n in pairs if folded in k.casefold() or folded in n.casefold()}
                listings: Any = await redis.hmget(self._listings, list(names)) if names else []
            yield [
                Indexed(key, name, Listing(*json.loads(listing)) if listing else None)
                for (key, name), listing in zip(names.items(), listings, strict=True)
            ]
            if not cursor:
                return
            await slices.rest_if_due()
