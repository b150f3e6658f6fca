"""Searches, filters and sorts all campaigns, from the index alone."""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import BaseModel, Field

from service.budgets.ranking import Indexed, Listing, RankedPage
from service.budgets.store import BudgetStore
from service.http.status.diagnosis import ON_PLAN_WITHIN

PAGE_SIZE = 50
_ACCOUNTS_PER_TRIP = 1000

Filter = Literal[
    "bidding",
    "behind",
    "ahead",
    "target_binds",
    "broken",
    "budget_exhausted",
    "account",
    "paused",
    "outside_daypart",
    "not_started",
    "ended",
]
Sort = Literal["urgency", "name", "off_plan", "spent", "budget"]


class FleetQuery(BaseModel):
    """Which rows the list shows."""

    q: str = Field("", max_length=200)
    status: Filter | None = None
    account: str | None = Field(None, max_length=200)
    sort: Sort = "urgency"
    reverse: bool = False
    page: int = Field(1, ge=1, le=1_000_000)

    @property
    def rows(self) -> slice:
        return slice((self.page - 1) * PAGE_SIZE, self.page * PAGE_SIZE)

    @property
    def is_plain(self) -> bool:
        return self.sort == "urgency" and not (
            self.q or self.status or self.account or self.reverse
        )

    def keeps(self, listing: Listing) -> bool:
        if self.account and listing.account != self.account:
            return False
        match self.status:
            case "bidding":
                return listing.status in ("active", "budget_held")
            case "behind":
                return (listing.off_plan or 0) < -ON_PLAN_WITHIN
            case "ahead":
                return (listing.off_plan or 0) > ON_PLAN_WITHIN
            case "target_binds":
                return listing.target_binds
            case "broken":
                return listing.is_broken
            case "account":
                return listing.status.startswith("account_")
        return self.status in (None, listing.status)

    def sort_key(self, campaign_id: str, name: str | None, listing: Listing) -> Any:
        """Rising order is the one that a user wants first."""
        return _SORT_KEYS[self.sort]((name or "").strip() or campaign_id, listing), campaign_id


_SORT_KEYS: dict[Sort, Callable[[str, Listing], Any]] = {
    "urgency": lambda _, listing: (not listing.is_broken, -abs(listing.off_plan or 0)),
    "name": lambda name, _: name.casefold(),
    "off_plan": lambda _, listing: listing.off_plan or 0,
    "spent": lambda _, listing: -listing.spent,
    "budget": lambda _, listing: -listing.budget,
}


async def find_campaigns(store: BudgetStore, query: FleetQuery) -> RankedPage:
    if query.is_plain:
        return await store.ranking.page(query.rows.start, PAGE_SIZE)
    keys = {}
    async for some in store.ranking.walk(query.q.strip()):
        filled_in = await _fill_in(store, some)
        for campaign_id, name, stored in some:
            listing = stored or filled_in.get(campaign_id)
            if listing and query.keeps(listing):
                keys[campaign_id] = query.sort_key(campaign_id, name, listing)
    ids = sorted(keys, key=keys.__getitem__, reverse=query.reverse)
    return RankedPage(ids[query.rows], len(ids))


async def _fill_in(store: BudgetStore, some: list[Indexed]) -> dict[str, Listing]:
    """A campaign that an earlier version stored, and that has ended, is never stepped again."""
    snapshots = store.read_in_slices("campaign", [each.id for each in some if not each.listing])
    listings = {snapshot.ref.id: Listing.of(snapshot) async for snapshot in snapshots}
    if listings:
        await store.ranking.fill_in(listings)
    return listings


async def find_accounts(store: BudgetStore, query: FleetQuery) -> RankedPage:
    """In order of id, which is all that the search looks at."""
    ids: list[str] = []
    folded, after = query.q.strip().casefold(), None
    while some := await store.directories["account"].page(after, _ACCOUNTS_PER_TRIP):
        ids += [name for name in some if folded in name.casefold()]
        after = some[-1]
    return RankedPage(ids[query.rows], len(ids))
