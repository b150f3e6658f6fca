"""Follows the journal from where a folder left off."""

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pacer_client import Client, Refused
from pacing_core.errors import InputError
from service.errors import Gone
from service.journal.charges import Charge
from service.journal.feed import MOST_PER_READ, Cursor
from service.journal.folder import Folder, Format, Gap, latest
from service.journal.replays import Replays

CHARGES_PER_APPEND = 50_000
_CLOCK_SLACK_S = 3600  # deletions are asked for from this long before the latest that is known


@dataclass
class Follower:
    """Reads the charges that a folder lacks, and moves its state on. It writes nothing."""

    client: Client
    folder: Folder
    warn: Callable[[str], None]
    reader: str | None = None
    replays: Replays = field(default_factory=Replays)
    missed: list[Gap] = field(default_factory=list)
    window: dt.timedelta = dt.timedelta()  # for how long the service remembers an auction

    def ask_journal(self, sweep: bool = False) -> dict[str, Any]:
        """Learns of deleted campaigns. After `sweep`, the feed has all that is booked."""
        deleted = self.folder.state.deleted_at_s
        since_s = max(deleted.values(), default=0) - _CLOCK_SLACK_S
        query = {"deleted_since_s": since_s, "sweep": sweep}
        journal = self.client._call("GET", "/internal/journal", "size", query=query)
        deleted |= journal["deleted_at_s"]
        self.window = dt.timedelta(seconds=journal["remember_s"])
        return journal

    def batches(self) -> Iterator[list[Charge]]:
        """At least one. With each, the state is as it should be saved once that is written."""
        batch: list[Charge] = []
        while len(page := self._next_page()) == MOST_PER_READ:
            batch += page
            if len(batch) >= CHARGES_PER_APPEND:
                yield self._unseen(batch)
                batch = []
        yield self._unseen(batch + page)

    def _next_page(self) -> list[Charge]:
        state = self.folder.state
        try:
            charges, end = self._read(state.next)
            if state.next is None:
                self._check_start(charges, end)
        except Refused as refusal:
            if refusal.status != Gone.status or state.next is None:
                raise
            charges, end = self._read(None)
            if Cursor.parse(state.next).position >= end.position - len(charges):
                self.warn(
                    "this is a new journal: Redis was emptied or restored since the last export. "
                    "Going on from its oldest charge, and skipping those that the files have. "
                    "`pacer reconcile --apply` books what the ledger has lost"
                )
            self._check_start(charges, end)
            state.restarted_after = state.newest
            state.repeats_until = latest(state.newest, state.repeats_until)
        state.next = str(end)
        state.newest = latest(state.newest, *(charge.time for charge in charges))
        return charges

    def _read(self, after: str | None) -> tuple[list[Charge], Cursor]:
        page = self.client.charges(after, limit=MOST_PER_READ, reader=self.reader)
        return [*map(Charge.model_validate, page["charges"])], Cursor.parse(page["next"])

    def _check_start(self, oldest: list[Charge], end: Cursor) -> None:
        """Whether the journal has dropped charges that never reached the files."""
        state, dropped = self.folder.state, end.position - len(oldest)
        if not (dropped and oldest):
            return
        if self.folder.having({oldest[0].id}, [oldest[0].time.date()]):
            return
        state.gaps.append(gap := Gap(state.newest, oldest[0].time))
        if state.next is None and state.newest is None:
            self.warn(f"the journal no longer has the {dropped:,} charges from {gap}")
        else:
            self.missed.append(gap)
            self.warn(
                f"CHARGES WERE MISSED: the journal dropped those booked {gap} before they were "
                "exported. Export more often, or raise --journal-size"
            )

    def _unseen(self, charges: list[Charge]) -> list[Charge]:
        folder, until = self.folder, self.folder.state.repeats_until
        by_id = {charge.id: charge for charge in charges}
        doubtful = {c.id: c.time.date() for c in charges if until and c.time <= until}
        known = folder.having(doubtful, set(doubtful.values()))
        known |= self.replays.among(charges, folder, self.window)
        restored = {c.restores: c.date for c in charges if c.restores}
        if restored:
            first = min(restored.values())
            days = sorted(folder.files(), key=lambda day: (day < first, abs(day - first)))
            originals = folder.having(restored, days) | by_id.keys()
            known.update(charge.id for charge in charges if charge.restores in originals)
        return [charge for charge in by_id.values() if charge.id not in known]


def export(follower: Follower, format: Format | None) -> int:
    """Returns how many charges it has appended."""
    folder, appended = follower.folder, 0
    if format and folder.state.format not in (None, format):
        raise InputError(f"{folder.path} has {folder.state.format} files; use another folder")
    folder.state.format = format or folder.state.format or "csv"
    if not follower.ask_journal()["size"]:
        raise InputError("the service keeps no charges, since its --journal-size is 0")
    for batch in follower.batches():
        folder.append(batch)
        appended += len(batch)
    return appended
