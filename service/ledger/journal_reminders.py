"""Tells ledgers again which impressions were charged, after Redis has lost that."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from service.errors import ServiceError
from service.ledger.keys import BudgetRef
from service.ledger.ledger import Ledger
from service.ledger.records import impression_digest
from service.ledger.scripts import ledger_script
from service.ledger.statuses import ImpressionStage
from service.store.link import Call

_REMIND = ledger_script("journal_remind.lua")


class Charged(NamedTuple):
    """An impression, and what it was charged for."""

    auction_id: str
    ad_id: str | None
    type: Literal["impression", "click"]

    def pack(self) -> bytes:
        stage = ImpressionStage.CLICKED if self.type == "click" else ImpressionStage.WON
        return impression_digest(self.auction_id, self.ad_id) + bytes([stage])


async def remind(
    ledger: Ledger, charged: Mapping[BudgetRef, Sequence[Charged]], remember_s: int
) -> None:
    calls: list[Call] = [
        (
            ledger.keys.with_account(ref),
            [int(bool(ref.account)), remember_s * 1000, b"".join(map(Charged.pack, some))],
        )
        for ref, some in charged.items()
    ]
    for reply in await ledger.link.run_many(_REMIND, calls):
        if isinstance(reply, ServiceError):
            raise reply
