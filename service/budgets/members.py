"""An account's campaigns, and the summary of each that the account's step goes by."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from service.budgets.account_demand import member_summary
from service.budgets.snapshot import BASIC_FIELDS, Snapshot
from service.ledger.keys import BudgetRef
from service.ledger.ledger import Ledger

MOST_SUMMARIES = 1000  # a larger account is paced as if all its campaigns always ran


class Members:
    """Keeps the summaries in one hash, so that a step's commands do not grow with the account."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._link = ledger.link

    def _key(self, account: BudgetRef) -> bytes:
        return self._ledger.keys.named(account, "members")

    async def campaigns(self, account: BudgetRef) -> list[BudgetRef]:
        return [ref for ref in await self._ledger.members(account) if ref.deleted_serial is None]

    async def page(self, account: str, after: str | None, limit: int) -> list[str]:
        """The ids of its campaigns, in order."""
        refs = await self.campaigns(BudgetRef("account", account))
        return sorted(ref.id for ref in refs if ref.id > (after or ""))[:limit]

    async def summaries(self, account: BudgetRef) -> list[bytes]:
        async with self._link.session() as redis:
            if await redis.hlen(self._key(account)) > MOST_SUMMARIES:
                return []
            stored: Any = await redis.hgetall(self._key(account))
        refs = await self.campaigns(account)
        if len(refs) > MOST_SUMMARIES:
            return []
        # An earlier release wrote none, and a worker may die between its commit and this write.
        missing = [ref for ref in refs if ref.id.encode() not in stored]
        readings = await self._ledger.read_many(missing, BASIC_FIELDS)
        found = [Snapshot.of(reading) for reading in readings if reading.exists]
        await self.write(found)
        kept = (stored.get(ref.id.encode()) for ref in refs)
        return [*filter(None, kept), *map(_summary, found)]

    async def write(self, snapshots: Sequence[Snapshot]) -> None:
        by_account: dict[BudgetRef, dict[Any, bytes]] = defaultdict(dict)
        for snapshot in snapshots:
            if account := snapshot.ref.account_ref:
                by_account[account][snapshot.ref.id] = _summary(snapshot)
        if by_account:
            async with self._link.session() as redis:
                pipeline = redis.pipeline(transaction=False)
                for account, summaries in by_account.items():
                    pipeline.hset(self._key(account), mapping=summaries)
                await pipeline.execute()

    async def remove(self, ref: BudgetRef) -> None:
        async with self._link.session() as redis:
            if ref.account_ref:
                await redis.hdel(self._key(ref.account_ref), ref.id)
            elif ref.kind == "account":
                await redis.delete(self._key(ref))


def _summary(campaign: Snapshot) -> bytes:
    return member_summary(campaign.settings, campaign.spend, campaign.today.day)
