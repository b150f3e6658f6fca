"""Spend by day, and corrections to it."""

import csv
import datetime as dt
import io
from decimal import Decimal
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from pacing_core.money import amount_to_nanos, nanos_to_amount
from service.budgets.keys import BudgetRef
from service.budgets.store import BudgetStore
from service.errors import Conflict, Invalid
from service.fields import Money, SignedAmount
from service.store.scripts import load_script

MOST_DAYS = 400

_CORRECT = load_script("ledger.lua", "correct.lua")


class DaySpend(BaseModel):
    """The ledger keeps each field but the date as `<field>:<day's ordinal>`."""

    date: dt.date
    spent: Money = Field(description="All of the day's spend, estimates and corrections included.")
    wins: int
    late_wins: int
    estimated_wins: int
    estimated_spend: Money
    corrections: Money


class SpendByDay(BaseModel):
    currency: str
    timezone: str
    days: list[DaySpend]

    def to_csv(self) -> str:
        """Amounts keep every digit, which a JSON number may not."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([*DaySpend.model_fields, "currency"])
        for day in self.days:
            cells = [f"{v.normalize():f}" if isinstance(v, Decimal) else v for _, v in day]
            writer.writerow([*cells, self.currency])
        return text.getvalue()


class Correction(BaseModel):
    model_config = ConfigDict(extra="forbid")

    date: dt.date = Field(description="The local day whose spend is corrected.")
    amount: SignedAmount = Field(description="Added to that day's spend; negative for a refund.")


class CorrectionReply(BaseModel):
    status: Literal["booked", "duplicate"]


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
    columns = {n: f.annotation for n, f in DaySpend.model_fields.items() if n != "date"}
    stored = await store.read(ref, [f"{column}:{day}" for day in days for column in columns])

    def row(day: int) -> DaySpend:
        cells: dict[str, object] = {"date": dt.date.fromordinal(day)}
        for column, kind in columns.items():
            number = stored.integer(f"{column}:{day}")
            cells[column] = number if kind is int else nanos_to_amount(number)
        return DaySpend.model_validate(cells)

    settings = snapshot.settings
    return SpendByDay(
        currency=settings.currency, timezone=settings.timezone, days=[*map(row, days)]
    )


async def correct(
    store: BudgetStore, ref: BudgetRef, name: str, correction: Correction
) -> CorrectionReply:
    if ref.account_ref:
        await store.read(ref.account_ref)  # brings its day up to date
    snapshot = await store.read(ref)
    day, nanos = correction.date.toordinal(), amount_to_nanos(correction.amount)
    first, last = snapshot.integer("first_day"), snapshot.allowance.day.ordinal
    if not first <= day <= last:
        span = f"{dt.date.fromordinal(first)} to {dt.date.fromordinal(last)}"
        raise Invalid.field("date", f"should be one of the campaign's days, {span}")
    args = [f"correction:{name}", f"{day} {nanos}", str(day), str(nanos), str(-nanos)]
    status = (await store.link.run(_CORRECT, ref.keys, args)).decode()
    if status == "missing":
        raise await store.why_missing(ref)
    if status == "differs":
        raise Conflict(f"correction {name!r} is already booked with another date or amount")
    if status == "out_of_range":
        raise Invalid.field("amount", "would take the day's spend below zero or beyond all limits")
    await store.step(ref)
    return CorrectionReply(status=status)
