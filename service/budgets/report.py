"""Each campaign's sums over a run of days."""

import datetime as dt
from collections import Counter
from typing import NamedTuple

from pydantic import BaseModel, Field

from service.budgets.invoices import COUNTED, Figures, days_asked
from service.budgets.report_days import read_days
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore


class _Whose(BaseModel):
    """A base of its own, so that its fields come first."""

    campaign_id: str
    account: str | None
    currency: str


class ReportRow(Figures, _Whose):
    """One campaign's sums."""


class Report(BaseModel):
    """A page of campaigns, by id."""

    rows: list[ReportRow]
    lost: list[str] = Field(description="Ids whose balances are missing from Redis.")
    next: str | None = Field(description="Pass as `after`; null on the last page.")


class CampaignPage(NamedTuple):
    """Campaigns in order of id, and where the next page starts."""

    campaigns: list[Snapshot]
    lost: list[str]
    next: str | None


async def campaign_page(
    store: BudgetStore, account: str | None, after: str | None, limit: int
) -> CampaignPage:
    if account is None:
        names = await store.directories["campaign"].page(after, limit + 1)
    else:
        names = await store.members.page(account, after, limit + 1)
    read = [snapshot async for snapshot in store.read_in_slices("campaign", names[:limit])]
    return CampaignPage(
        [snapshot for snapshot in read if snapshot.exists],
        [snapshot.ref.id for snapshot in read if not snapshot.exists],
        names[limit - 1] if len(names) > limit else None,
    )


async def report(
    store: BudgetStore, page: CampaignPage, first: dt.date | None, last: dt.date | None
) -> Report:
    asked = [(campaign, days_asked(campaign, first, last)) for campaign in page.campaigns]
    sums = {campaign.ref: Counter(dict.fromkeys(COUNTED, 0)) for campaign in page.campaigns}
    async for day in read_days(store.ledger, asked, [*COUNTED]):
        sums[day.budget.ref].update(day.counts)
    rows = [
        ReportRow.of(
            sums[c.ref], campaign_id=c.ref.id, account=c.ref.account, currency=c.settings.currency
        )
        for c in page.campaigns
    ]
    return Report(rows=rows, lost=page.lost, next=page.next)
