"""Spend by day."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, Field

from pacing_core.money import nanos_to_amount
from service.budgets.report_csv import exact_csv
from service.budgets.report_days import MOST_DAYS, days_of, read_days
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import Invalid
from service.fields import Money
from service.ledger.keys import BudgetRef

_JSON_ONLY = ["requests", "bids", "cpm", "cpc"]
# In a CSV file these come last, and only where one is used, so that importers see no change.
_OPTIONAL_COLUMNS = (
    ("clicks", "unbilled_clicks", "unbilled"),
    ("conversions", "value", "cpa", "roas"),
    ("fees",),
)


class Figures(BaseModel):
    """Of one day or more. The ledger keeps each count and amount as `<field>:<day's ordinal>`."""

    spent: Money = Field(description="All of the day's spend, estimates and corrections included.")
    wins: int
    late_wins: int
    estimated_wins: int
    estimated_spend: Money
    corrections: Money
    requests: int = Field(description="Counted once their outcome is known.")
    bids: int = Field(description="As `requests`. Losing an auction of pacer's own counts.")
    clicks: int = Field(description="Those that were billed.")
    unbilled_clicks: int = Field(description="Those that came when the budget could not pay.")
    unbilled: Money = Field(description="What they would have cost.")
    conversions: int = Field(description="On the day of `auction_at`, or else of their report.")
    value: Money = Field(description="Of those conversions.")
    fees: Money = Field(description="The part of `spent` that is fees.")
    cpm: float | None = Field(None, description="Of the wins. Corrections are left out.")
    cpc: float | None = Field(None, description="Of the billed clicks, likewise.")
    cpa: float | None = Field(None, description="Spend over conversions.")
    roas: float | None = Field(None, description="Value over spend.")

    @classmethod
    def of(cls, counts: Mapping[str, int], **others: Any) -> Self:
        cells = {c: n if COUNTED[c] is int else nanos_to_amount(n) for c, n in counts.items()}
        made = cls.model_validate(cells | others)
        bought = made.spent - made.corrections
        made.cpm = float(1000 * bought / made.wins) if made.wins else None
        made.cpc = float(bought / made.clicks) if made.clicks else None
        made.cpa = float(made.spent / made.conversions) if made.conversions else None
        made.roas = float(made.value / made.spent) if made.spent > 0 else None
        return made


COUNTED = {name: f.annotation for name, f in Figures.model_fields.items() if f.is_required()}


class _Dated(BaseModel):
    """A base of its own, so that its field comes first."""

    date: dt.date


class DaySpend(Figures, _Dated):
    """One local day."""


class SpendByDay(BaseModel):
    """A run of local days."""

    currency: str
    timezone: str
    days: list[DaySpend]
    used_columns: set[str] = Field(set(), exclude=True)  # by the settings, though still 0

    def to_csv(self) -> str:
        rows = [dict(day) | {"currency": self.currency} for day in self.days]
        used = self.used_columns | {name for row in rows for name, cell in row.items() if cell}
        optional = [name for group in _OPTIONAL_COLUMNS for name in group] + _JSON_ONLY
        columns = [*(name for name in DaySpend.model_fields if name not in optional), "currency"]
        columns += [name for group in _OPTIONAL_COLUMNS if used & set(group) for name in group]
        return exact_csv(columns, rows)


def days_asked(budget: Snapshot, first: dt.date | None, last: dt.date | None) -> range:
    days = days_of(budget, first.toordinal() if first else None, last.toordinal() if last else None)
    if len(days) > MOST_DAYS:
        raise Invalid.field("from", f"ask for at most {MOST_DAYS} days at a time", "query")
    return days


def check_order(first: dt.date | None, last: dt.date | None) -> None:
    if first and last and last < first:
        raise Invalid.field("to", "should not be before from", "query")


async def spend_by_day(
    store: BudgetStore, ref: BudgetRef, first: dt.date | None, last: dt.date | None
) -> SpendByDay:
    check_order(first, last)
    budget = await store.read(ref)
    days = read_days(store.ledger, [(budget, days_asked(budget, first, last))], [*COUNTED])
    settings = budget.settings
    uses = {
        "clicks": settings.billing == "click",
        "conversions": settings.objective != "profit",
        "fees": settings.fee_percent or settings.fee_cpm,
    }
    return SpendByDay(
        currency=settings.currency,
        timezone=settings.timezone,
        days=[DaySpend.of(d.counts, date=dt.date.fromordinal(d.day)) async for d in days],
        used_columns={name for name, is_used in uses.items() if is_used},
    )
