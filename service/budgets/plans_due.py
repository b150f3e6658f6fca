"""The nightly job's index: the budgets with something new to plan from, by when that is due."""

from collections.abc import Sequence
from typing import Any

from pacing_core.pacing.inputs import DAY_S
from service.budgets.snapshot import Snapshot
from service.ledger.keys import BudgetRef, Keys
from service.store.link import RedisLink

AHEAD_OF_MIDNIGHT_S = 3600


def plan_due_s(snapshot: Snapshot) -> float:
    """The start of the last hour before the first day that has no plan made for it yet."""
    day, next_info = snapshot.allowance.day, snapshot.plan_info("next_plan_info")
    is_planned = next_info is not None and next_info.day == day.ordinal + 1
    return day.end_s + DAY_S * is_planned - AHEAD_OF_MIDNIGHT_S


class PlansDue:
    """A step adds a budget that has won today, and the job takes it out when it is done with it."""

    def __init__(self, link: RedisLink) -> None:
        self._link = link
        self._keys = Keys(link.key_prefix)
        self._index = link.index_key("nightly:due")

    async def add(self, times_s: dict[BudgetRef, float]) -> None:
        """One that is there already keeps its time."""
        if times_s:
            scores = {self._keys.ledger(ref): at_s for ref, at_s in times_s.items()}
            async with self._link.session() as redis:
                await redis.zadd(self._index, scores, nx=True)

    async def set(self, ref: BudgetRef, at_s: float | None) -> None:
        async with self._link.session() as redis:
            if at_s is None:
                await redis.zrem(self._index, self._keys.ledger(ref))
            else:
                await redis.zadd(self._index, {self._keys.ledger(ref): at_s})

    async def put_off(self, ref: BudgetRef, wait_s: float) -> None:
        await self.set(ref, await self._link.now_s() + wait_s)

    async def first(self, until_s: float, count: int) -> Sequence[BudgetRef]:
        async with self._link.session() as redis:
            keys: Any = await redis.zrangebyscore(self._index, "-inf", until_s, 0, count)
        return [*map(self._keys.owner, keys)]
