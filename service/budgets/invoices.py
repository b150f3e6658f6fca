"""Spend by day."""

import csv
import datetime as dt
import io
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

from pydantic import BaseModel, Field

from pacing_core.money import nanos_to_amount
from service.budgets.store import BudgetStore
from service.errors import Invalid
from service.fields import Money
from service.ledger.keys import BudgetRef

MOST_DAYS = 400
_JSON_ONLY = ["requests", "bids"]
# In a CSV file these come last, and only where one is used, so that importers see no change.
_OPTIONAL_COLUMNS = (
    ("clicks", "unbilled_clicks", "unbilled"),
    ("conversions", "value", "cpa", "roas"),
)
_WORKED_OUT = ("date", "cpa", "roas")


class DaySpend(BaseModel):
    """One local day. The ledger keeps each count and amount as `<field>:<day's ordinal>`."""

    date: dt.date
    spent: Money = Field(description="All of the day's spend, estimates and corrections included.")
    wins: int
    late_wins: int
    estimated_wins: int
    estimated_spend: Money
    corrections: Money
    requests: int = Field(description="Counted once their outcome is known. Not in CSV.")
    bids: int = Field(description="As `requests`. Losing an auction of pacer's own counts.")
    clicks: int = Field(description="Those that were billed.")
    unbilled_clicks: int = Field(description="Those that came when the budget could not pay.")
    unbilled: Money = Field(description="What they would have cost.")
    conversions: int = Field(description="On the day of `auction_at`, or else of their report.")
    value: Money = Field(description="Of those conversions.")
    cpa: float | None = Field(None, description="Spend over conversions.")
    roas: float | None = Field(None, description="Value over spend.")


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


def exact_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """Amounts keep every digit, which a JSON number may not."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in rows:
        cells = (row[name] for name in columns)
        writer.writerow(f"{v.normalize():f}" if isinstance(v, Decimal) else v for v in cells)
    return text.getvalue()


async def spend_by_day(
    store: BudgetStore, ref: BudgetRef, first: dt.date | None, last: dt.date | None
) -> SpendByDay:
    if first and last and last < first:
        raise Invalid.field("to", "should not be before from", "query")
    snapshot = await store.read(ref)
    last_day = min(snapshot.allowance.day.ordinal, (last or dt.date.max).toordinal())
    first_day = first.toordinal() if first else last_day - MOST_DAYS + 1
    days = range(max(first_day, snapshot.integer("first_day")), last_day + 1)
    if len(days) > MOST_DAYS:
        raise Invalid.field("from", f"ask for at most {MOST_DAYS} days at a time", "query")
    columns = {n: f.annotation for n, f in DaySpend.model_fields.items() if n not in _WORKED_OUT}
    stored = await store.read(ref, [f"{column}:{day}" for day in days for column in columns])

    def row(day: int) -> DaySpend:
        cells: dict[str, object] = {"date": dt.date.fromordinal(day)}
        for column, kind in columns.items():
            number = stored.on_day(column, day)
            cells[column] = number if kind is int else nanos_to_amount(number)
        made = DaySpend.model_validate(cells)
        made.cpa = float(made.spent / made.conversions) if made.conversions else None
        made.roas = float(made.value / made.spent) if made.spent > 0 else None
        return made

    settings = snapshot.settings
    uses = {"clicks": settings.billing == "click", "conversions": settings.objective != "profit"}
    return SpendByDay(
        currency=settings.currency,
        timezone=settings.timezone,
        days=[*map(row, days)],
        used_columns={name for name, is_used in uses.items() if is_used},
    )
