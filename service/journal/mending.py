"""`pacer reconcile --apply`: gives the ledger back what the files have and it lacks."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import groupby, islice
from typing import NamedTuple, TypeVar

from pacer_client import Client, Refused
from service.journal.charges import Charge, time_of
from service.journal.export import Follower
from service.journal.reconcile import Difference
from service.journal.restoring import MOST_REMINDERS

_REQUESTS_AT_ONCE = 4  # enough to keep a few workers busy, and to leave them time for bids
_DAYS_PER_REQUEST = 31
_HOLD_SLACK = dt.timedelta(hours=1)  # the window counts from the end of a hold, not from the charge

Item = TypeVar("Item")
Result = TypeVar("Result")


class Mended(NamedTuple):
    """What was done for one campaign. An entry that another run has booked is not counted."""

    campaign_id: str
    entries_booked: int
    days_left: int
    refusal: Refused | None = None


def remind(follower: Follower) -> None:
    """So that no recent charge is booked again by a repeat of its win or click.

    It comes before the comparison, which then sees every repeat that was booked.
    """
    folder, now = follower.folder, time_of(round(follower.ask_journal()["now_s"] * 1e6))
    recent = folder.since(now - follower.window - _HOLD_SLACK)
    charges = (c for c in recent if c.is_for_an_auction and not folder.state.is_of_deleted(c))
    # By campaign as far as memory allows, since each campaign in a request costs a read.
    for many in _in_parts(charges, 100_000):
        many.sort(key=lambda charge: charge.campaign_id)
        list(_overlapped(partial(_remind_of, follower.client), _in_parts(many, MOST_REMINDERS)))


def mend_all(client: Client, differences: Sequence[Difference]) -> Iterator[Mended]:
    """Takes them in order of campaign and date."""
    by_campaign = groupby(differences, lambda difference: difference.campaign_id)
    return _overlapped(partial(_mend, client), ([*days] for _, days in by_campaign))


def _remind_of(client: Client, charges: Sequence[Charge]) -> None:
    body: dict[str, list[object]] = {}
    for c in charges:
        body.setdefault(c.campaign_id, []).append([c.auction_id, c.ad_id, c.type])
    client._call("POST", "/internal/journal/reminders/batch", "status", body)


def _mend(client: Client, days: Sequence[Difference]) -> Mended:
    name, booked = days[0].campaign_id, 0
    path = f"/internal/journal/{name}"
    lost = (day.lost_charges.model_dump() for day in days if day.lost_charges)
    try:
        for some in _in_parts(lost, _DAYS_PER_REQUEST):
            booked += client._call("POST", f"{path}/charges", "booked", {"days": some})["booked"]
        for charge in (charge for day in days for charge in day.lost_corrections):
            given = charge.model_dump(include={"date", "amount", "auction_id", "ad_id", "note"})
            body = {"id": charge.correction_id, "correction": given, "restores": charge.id}
            reply = client._call("POST", f"{path}/corrections", "status", body)
            booked += reply["status"] == "booked"
    except Refused as refusal:
        if refusal.status in (401, 403):
            raise
        return Mended(name, booked, len(days), refusal)
    return Mended(name, booked, sum(not day.can_mend for day in days))


def _overlapped(ask: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """After a failure or Ctrl-C it starts no more."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        yield from pool.map(ask, items)


def _in_parts(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    rest = iter(items)
    while part := [*islice(rest, size)]:
        yield part
