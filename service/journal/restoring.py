"""The service's side of `pacer reconcile`: the ledger's days, and booking what they lack."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from pacing_core.money import nanos_to_text
from service.budgets.booking import Booking, book, reshare
from service.budgets.corrections import Correction, check_not_to_come
from service.budgets.invoices import days_asked
from service.budgets.report import CampaignPage
from service.budgets.report_days import read_days
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import Conflict, Invalid
from service.fields import Id
from service.ledger.journal_reminders import Charged, remind
from service.ledger.keys import BudgetRef

MOST_REMINDERS = 200  # in a request: a few milliseconds of Redis

_Count = Annotated[int, Field(ge=0, le=10**12)]
_Nanos = Annotated[int, Field(ge=0, le=10**24)]


class LedgerDay(BaseModel):
    """What a ledger holds for one day. Amounts are nanos."""

    campaign_id: str
    date: dt.date
    read_at_us: int
    spent: int = 0
    corrections: int = 0
    restored: int = 0
    fees: int = 0
    wins: int = 0
    clicks: int = 0


class LedgerCampaign(BaseModel):
    """A campaign, as it stood before its days were read."""

    currency: str
    timezone: str
    read_at_us: int


class LedgerDays(BaseModel):
    """The days on which a page of campaigns has any figure."""

    days: list[LedgerDay]
    campaigns: dict[str, LedgerCampaign]
    next: str | None


class LostCharges(BaseModel):
    """What a day lacks, given what had been restored to it when it was read."""

    model_config = ConfigDict(extra="forbid")

    date: dt.date
    restores: Id
    restored_before: _Nanos
    spent: _Nanos
    fees: _Nanos
    wins: _Count
    clicks: _Count


class LostCorrection(BaseModel):
    """A correction that the ledger does not know, and the id of its charge."""

    id: Id
    correction: Correction
    restores: Id


_COLUMNS = [name for name, field in LedgerDay.model_fields.items() if not field.is_required()]


async def ledger_days(
    store: BudgetStore, page: CampaignPage, first: dt.date, last: dt.date
) -> LedgerDays:
    asked = [(campaign, days_asked(campaign, first, last)) for campaign in page.campaigns]
    days = [
        LedgerDay(
            campaign_id=budget.ref.id, date=dt.date.fromordinal(day), read_at_us=at_us, **counts
        )
        async for budget, day, counts, at_us in read_days(store.ledger, asked, _COLUMNS)
        if any(counts.values())
    ]
    campaigns = {
        c.ref.id: LedgerCampaign(
            currency=c.settings.currency, timezone=c.settings.timezone, read_at_us=c.read_at_us
        )
        for c in page.campaigns
    }
    return LedgerDays(days=days, campaigns=campaigns, next=page.next)


async def remind_ledgers(
    store: BudgetStore, charged: Mapping[str, Sequence[Charged]], remember_s: int
) -> None:
    """`charged` is by campaign. Those that pacer does not have are left out."""
    if sum(map(len, charged.values())) > MOST_REMINDERS:
        raise Invalid.field("body", f"should name at most {MOST_REMINDERS} impressions")
    campaigns = store.read_in_slices("campaign", [*charged])
    await remind(store.ledger, {c.ref: charged[c.ref.id] async for c in campaigns}, remember_s)


async def restore(store: BudgetStore, ref: BudgetRef, days: Sequence[LostCharges]) -> int:
    """Returns on how many of the days it has booked."""
    try:
        return sum([await _restore_day(store, ref, lost) for lost in days])
    finally:
        await reshare(store, ref)


async def _restore_day(store: BudgetStore, ref: BudgetRef, lost: LostCharges) -> bool:
    """Books them as one charge. False if the very same was booked already."""
    day = lost.date.toordinal()

    async def decide(read: Snapshot) -> Booking | None:
        restored = read.on_day("restored", day) - lost.restored_before
        if restored == lost.spent:
            return None
        if restored:
            raise Conflict(f"another reconcile has booked on {lost.date} meanwhile; run it again")
        check_not_to_come(read, day)
        charge = {"fees": nanos_to_text(lost.fees), "restores": lost.restores}
        counts = lost.model_dump(include={"fees", "wins", "clicks"})
        return Booking(lost.spent, "restored", charge, counts=counts)

    return await book(store, ref, day, [f"restored:{day}"], decide)
