"""Corrections to a day's spend, such as an invoice shows.

A ledger keeps each as `correction:<id>`, and lists their ids as `correction#<number>`.
"""

import datetime as dt
import json
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from pacing_core.calendar import day_of
from pacing_core.money import amount_to_nanos, nanos_to_amount
from service.budgets.booking import Booking, book, reshare
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import Conflict, Invalid
from service.fields import Money, SignedAmount
from service.ledger.journal_corrections import Entry, book_entry
from service.ledger.keys import BudgetRef

_COUNT = "correction_count"
_FIELDS_PER_TRIP = 1000

_Label = Annotated[str, Field(min_length=1, max_length=256)]


class _Reason(BaseModel):
    """What a correction is for."""

    auction_id: _Label | None = Field(None, description="The auction that it refunds.")
    ad_id: _Label | None = None
    note: Annotated[str, Field(max_length=500)] | None = None


class Correction(_Reason):
    """An amount to add to one day's spend."""

    model_config = ConfigDict(extra="forbid")

    date: dt.date = Field(description="The local day whose spend is corrected.")
    amount: SignedAmount = Field(description="Added to that day's spend; negative for a refund.")


class CorrectionReply(BaseModel):
    """Whether the correction is new."""

    status: Literal["booked", "duplicate"]


class BookedCorrection(_Reason):
    """A correction, with its id."""

    id: str
    date: dt.date
    amount: Money


class Corrections(BaseModel):
    """A campaign's, in the order that they were booked."""

    corrections: list[BookedCorrection]


async def correct(
    store: BudgetStore,
    ref: BudgetRef,
    name: str,
    correction: Correction,
    restores: str | None = None,
) -> CorrectionReply:
    """`restores` is the id of its charge, if it was booked once and Redis has lost it."""
    day, nanos = correction.date.toordinal(), amount_to_nanos(correction.amount)
    reason = {f: text for f in _Reason.model_fields if (text := getattr(correction, f))}
    field, content = f"correction:{name}", f"{day} {nanos}"
    if reason:
        content += f" {json.dumps(reason)}"
    charge = {"correction_id": name, **reason} | ({"restores": restores} if restores else {})

    async def decide(read: Snapshot) -> Booking | None:
        if earlier := read.fields.get(field):
            if earlier.decode() != content:
                raise Conflict(
                    f"correction {name!r} is already booked with another date, amount or reason"
                )
            return None
        _check(read, day, nanos, is_new=restores is None)
        count = read.integer(_COUNT)
        fields = {field: content, f"correction#{count}": name, _COUNT: str(count + 1)}
        return Booking(nanos, "corrections", charge, fields)

    await _count(store, ref)
    is_new = await book(store, ref, day, [field, _COUNT], decide)
    await reshare(store, ref)
    return CorrectionReply(status="booked" if is_new else "duplicate")


async def list_corrections(store: BudgetStore, ref: BudgetRef) -> Corrections:
    count, found = await _count(store, ref), []
    for first in range(0, count, _FIELDS_PER_TRIP):
        numbers = range(first, min(first + _FIELDS_PER_TRIP, count))
        names = await _values(store, ref, [f"correction#{number}" for number in numbers])
        contents = await _values(store, ref, [f"correction:{name}" for name in names])
        for name, content in zip(names, contents, strict=True):
            day, nanos, *reason = content.split(" ", 2)
            date, amount = dt.date.fromordinal(int(day)), nanos_to_amount(int(nanos))
            given = json.loads(reason[0]) if reason else {}
            found.append(BookedCorrection(id=name, date=date, amount=amount, **given))
    return Corrections(corrections=found)


def check_not_to_come(read: Snapshot, day: int) -> None:
    if day > read.today.day:
        raise Invalid.field("date", f"should not be after {dt.date.fromordinal(read.today.day)}")


def _check(read: Snapshot, day: int, nanos: int, is_new: bool) -> None:
    if not is_new:  # the campaign may have been made again since, with a later start
        return check_not_to_come(read, day)
    first = min(read.integer("first_day"), day_of(read.settings.start_s, read.settings.zone))
    if not first <= day <= read.today.day:
        span = f"{dt.date.fromordinal(first)} to {dt.date.fromordinal(read.today.day)}"
        raise Invalid.field("date", f"should be one of the campaign's days, {span}")
    if read.on_day("spent", day) + nanos < 0:
        raise Invalid.field("amount", "would take the day's spend below zero")
    return None


async def _values(store: BudgetStore, ref: BudgetRef, fields: list[str]) -> list[str]:
    read = await store.read(ref, fields)
    return [read.fields[field].decode() for field in fields if field in read.fields]


async def _count(store: BudgetStore, ref: BudgetRef) -> int:
    """The first time, it lists those that were booked before format 3, which had no list."""
    read = await store.read(ref, [_COUNT])
    if _COUNT in read.fields:
        return read.integer(_COUNT)
    names = await _search(store, ref)

    async def write(fields: dict[str, str]) -> None:
        async def attempt() -> bool:
            (read,) = await store.read_many([ref], [_COUNT])
            if not read.exists:
                raise await store.why_missing(ref)
            return _COUNT in read.fields or await book_entry(store.ledger, read, Entry(fields))

        await store.until_committed(ref, attempt)

    for first in range(0, len(names), _FIELDS_PER_TRIP):
        some = enumerate(names[first : first + _FIELDS_PER_TRIP], first)
        await write({f"correction#{number}": name for number, name in some})
    await write({_COUNT: str(len(names))})
    return await _count(store, ref)


async def _search(store: BudgetStore, ref: BudgetRef) -> list[str]:
    """The ids of a ledger's corrections, by date."""
    key, cursor = store.ledger.keys.ledger(ref), 0
    found: dict[bytes, bytes] = {}
    while True:
        async with store.link.session() as redis:
            reply: Any = await redis.hscan(key, cursor, "correction:*", _FIELDS_PER_TRIP)
        cursor, fields = reply
        found |= fields
        if not cursor:
            in_order = sorted(found, key=lambda field: (found[field].split()[0], field))
            return [field.decode().removeprefix("correction:") for field in in_order]
