"""Accounts by name, since people do not know their ids."""

from collections.abc import Iterable

from service.budgets.selection import Selection
from service.budgets.store import BudgetStore

_MOST_SUGGESTED = 20


async def account_names(store: BudgetStore, ids: Iterable[str | None]) -> dict[str | None, str]:
    """Of those that exist. One with no name has its id."""
    refs = await store.find_many("account", list(dict.fromkeys(filter(None, ids))))
    return {
        account.ref.id: (account.settings.name or "").strip() or account.ref.id
        for account in await store.read_many(refs)
        if account.exists
    }


async def suggest_accounts(store: BudgetStore, text: str) -> list[dict[str, str | None]]:
    """The one with this id, and then the best matches."""
    found = await store.ranking.page(0, _MOST_SUGGESTED, Selection(q=text, sort="name"), "account")
    names = await account_names(store, [text, *found.ids])
    return [{"id": id, "name": name} for id, name in names.items()]
