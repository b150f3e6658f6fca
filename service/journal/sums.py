"""Exported charges, summed by campaign and day."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from pacing_core.errors import InputError
from pacing_core.money import nanos_to_text
from service.journal.charges import Charge
from service.journal.folder import Folder, Total

Key = tuple[str, dt.date]  # a campaign and its local day


@dataclass(slots=True)
class DaySum:
    """What the charges say of one campaign's day. Amounts are nanos."""

    currency: str = ""
    spent: int = 0
    corrected: int = 0  # of `spent`
    unexported: int = 0  # of `spent`: it is in the journal, and not yet in the files
    fees: int = 0
    wins: int = 0
    clicks: int = 0
    corrections: list[Charge] = field(default_factory=list)
    witness: str = ""  # a charge that any reader has if it has those that Redis lost


class Sums:
    """Charges of campaigns that were deleted since are left out: no ledger should have them."""

    def __init__(self, folder: Folder) -> None:
        self.days: dict[Key, DaySum] = defaultdict(DaySum)
        self.of_deleted = 0
        self.first_time: dt.datetime | None = None
        self._state = folder.state
        for day in folder.files():
            found, written = self.add(folder.read(day)), folder.state.totals.get(day)
            if written and found.charges == written.charges and found != written:
                raise InputError(
                    f"the amounts in the file of {day} add up to {nanos_to_text(found.nanos)}, but "
                    f"{nanos_to_text(written.nanos)} was exported. If a spreadsheet has rounded "
                    "them, take the original"
                )

    def add(self, charges: Iterable[Charge], is_exported: bool = True) -> Total:
        state, count, total, auctions = self._state, 0, 0, set()
        for charge in charges:
            nanos = charge.nanos
            count, total = count + 1, total + nanos
            self.first_time = min(charge.time, self.first_time or charge.time)
            if state.is_of_deleted(charge):
                self.of_deleted += 1
                continue
            day = self.days[charge.campaign_id, charge.date]
            day.currency = charge.currency
            day.spent += nanos
            day.unexported += 0 if is_exported else nanos
            if charge.correction_id:
                day.corrected += nanos
                day.corrections.append(charge)
                continue
            day.fees += charge.fee_nanos
            if not (day.witness and state.restarted_after and charge.time > state.restarted_after):
                day.witness = charge.id
            # A further charge for an auction changes its price, and is no further win.
            auction = (charge.campaign_id, charge.auction_id or charge.id, charge.ad_id)
            if nanos > 0 and auction not in auctions:
                auctions.add(auction)
                day.wins += charge.type == "impression"
                day.clicks += charge.type == "click"
        return Total(count, total)
