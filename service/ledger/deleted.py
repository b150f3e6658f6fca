"""Deleted campaigns of accounts. Their bids can still be billed, and the account must pay.

So such a ledger is set aside under other keys, and removed once no notice for it can come.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from service.ledger.keys import BudgetRef
from service.ledger.ledger import Ledger
from service.ledger.reading import Reading
from service.ledger.scripts import ledger_script
from service.store.stepper import Stepper

TIDY_EVERY_S = 600

_SET_ASIDE = ledger_script("set_aside.lua")


class DeletedCampaigns:
    """Keeps the ledgers that were set aside, and an index of them by campaign id."""

    def __init__(self, ledger: Ledger, stepper: Stepper) -> None:
        self._ledger = ledger
        self._stepper = stepper
        self._link = ledger.link
        self._index = ledger.link.index_key("campaign:deleted")

    async def named(self, campaign_id: str) -> list[BudgetRef]:
        async with self._link.session() as redis:
            # "!" follows the space, and comes before every character of an id.
            found: Any = await redis.zrangebylex(
                self._index, f"[{campaign_id} ", f"({campaign_id}!"
            )
        entries = (entry.decode().split(" ") for entry in found)
        refs = (BudgetRef("campaign", id, account, int(serial)) for id, account, serial in entries)
        return [ref for ref in refs if ref.id == campaign_id]

    async def among(self, campaign_ids: Sequence[str]) -> set[str]:
        """Those of the ids that a deleted campaign has."""
        async with self._link.session() as redis:
            pipeline = redis.pipeline(transaction=False)
            for name in campaign_ids:
                pipeline.zrangebylex(self._index, f"[{name} ", f"({name}!", 0, 1)
            found = await pipeline.execute()
        return {name for name, entries in zip(campaign_ids, found, strict=True) if entries}

    async def announce(self, read: Reading) -> None:
        """Call it before the campaign leaves the directory, so that no notice finds neither."""
        deleted = replace(read.ref, deleted_serial=int(read.today.serial))
        async with self._link.session() as redis:
            await redis.zadd(self._index, {_entry(deleted): 0})

    async def set_aside(self, ref: BudgetRef) -> None:
        """Moves the ledger that was announced, and finishes any move that was cut short."""
        own = self._ledger.keys.with_account(ref)
        for deleted in await self.named(ref.id):
            if deleted.account == ref.account:
                keys = [*own, *self._ledger.keys.own(deleted)]
                await self._link.run(_SET_ASIDE, keys, [len(own) + 1, deleted.deleted_serial or 0])
                await self.tidy(deleted)

    async def tidy(self, ref: BudgetRef) -> None:
        """The step of a deleted campaign."""
        read = await self._ledger.read(ref)
        if read.remembered or read.now_s * 1000 < read.today.urls_valid_until_ms:
            await self._stepper.schedule(self._ledger.keys.ledger(ref), read.now_s + TIDY_EVERY_S)
        elif read.untidy:
            await self._stepper.schedule(self._ledger.keys.ledger(ref), read.now_s)
        else:
            await self.remove(ref)

    async def remove(self, ref: BudgetRef) -> None:
        async with self._link.session() as redis:
            await redis.zrem(self._index, _entry(ref))
        await self._ledger.remove(ref)
        await self._stepper.schedule(self._ledger.keys.ledger(ref), None)


def _entry(ref: BudgetRef) -> str:
    return f"{ref.id} {ref.account} {ref.deleted_serial}"
