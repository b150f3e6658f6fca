"""A charge, as the feed stores it and as readers get it."""

import datetime as dt
import json
import struct
from decimal import Decimal
from typing import Literal

from pydantic import BaseModel, Field

from pacing_core.money import amount_to_nanos, nanos_to_text
from service.ledger.keys import BudgetRef
from service.ledger.statuses import ChargeType

ID_BYTES = 14
DELETED_NOTE = "booked after its campaign was deleted"
# lua/append.lua writes the id and the time, and the ledger's journal.lua the rest.
_HEAD = struct.Struct(f"<{ID_BYTES}sQBIqq3s")
_TEXTS = 4  # each behind its length
_EPOCH = dt.datetime.fromtimestamp(0, dt.UTC)


class Charge(BaseModel):
    """One movement of spend. It never changes."""

    id: str
    time: dt.datetime = Field(description="When it was booked.")
    date: dt.date = Field(description="The campaign's local day that it counts on.")
    campaign_id: str
    account: str | None
    auction_id: str | None
    ad_id: str | None
    type: Literal["impression", "click", "correction"]
    amount: str = Field(description="An exact decimal. Negative for a refund.")
    currency: str
    fees: str = Field(description="The part of `amount` that is fees.")
    correction_id: str | None = None
    note: str | None = None
    restores: str | None = Field(
        None,
        description="Set where `pacer reconcile` booked lost charges again, to the id of one of "
        "them. A reader that has that charge must skip this one.",
    )

    @property
    def nanos(self) -> int:
        return amount_to_nanos(Decimal(self.amount))

    @property
    def fee_nanos(self) -> int:
        return amount_to_nanos(Decimal(self.fees))

    @property
    def is_for_an_auction(self) -> bool:
        return self.type != "correction" and self.auction_id is not None

    def is_of(self, ref: BudgetRef) -> bool:
        if ref.kind == "account":
            return self.account == ref.id
        return (self.campaign_id, self.account) == (ref.id, ref.account)


COLUMNS = list(Charge.model_fields)


def owner_text(ref: BudgetRef) -> str:
    """What each packed charge of a budget contains, as its ledger's key does."""
    return f"a:{ref.account}}}:{ref.id}" if ref.account else f"{ref.kind[0]}:{ref.id}}}"


def time_of(time_us: int) -> dt.datetime:
    return _EPOCH + dt.timedelta(microseconds=time_us)


def unpack_charge(packed: bytes) -> Charge:
    id, time_us, charge_type, day, nanos, fee, currency = _HEAD.unpack_from(packed)
    texts, at = [], _HEAD.size
    for _ in range(_TEXTS):
        start = at + 2
        at = start + int.from_bytes(packed[at:start], "little")
        texts.append(packed[start:at].decode(errors="replace"))
    owner, auction_id, ad_id, details = texts
    # See `owner_text`. A deleted campaign's has "#SERIAL" behind it.
    tag, _, member = owner[2:].partition("}")
    member, _, deleted_serial = member[1:].partition("#")
    fields = {
        "id": f"ch_{id.hex()}",
        "time": time_of(time_us),
        "date": dt.date.fromordinal(day),
        "campaign_id": member or tag,
        "account": tag if member else None,
        "auction_id": auction_id or None,
        "ad_id": ad_id or None,
        "type": ChargeType(charge_type).name.lower(),
        "amount": nanos_to_text(nanos),
        "currency": currency.decode(),
        "fees": nanos_to_text(fee),
        "note": DELETED_NOTE if deleted_serial else None,
    }
    return Charge.model_validate(fields | json.loads(details) if details else fields)
