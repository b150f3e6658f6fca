"""One page of the list."""

import asyncio

from pydantic import BaseModel, Field

from service.budgets.listing import Listing
from service.budgets.selection import Selection
from service.budgets.store import BudgetStore
from service.http.status.diagnosis import Diagnosis, diagnose, needs_signs
from service.http.status.names import account_names
from service.http.status.signs import Signs
from service.ledger.keys import Kind

PAGE_SIZE = 50
_ROWS_PER_TURN = 3  # of the event loop: about a millisecond
_REST_MS_PER_ROW = 0.1  # so that an open page takes about 1% of a worker, at any size


class ListQuery(Selection):
    """Which rows the list shows."""

    page: int = Field(1, ge=1, le=1_000_000)


class Rows(BaseModel):
    """A page, and how many there are on all pages."""

    rows: list[Diagnosis]
    matches: int
    unlisted: int
    account: dict[str, str] | None  # the id and the name of the one that is filtered by
    rest_ms: float  # before the page asks again
    page_size: int = PAGE_SIZE


async def read_rows(store: BudgetStore, kind: Kind, query: ListQuery) -> Rows:
    found = await store.ranking.page((query.page - 1) * PAGE_SIZE, PAGE_SIZE, query, kind)
    budgets = [budget async for budget in store.read_in_slices(kind, found.ids)]
    signs = await Signs.read(store, [*filter(needs_signs, budgets)])
    names = await account_names(store, [query.account, *(b.ref.account for b in budgets)])
    rows, listings = {}, {}
    for count, budget in enumerate(budgets, 1):
        id = budget.ref.id.encode()
        rows[id], listings[id] = diagnose(budget, signs.get(budget.ref)), Listing.of(budget).row
        rows[id].account_name = names.get(budget.ref.account)
        if count % _ROWS_PER_TURN == 0:
            await asyncio.sleep(0)
    # The figures shown may be newer than the index's, so they are put in order again.
    now_s = max((budget.now_s for budget in budgets), default=0)
    in_order = query.model_copy(update={"status": None}).ranked(listings, now_s)
    filtered_by = query.account if query.account in names else None
    return Rows(
        rows=[rows[id] for _, id in in_order],
        matches=found.matches,
        unlisted=found.unlisted,
        account={"id": filtered_by, "name": names[filtered_by]} if filtered_by else None,
        rest_ms=found.searched * _REST_MS_PER_ROW,
    )
