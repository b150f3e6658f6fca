"""Compares exported charges with the ledger.

The service may be busy meanwhile. Each of the ledger's days is read at a known instant, and the
journal then gives the charges that were booked before that instant and are not yet in the files.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pacer_client import Client
from pacing_core.money import nanos_to_text
from service.journal.charges import Charge, time_of
from service.journal.export import Follower
from service.journal.folder import Gap
from service.journal.restoring import LedgerCampaign, LedgerDay, LedgerDays, LostCharges
from service.journal.sums import DaySum, Key, Sums

_DAYS_PER_READ = 300


@dataclass
class Difference:
    """One campaign's day on which the files and the ledger disagree."""

    campaign_id: str
    date: dt.date
    files_nanos: int
    ledger_nanos: int
    causes: list[str] = field(default_factory=list)
    lost_charges: LostCharges | None = None
    lost_corrections: list[Charge] = field(default_factory=list)
    can_mend: bool = True  # by booking what is lost, and by the next export
    is_partial: bool = False

    def __str__(self) -> str:
        files, ledger = nanos_to_text(self.files_nanos), nanos_to_text(self.ledger_nanos)
        causes = "; ".join(self.causes)
        return f"{self.campaign_id} {self.date}: files {files}, ledger {ledger}: {causes}"


class Comparison(NamedTuple):
    """What `compare` found."""

    days_compared: int
    differences: list[Difference]
    charges_of_deleted: int


@dataclass
class _Ledger:
    """The service's side."""

    campaigns: dict[str, LedgerCampaign] = field(default_factory=dict)
    days: dict[Key, LedgerDay] = field(default_factory=dict)

    def had(self, charge: Charge) -> bool:
        """Whether the charge was booked before its day was read."""
        read = self.days.get((charge.campaign_id, charge.date))
        read_or_listed = read or self.campaigns.get(charge.campaign_id)
        return read_or_listed is not None and charge.time <= time_of(read_or_listed.read_at_us)


def compare(follower: Follower, first: dt.date | None, last: dt.date | None) -> Comparison:
    client, folder = follower.client, follower.folder
    now = time_of(round(follower.ask_journal()["now_s"] * 1e6))
    sums, one_day = Sums(folder), dt.timedelta(days=1)
    began = sums.first_time or now
    # A local date is at most a day from UTC's.
    dates = [began.date() - one_day, now.date() + one_day, *(date for _, date in sums.days)]
    first, last = max(min(dates), first or dt.date.min), min(max(dates), last or dt.date.max)
    ledger = _read_ledger(client, first, last)
    follower.ask_journal(sweep=True)
    # The folder gets none of these, so that it may lie on a disk that is read only.
    unexported = {charge.id: charge for batch in follower.batches() for charge in batch}
    sums.add(filter(ledger.had, unexported.values()), is_exported=False)

    compared, differences = 0, []
    for name, date in sorted(sums.days.keys() | ledger.days.keys()):
        campaign = ledger.campaigns.get(name)
        zone = ZoneInfo(campaign.timezone if campaign else "UTC")
        first_covered = began.astimezone(zone).date()
        if not first <= date <= last or (date < first_covered and (name, date) not in sums.days):
            continue
        compared += 1
        held = ledger.days.get((name, date)) or LedgerDay(campaign_id=name, date=date, read_at_us=0)
        has_gap = any(_touches(gap, date, zone) for gap in folder.state.gaps)
        found = _compare_day(client, campaign, held, sums.days[name, date])
        if found.causes:
            # Files that begin on a day have all of it only if the ledger has no more.
            began_late = date <= first_covered and campaign is not None and not found.can_mend
            found.is_partial = has_gap or began_late
            differences.append(found)
    return Comparison(compared, differences, sums.of_deleted)


def _read_ledger(client: Client, first: dt.date, last: dt.date) -> _Ledger:
    ledger = _Ledger()
    for start in range(first.toordinal(), last.toordinal() + 1, _DAYS_PER_READ):
        end = min(start + _DAYS_PER_READ - 1, last.toordinal())
        for page in _pages(client, dt.date.fromordinal(start), dt.date.fromordinal(end)):
            for name, campaign in page.campaigns.items():
                ledger.campaigns.setdefault(name, campaign)
            ledger.days |= {(day.campaign_id, day.date): day for day in page.days}
    return ledger


def _pages(client: Client, first: dt.date, last: dt.date) -> Iterator[LedgerDays]:
    after = None
    while True:
        query = {"first": first, "last": last, "after": after}
        reply = client._call("GET", "/internal/journal/days", "days", query=query)
        yield (page := LedgerDays.model_validate(reply))
        if (after := page.next) is None:
            return


def _touches(gap: Gap, date: dt.date, zone: ZoneInfo) -> bool:
    start = gap.start.astimezone(zone).date() if gap.start else date
    return start <= date <= gap.end.astimezone(zone).date()


def _compare_day(
    client: Client, campaign: LedgerCampaign | None, held: LedgerDay, files: DaySum
) -> Difference:
    found = Difference(held.campaign_id, held.date, files.spent - files.unexported, held.spent)
    if campaign is None:
        found.causes.append("pacer has no such campaign, or has lost its balances: create it again")
    elif files.currency not in ("", campaign.currency):
        found.causes.append(f"the files are in {files.currency}, the ledger in {campaign.currency}")
    if found.causes:
        found.can_mend = False
        return found

    if files.corrected != held.corrections:
        known = {correction["id"] for correction in client.list_corrections(held.campaign_id)}
        lost = {c.correction_id: c for c in files.corrections if c.correction_id not in known}
        found.lost_corrections = [*lost.values()]
        found.causes += [f"the ledger lacks the correction {name}" for name in lost]
    lacks = max((files.spent - files.corrected) - (held.spent - held.corrections), 0)
    if lacks:
        found.causes.append(f"the ledger lacks {nanos_to_text(lacks)}")
        more = {n: max(getattr(files, n) - getattr(held, n), 0) for n in ("fees", "wins", "clicks")}
        found.lost_charges = LostCharges(
            date=held.date,
            restores=files.witness,
            restored_before=held.restored,
            spent=lacks,
            **more,
        )
    mended = held.spent + lacks + sum(charge.nanos for charge in found.lost_corrections)
    if mended != files.spent:
        found.causes.append(f"no charge accounts for {nanos_to_text(mended - files.spent)}")
        found.can_mend = False
    if files.unexported:
        found.causes.append(f"{nanos_to_text(files.unexported)} is not exported yet")
    return found
