"""Reads campaigns' rules, and logs the auctions that they lost. Neither moves money."""

import struct
from collections.abc import Mapping, Sequence

from service.ledger.holds import Ask, Holds
from service.ledger.rule_records import RULE, TOLD
from service.ledger.scripts import ledger_script
from service.store.batcher import Deliver

_LOOK = ledger_script("look.lua")
_TELL = ledger_script("tell.lua", when_memory_is_full=False)
_TELL_HEAD = struct.Struct("<?I")


class Rules:
    """The ledger as an auction's losers need it, many campaigns to a call."""

    def __init__(self, holds: Holds) -> None:
        self._holds = holds
        self._looking = holds.batcher(_LOOK, RULE)
        self._telling = holds.batcher(_TELL, TOLD)
        self.account_of = holds.account_of

    async def look(self, campaign_ids: Sequence[str], deliver: Deliver) -> None:
        """Delivers a Rule or a ServiceError for each."""
        asks = [Ask(place, name, b"") for place, name in enumerate(campaign_ids)]
        await self._holds.run(self._looking, asks, deliver)

    async def tell(self, outcomes: Mapping[str, bytes], may_step: bool) -> None:
        """Logs packed outcomes by campaign. Those that Redis does not take are dropped."""
        asks = [
            Ask(0, name, _TELL_HEAD.pack(may_step, len(packed)) + packed)
            for name, packed in outcomes.items()
        ]
        await self._holds.run(self._telling, asks, lambda place, reply: None)
