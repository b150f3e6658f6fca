"""Finds the wallets that will soon be empty, among more accounts than the metrics can name."""

from contextlib import suppress
from typing import Any

from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import Unavailable

LOW_DAYS = 3  # a wallet with fewer left is named ahead of other accounts
_RECENT_DAYS = 7


def balance_nanos(wallet: Snapshot) -> int:
    return wallet.settings.budgets_nanos["total_budget"] - wallet.spent_nanos


def days_left(account: Snapshot) -> float | None:
    """At the highest daily spend of the last week. None for no wallet, or for one at rest."""
    if not (account.exists and account.settings.is_wallet):
        return None
    first_day = account.today.day - _RECENT_DAYS + 1
    most_nanos = max(spent for day, spent in account.spent_by_day.items() if day >= first_day)
    return max(balance_nanos(account), 0) / most_nanos if most_nanos > 0 else None


async def accounts_to_name(store: BudgetStore, limit: int) -> list[str]:
    """The emptiest wallets, then others by id. Each call looks at `limit` more accounts."""
    directory, link = store.directories["account"], store.link
    first = await directory.page(None, limit + 1)
    if len(first) <= limit:
        return first
    low, place = link.index_key("account:low"), link.index_key("account:low:after")
    async with link.session() as redis:
        after: Any = await redis.get(place)
        emptiest: Any = await redis.zrange(low, 0, limit - 1)
    page = await directory.page(after.decode() if after else None, limit)
    # Those that were low are read again, since one may have been topped up or deleted.
    names = [*{*page, *(name.decode() for name in emptiest)}]
    found = {
        account.ref.id: days
        async for account in store.read_in_slices("account", names)
        if (days := days_left(account)) is not None and days < LOW_DAYS
    }
    with suppress(Unavailable):  # with memory full, the metrics must still be read
        async with link.session() as redis:
            await redis.set(place, page[-1] if len(page) == limit else "")
            if others := [name for name in names if name not in found]:
                await redis.zrem(low, *others)
            if found:
                await redis.zadd(low, found)
    return [*dict.fromkeys([*sorted(found, key=found.__getitem__), *first])][:limit]
