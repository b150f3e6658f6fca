"""Removes campaigns and accounts."""

from service.budgets.store import BudgetStore
from service.errors import Conflict
from service.ledger.journal_deletions import note_deletion
from service.ledger.keys import BudgetRef, Kind
from service.store.directory import Entry


async def remove(store: BudgetStore, kind: Kind, name: str) -> None:
    """Also clears away what is left of a lost ledger, or of a removal that was cut short."""
    entry = await store.directories[kind].find(name, any_stage=True)
    await remove_entry(store, BudgetRef(kind, name, entry.account), entry)


async def remove_entry(store: BudgetStore, ref: BudgetRef, entry: Entry) -> None:
    """Refuses if the directory no longer has that entry."""
    directory = store.directories[ref.kind]
    in_use = Conflict(f"{ref} still has campaigns; delete them first")
    if ref.kind == "account" and await store.members.campaigns(ref):
        raise in_use
    read = await store.ledger.read(ref)
    if ref.account and read.exists:
        await store.deleted.announce(read)
    deleting = await directory.mark_deleting(ref.id, entry)
    if ref.account:
        await store.deleted.set_aside(ref)
    for member in await store.ledger.members(ref) if ref.kind == "account" else ():
        if member.deleted_serial is not None:
            await store.deleted.remove(member)
    if not await remove_ledger(store, ref):
        await directory.swap(ref.id, deleting, entry)
        raise in_use
    if ref.kind == "campaign" and read.exists:
        await note_deletion(store.link, ref.id)
    await store.ranking.remove(ref.kind, ref.id)
    await directory.swap(ref.id, deleting, None)
    store.on_commit(ref)
    if ref.account_ref:
        await store.tell_accounts(await store.read_many([ref.account_ref]), wait=True)


async def remove_ledger(store: BudgetStore, ref: BudgetRef) -> bool:
    """False for an account that still has campaigns."""
    if not await store.ledger.remove(ref):
        return False
    await store.stepper.schedule(store.ledger.keys.ledger(ref), None)
    await store.members.remove(ref)
    await store.plans_due.set(ref, None)
    return True
