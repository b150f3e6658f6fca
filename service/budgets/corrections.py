"""Corrections to a day's spend, such as an invoice shows."""

import datetime as dt
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from pacing_core.calendar import day_of, day_start_s
from pacing_core.money import amount_to_nanos
from service.budgets.advance import Edit
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import Conflict, Invalid
from service.fields import SignedAmount
from service.ledger.keys import BudgetRef

_MOST_DAYS_APART = 2  # the dates of one instant, in any two time zones


class Correction(BaseModel):
    """An amount to add to one day's spend."""

    model_config = ConfigDict(extra="forbid")

    date: dt.date = Field(description="The local day whose spend is corrected.")
    amount: SignedAmount = Field(description="Added to that day's spend; negative for a refund.")


class CorrectionReply(BaseModel):
    """Whether the correction is new."""

    status: Literal["booked", "duplicate"]


async def correct(
    store: BudgetStore, ref: BudgetRef, name: str, correction: Correction
) -> CorrectionReply:
    day, nanos = correction.date.toordinal(), amount_to_nanos(correction.amount)
    field, content = f"correction:{name}", f"{day} {nanos}"
    near = range(day - _MOST_DAYS_APART, day + _MOST_DAYS_APART + 1)
    fields = [field, "format_1_until_day", f"spent:{day}", *(f"spent:{day}/{n}" for n in near)]
    reply = CorrectionReply(status="booked")

    async def attempt() -> bool:
        (read,) = await store.read_many([ref], fields)
        if not read.exists:
            raise await store.why_missing(ref)
        if earlier := read.fields.get(field):
            if earlier.decode() != content:
                raise Conflict(f"correction {name!r} is already booked with another date or amount")
            reply.status = "duplicate"
            return True
        _check(read, day, nanos)
        parts = {day: nanos}
        if ref.account_ref:
            account = await store.read(ref.account_ref, [f"spent:{n}" for n in near])
            parts = _by_account_day(read, account, day, nanos, near)
        return await store.ledger.correct(read, field, content, day, parts)

    await store.read(ref)  # brings its day up to date
    await store.until_committed(ref, attempt)
    # After a duplicate too: the first attempt may have stopped here.
    for payer in filter(None, (ref, ref.account_ref)):
        await store.update(payer, lambda _: Edit(reshares=True))
    return reply


def _check(read: Snapshot, day: int, nanos: int) -> None:
    first = min(read.integer("first_day"), day_of(read.settings.start_s, read.settings.zone))
    if not first <= day <= read.today.day:
        span = f"{dt.date.fromordinal(first)} to {dt.date.fromordinal(read.today.day)}"
        raise Invalid.field("date", f"should be one of the campaign's days, {span}")
    if read.on_day("spent", day) + nanos < 0:
        raise Invalid.field("amount", "would take the day's spend below zero")


def _by_account_day(
    campaign: Snapshot, account: Snapshot, day: int, nanos: int, near: range
) -> dict[int, int]:
    """The account's days that a correction falls on, which differ where the time zones do."""
    today = account.today.day
    if nanos >= 0:
        return {today if day == campaign.today.day and today in near else min(day, today): nanos}
    if day <= campaign.integer("format_1_until_day") and (
        campaign.settings.timezone != account.settings.timezone
    ):
        # Format 1 did not record on which of its days the account paid.
        overlapping = _overlapping_days(campaign, account, day)
        paid = {n: account.on_day("spent", n) for n in near if n in overlapping}
    else:
        paid = {n: campaign.integer(f"spent:{day}/{n}") for n in near}
        paid[day] = campaign.on_day("spent", day) - sum(paid.values())
    # Earliest first, so that today gets back only what cannot have been paid before it.
    parts = {}
    for account_day, spent in sorted(paid.items()):
        if account_day <= today and (part := max(nanos, -max(spent, 0))):
            parts[account_day], nanos = part, nanos - part
    if nanos:  # paid outside those days, by an account that had ended or changed its time zone
        earliest = min(near[0], today)
        parts[earliest] = parts.get(earliest, 0) + nanos
    return parts


def _overlapping_days(campaign: Snapshot, account: Snapshot, day: int) -> range:
    start_s, end_s = (day_start_s(n, campaign.settings.zone) for n in (day, day + 1))
    zone = account.settings.zone
    return range(day_of(start_s, zone), day_of(end_s - 1, zone) + 1)
