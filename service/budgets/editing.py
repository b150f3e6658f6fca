"""Creates, changes and removes campaigns and accounts."""

import asyncio
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pydantic import ValidationError

from service.budgets import edit_history
from service.budgets.advance import Edit
from service.budgets.settings import AccountSettings, CampaignSettings
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.config import MAX_REMEMBER_S
from service.errors import Conflict, Invalid, LedgerLost, NotFound
from service.fields import MAX_HOLD_S
from service.ledger.keys import BudgetRef, Kind
from service.store.directory import Entry, Stage
from service.store.link import DEADLINE_S

# The longest that a deleted campaign's bids can be reported.
_LONGEST_NOTICE_S = MAX_HOLD_S + MAX_REMEMBER_S


async def put(store: BudgetStore, kind: Kind, name: str, settings: AccountSettings) -> BudgetRef:
    """Creates it, or replaces its settings. Spend is kept, and so is `start` if none is given."""
    given = settings.model_dump()
    ref, directory = BudgetRef(kind, name, given.get("account")), store.directories[kind]
    if ref.account:
        await _check_account(store, ref.account, settings.currency)
    if kind == "account":
        await _check_account_currency(store, ref, settings.currency)
    entry = await directory.claim(name, ref.account)
    if entry.account != ref.account:
        raise _account_is_fixed(entry.account)
    creating = entry.stage == Stage.CREATING
    had_namesake = creating and kind == "campaign" and bool(await store.deleted.named(name))
    try:
        await store.update(
            ref, lambda read: _edit(read, given, had_namesake), [edit_history.FIELD], creating
        )
    except Invalid:
        if creating and not (await store.read_many([ref]))[0].exists:
            await directory.swap(name, entry, None)
        raise
    except LedgerLost as error:
        raise Conflict(str(error)) from None
    ready = Entry(Stage.READY, ref.account)
    if creating and await directory.swap(name, entry, ready) != ready:
        raise Conflict(f"{ref} was deleted while it was being created")
    await _index_name(store, ref, settings.name)
    await _tell_account(store, ref)
    return ref


async def patch(store: BudgetStore, ref: BudgetRef, changes: Mapping[str, Any]) -> None:
    if changes.get("account", ref.account) != ref.account:
        raise _account_is_fixed(ref.account)
    if ref.account and changes.get("currency"):
        await _check_account(store, ref.account, changes["currency"])
    if ref.kind == "account" and "currency" in changes:
        await _check_account_currency(store, ref, changes["currency"])
    await store.update(
        ref,
        lambda read: _edit(read, {**read.settings.model_dump(), **changes}),
        [edit_history.FIELD],
    )
    if "name" in changes:
        await _index_name(store, ref, changes["name"])
    await _tell_account(store, ref)


async def remove(store: BudgetStore, kind: Kind, name: str) -> None:
    """Also clears away what is left of a lost ledger, or of a removal that was cut short."""
    directory = store.directories[kind]
    entry = await directory.find(name, any_stage=True)
    ref = BudgetRef(kind, name, entry.account)
    in_use = Conflict(f"{ref} still has campaigns; delete them first")
    if kind == "account" and await _has_campaigns(store, ref):
        raise in_use
    if ref.account and (read := await store.ledger.read(ref)).exists:
        await store.deleted.announce(read)
    deleting = await directory.mark_deleting(name, entry)
    if ref.account:
        await store.deleted.set_aside(ref)
    for member in await store.ledger.members(ref) if kind == "account" else ():
        if member.deleted_serial is not None:
            await store.deleted.remove(member)
    if not await store.ledger.remove(ref):
        await directory.swap(name, deleting, entry)
        raise in_use
    await store.stepper.schedule(store.ledger.keys.ledger(ref), None)
    if kind == "campaign":
        await store.ranking.remove(name)
    await directory.swap(name, deleting, None)
    store.on_commit(ref)
    await _tell_account(store, ref)


def _edit(snapshot: Snapshot, given: dict[str, Any], had_namesake: bool = False) -> Edit:
    now = datetime.fromtimestamp(snapshot.now_s, UTC)
    start = given["start"] or (snapshot.settings.start if snapshot.exists else now)
    try:
        settings = CampaignSettings.model_validate({**given, "start": start})
    except ValidationError as error:
        raise Invalid.body(error) from None
    if (
        snapshot.spent_nanos or snapshot.held_nanos
    ) and settings.currency != snapshot.settings.currency:
        was = snapshot.settings.currency
        raise Invalid.field("currency", f"cannot change once money is spent or held in {was}")
    if had_namesake:
        until_ms = (snapshot.now_s + _LONGEST_NOTICE_S) * 1000
        return Edit(settings, {"ask_deleted_until_ms": b"%d" % until_ms})
    if snapshot.exists and settings != snapshot.settings:
        stored = snapshot.fields.get(edit_history.FIELD)
        history = edit_history.with_edit(stored, snapshot.settings, settings, snapshot.now_s)
        return Edit(settings, {edit_history.FIELD: history})
    return Edit(settings)


def _account_is_fixed(account: str | None) -> Conflict:
    now = f"in account {account!r}" if account else "in no account"
    return Conflict(f"account: is fixed when a campaign is created, and this one is {now}")


async def _check_account(store: BudgetStore, name: str, currency: str) -> None:
    try:
        account = await store.read(await store.find("account", name))
    except NotFound as error:
        raise Invalid.field("account", str(error)) from None
    if account.settings.currency != currency:
        raise Invalid.field("currency", f"should be the account's, {account.settings.currency}")


async def _check_account_currency(store: BudgetStore, ref: BudgetRef, currency: str) -> None:
    (account,) = await store.read_many([ref])
    if (
        account.exists
        and account.settings.currency != currency
        and await _has_campaigns(store, ref)
    ):
        raise Invalid.field("currency", "cannot change while the account has campaigns")


async def _has_campaigns(store: BudgetStore, account: BudgetRef) -> bool:
    return any(member.deleted_serial is None for member in await store.ledger.members(account))


async def _tell_account(store: BudgetStore, ref: BudgetRef) -> None:
    """How far an account restrains its campaigns depends on their settings."""
    if ref.account_ref:
        store.forget_members(ref.account_ref)
        step = store.stepper.hurry(store.ledger.keys.ledger(ref.account_ref))
        await asyncio.wait([step], timeout=DEADLINE_S)


async def _index_name(store: BudgetStore, ref: BudgetRef, name: str | None) -> None:
    if ref.kind == "campaign":
        await store.ranking.set_name(ref.id, name)
