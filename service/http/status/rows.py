"""One page of the list."""

from pydantic import BaseModel, Field

from service.budgets.listing import Listing
from service.budgets.selection import Selection
from service.budgets.store import BudgetStore
from service.http.status.diagnosis import Diagnosis, diagnose_quickly
from service.ledger.keys import Kind

PAGE_SIZE = 50


class ListQuery(Selection):
    """Which rows the list shows."""

    page: int = Field(1, ge=1, le=1_000_000)


class Rows(BaseModel):
    """A page, and how many there are on all pages."""

    rows: list[Diagnosis]
    matches: int
    unlisted: int
    page_size: int = PAGE_SIZE


async def read_rows(store: BudgetStore, kind: Kind, query: ListQuery) -> Rows:
    found = await store.ranking.page((query.page - 1) * PAGE_SIZE, PAGE_SIZE, query, kind)
    rows, listings, now_s = {}, {}, 0.0
    async for snapshot in store.read_in_slices(kind, found.ids):
        id, now_s = snapshot.ref.id.encode(), snapshot.now_s
        rows[id], listings[id] = await diagnose_quickly(store, snapshot), Listing.of(snapshot).row
    # The figures shown may be newer than the index's, so they are put in order again.
    in_order = Selection(sort=query.sort, reverse=query.reverse).ranked(listings, now_s)
    return Rows(
        rows=[rows[id] for _, id in in_order], matches=found.matches, unlisted=found.unlisted
    )
