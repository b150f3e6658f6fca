"""Adds an amount to one of a campaign's days, and to its account's."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import NamedTuple

from pacing_core.calendar import day_of, day_start_s
from pacing_core.money import nanos_to_text
from service.budgets.advance import Edit
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.ledger.journal_corrections import Entry, Part, book_entry
from service.ledger.keys import BudgetRef

_MOST_DAYS_APART = 2  # the dates of one instant, in any two time zones


class Booking(NamedTuple):
    """An amount, and what is recorded with it."""

    nanos: int
    column: str  # of the day's report, in which it is summed as well as in `spent`
    charge: Mapping[str, str]  # more fields of its entry in the journal
    fields: Mapping[str, str] = {}  # to set in the ledger
    counts: Mapping[str, int] = {}  # to add to other columns


async def book(
    store: BudgetStore,
    ref: BudgetRef,
    day: int,
    fields: Sequence[str],
    decide: Callable[[Snapshot], Awaitable[Booking | None]],
) -> bool:
    """`decide` gets a reading with `fields`, and again if the ledger changes before the booking.

    Returns whether its last answer was a booking.
    """
    near, booking = _near(day), None
    fields = [*fields, "format_1_until_day", f"spent:{day}", *(f"spent:{day}/{n}" for n in near)]

    async def attempt() -> bool:
        nonlocal booking
        (read,) = await store.read_many([ref], fields)
        if not read.exists:
            raise await store.why_missing(ref)
        if (booking := await decide(read)) is None:
            return True
        by_day = {day: booking.nanos}
        if ref.account_ref:
            account = await store.read(ref.account_ref, [f"spent:{n}" for n in near])
            by_day = _by_account_day(read, account, day, booking.nanos)
        first, *others = (Part(n, nanos, {booking.column: nanos}) for n, nanos in by_day.items())
        parts = [first._replace(counts={**first.counts, **booking.counts}), *others]
        charge = (
            {"amount": nanos_to_text(booking.nanos), **booking.charge} if booking.nanos else None
        )
        return await book_entry(store.ledger, read, Entry(booking.fields, day, parts, charge))

    await store.read(ref)  # brings its day up to date
    await store.until_committed(ref, attempt)
    return booking is not None


async def reshare(store: BudgetStore, ref: BudgetRef) -> None:
    """Call it after booking, and after a duplicate too: the first attempt may have stopped here."""
    for payer in filter(None, (ref, ref.account_ref)):
        await store.update(payer, lambda _: Edit(reshares=True))


def _near(day: int) -> range:
    return range(day - _MOST_DAYS_APART, day + _MOST_DAYS_APART + 1)


def _by_account_day(campaign: Snapshot, account: Snapshot, day: int, nanos: int) -> dict[int, int]:
    """The account's days that a correction falls on, which differ where the time zones do."""
    today, near = account.today.day, _near(day)
    if nanos >= 0:
        # A campaign that has ended stays in its last day, though that day is over.
        is_running = day == campaign.today.day and campaign.now_s < campaign.allowance.day.end_s
        return {today if is_running and today in near else min(day, today): nanos}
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
