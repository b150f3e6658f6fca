"""Books money that no auction moved: a correction, or charges that Redis had lost."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from service.errors import ServiceError
from service.ledger.ledger import Ledger
from service.ledger.reading import Reading
from service.ledger.scripts import ledger_script
from service.store.batcher import KeyGroup
from service.store.link import CROSS_SLOT, Call

_CORRECT = ledger_script("correct.lua")


class Part(NamedTuple):
    """What falls on one of the account's days."""

    account_day: int
    spent_nanos: int
    counts: Mapping[str, int]  # to add to these columns of each payer's day


class Entry(NamedTuple):
    """All that is written, in one step."""

    fields: Mapping[str, str]  # to set in the campaign's ledger
    day: int = 0
    parts: Sequence[Part] = ()
    charge: Mapping[str, str] | None = None  # its fields in the journal, if money moves

    def to_json(self) -> str:
        """Amounts go as digits, since Lua's numbers may not hold them."""
        parts = [
            {"account_day": day, "spent": str(nanos), "counts": {c: str(counts[c]) for c in counts}}
            for day, nanos, counts in self.parts
        ]
        charge = json.dumps(self.charge) if self.charge else ""
        return json.dumps({**self._asdict(), "parts": parts, "charge": charge})


async def book_entry(ledger: Ledger, read: Reading, entry: Entry) -> bool:
    """False if it must be tried again, as when the ledger has had a commit since the reading."""
    keys = KeyGroup(ledger.keys.with_account(read.ref))
    call: Call = (
        keys.keys,
        [int(bool(read.ref.account)), read.integer("version"), entry.to_json()],
    )
    (reply,) = await ledger.outboxes.run_on_shard(ledger.link.shard_of(keys.slot), _CORRECT, [call])
    if isinstance(reply, ServiceError) and reply is not CROSS_SLOT:
        raise reply.with_traceback(None)
    return bool(reply == 1)
