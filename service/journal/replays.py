"""Finds wins and clicks that were booked again, because Redis had lost their first booking."""

import datetime as dt
from collections.abc import Iterable

from service.journal.charges import Charge
from service.journal.folder import Folder


class Replays:
    """Keep one from export to export, since it reads the files once for each new journal."""

    def __init__(self) -> None:
        self._until: dt.datetime | None = None
        self._first_booked: dict[int, dt.datetime] = {}

    def among(self, charges: Iterable[Charge], folder: Folder, window: dt.timedelta) -> set[str]:
        """The ids of those that a ledger which had lost nothing would have called duplicates."""
        until, found = folder.state.restarted_after, set()
        for charge in charges:
            if not (until and charge.is_for_an_auction and until < charge.time <= until + window):
                continue
            if self._until != until:
                earlier = (c for c in folder.since(until - window) if c.time <= until)
                self._first_booked, self._until = {_key(c): c.time for c in earlier}, until
            first = self._first_booked.get(_key(charge))
            is_remembered = first and charge.time - first <= window
            if first and is_remembered and not folder.state.was_deleted(charge.campaign_id, first):
                found.add(charge.id)
        return found


def _key(charge: Charge) -> int:
    """Hashed, since there may be millions."""
    auction = charge.campaign_id, charge.auction_id, charge.ad_id
    return hash((*auction, charge.type, charge.date, charge.nanos))
