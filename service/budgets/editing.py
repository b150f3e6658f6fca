"""Creates and changes campaigns and accounts, one at a time or in batches."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from service.budgets import edit_history, removal
from service.budgets.advance import Edit
from service.budgets.edit_rules import Standing, check_account_stays, checked
from service.budgets.etags import check_match
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.config import MAX_REMEMBER_S
from service.errors import Conflict, LedgerLost, ServiceError
from service.fields import MAX_HOLD_S
from service.ledger.keys import BudgetRef, Kind
from service.ledger.reading import AccountTerms
from service.store.directory import Entry, Stage, Swap

FIELDS = (edit_history.FIELD,)  # that an edit of settings reads

_ORDERS_PER_TRIP = 100
# The longest that a deleted campaign's bids can be reported.
_LONGEST_NOTICE_S = MAX_HOLD_S + MAX_REMEMBER_S


class Order(NamedTuple):
    """A PUT, whose fields are all the settings, or a PATCH. Neither resets spend."""

    id: str
    fields: Mapping[str, Any]
    is_put: bool
    if_match: str | None = None


@dataclass
class _Job:
    """An order on its way, with what has been found out for it."""

    order: Order
    ref: BudgetRef
    claim: Entry | None = None  # of one that is being created
    account: Snapshot | None = None
    has_campaigns: bool = False
    had_namesake: bool = False
    error: ServiceError | None = None

    def blank(self, now_s: float) -> Snapshot:
        """In place of a reading of a ledger that is not there yet."""
        if self.account is None:
            return Snapshot(self.ref, now_s)
        account = AccountTerms(self.account.terms, self.account.today)
        return Snapshot(self.ref, now_s, account=account)

    def edit(self, read: Snapshot) -> Edit:
        order = self.order
        if not (read.exists or order.is_put):
            raise LedgerLost(str(self.ref))
        check_match(read, order.if_match)
        given = order.fields if order.is_put else {**read.settings.model_dump(), **order.fields}
        currency = self.account.settings.currency if self.account else None
        edit = settings_edit(read, given, currency, self.has_campaigns)
        if self.had_namesake:
            edit.fields["ask_deleted_until_ms"] = b"%d" % ((read.now_s + _LONGEST_NOTICE_S) * 1000)
        return edit


def settings_edit(
    read: Snapshot, given: Mapping[str, Any], account_currency: str | None, has_campaigns: bool
) -> Edit:
    """Checks the settings that are wanted, and adds the change to the history."""
    has_money = bool(read.spent_nanos or read.held_nanos)
    current = Standing(read.settings, has_money, has_campaigns) if read.exists else None
    now = datetime.fromtimestamp(read.now_s, UTC)
    settings = checked(given, current, account_currency, now, read.ref.kind)
    if not read.exists or settings == read.settings:
        return Edit(settings)
    stored = read.fields.get(edit_history.FIELD)
    history = edit_history.with_edit(stored, read.settings, settings, read.now_s)
    return Edit(settings, {edit_history.FIELD: history})


async def apply(store: BudgetStore, kind: Kind, order: Order) -> BudgetRef:
    """With a pacing step, so that the reply shows the μ that follows from it."""
    (job,) = await _Edits(store, kind, in_batch=False).run([order])
    if job.error:
        raise job.error
    return job.ref


async def apply_batch(
    store: BudgetStore, kind: Kind, orders: Sequence[Order]
) -> list[ServiceError | None]:
    """Orders for one id take effect in turn. Their steps follow later."""
    edits, errors = _Edits(store, kind, in_batch=True), dict[int, ServiceError | None]()

    async def work_off(trips: Iterator[list[int]]) -> None:
        for places in trips:
            jobs = await edits.run([orders[place] for place in places])
            errors.update(zip(places, (job.error for job in jobs), strict=True))

    for places in _rounds(orders):
        firsts = range(0, len(places), _ORDERS_PER_TRIP)
        trips = iter([places[first : first + _ORDERS_PER_TRIP] for first in firsts])
        # Two at once, so that the worker prepares one while Redis has the other.
        for fault in await asyncio.gather(work_off(trips), work_off(trips), return_exceptions=True):
            if isinstance(fault, ServiceError):  # the rest would wait only to fail too
                return [errors.get(place, fault) for place in range(len(orders))]
            if fault:
                raise fault
    return [errors[place] for place in range(len(orders))]


def _rounds(orders: Sequence[Order]) -> Iterable[list[int]]:
    """The places of each id's first order, then those of any second orders, and so on."""
    seen, rounds = Counter[str](), defaultdict[int, list[int]](list)
    for place, order in enumerate(orders):
        rounds[seen[order.id]].append(place)
        seen[order.id] += 1
    return rounds.values()


async def preview(store: BudgetStore, ref: BudgetRef, changes: Mapping[str, Any]) -> Snapshot:
    """How it would stand after a PATCH, or a PUT if it is new. Changes nothing.

    Refuses what that would refuse. A new one has no balances, and so does not `exist`.
    """
    is_new = not await store.find_many(ref.kind, [ref.id])
    job = _Job(Order(ref.id, changes, is_put=is_new), ref)
    await _Edits(store, ref.kind, in_batch=False).look_around([job])
    if job.error:
        raise job.error
    return await store.preview(ref, job.edit)


@dataclass(frozen=True)
class _Edits:
    """Carries out orders for different ids, in a few round trips however many they are."""

    store: BudgetStore
    kind: Kind
    in_batch: bool

    async def run(self, orders: Sequence[Order]) -> list[_Job]:
        jobs = await self._claim(orders)
        try:
            await self._commit(jobs, await self.look_around(jobs))
        except BaseException:
            with suppress(ServiceError):
                await self._settle_claims(jobs, all_failed=True)
            raise
        await self._settle_claims(jobs, all_failed=False)
        accounts = {job.account.ref: job.account for job in jobs if job.account and not job.error}
        await self.store.tell_accounts([*accounts.values()], wait=not self.in_batch)
        return jobs

    async def _claim(self, orders: Sequence[Order]) -> list[_Job]:
        claims = [
            Entry(Stage.CREATING, order.fields.get("account")) if order.is_put else None
            for order in orders
        ]
        swaps = [Swap(order.id, None, claim) for order, claim in zip(orders, claims, strict=True)]
        jobs = []
        entries = await self.store.directories[self.kind].swap_many(swaps)
        for order, entry in zip(orders, entries, strict=True):
            job = _Job(order, BudgetRef(self.kind, order.id, entry.account if entry else None))
            jobs.append(job)
            try:
                await self._take_entry(job, entry)
            except ServiceError as error:
                job.error = error
        return jobs

    async def _take_entry(self, job: _Job, entry: Entry | None) -> None:
        directory, (name, fields, is_put, _) = self.store.directories[self.kind], job.order
        if entry is None or not (is_put or entry.stage == Stage.READY):
            raise directory.not_found(name)
        if entry.stage == Stage.DELETING:
            raise directory.being_deleted(name)
        account = fields.get("account", None if is_put else entry.account)
        if entry.stage == Stage.CREATING and entry.account != account:
            # A creation that was cut short must not tie the id to its account.
            await removal.remove_entry(self.store, job.ref, entry)
            entry = await directory.claim(name, account)
        check_account_stays(account, entry.account)
        job.ref = BudgetRef(self.kind, name, account)
        job.claim = entry if entry.stage == Stage.CREATING else None

    async def look_around(self, jobs: Sequence[_Job]) -> dict[BudgetRef, Snapshot]:
        """Finds out what the rules need to know of others. Gives the ledgers that it has read."""
        store, jobs = self.store, [job for job in jobs if not job.error]
        named = [*{job.ref.account for job in jobs if job.ref.account}]
        found = await store.read_many(await store.find_many("account", named))
        accounts = {account.ref: account for account in found}
        existing = [job.ref for job in jobs if not job.claim]
        reads = {read.ref: read for read in await store.read_to_edit(existing, FIELDS)}
        new = [job.ref.id for job in jobs if job.claim and self.kind == "campaign"]
        namesakes = await store.deleted.among(new) if new else set()
        for job in jobs:
            job.account = accounts.get(job.ref.account_ref) if job.ref.account_ref else None
            job.had_namesake = job.ref.id in namesakes
            if job.account and not job.account.exists:
                job.error = await store.why_missing(job.account.ref)
            elif self.kind == "account" and (read := reads.get(job.ref)) and read.exists:
                was = read.settings.currency
                if job.order.fields.get("currency", was) != was:
                    job.has_campaigns = bool(await store.members.campaigns(job.ref))
        return reads

    async def _commit(self, jobs: Sequence[_Job], reads: Mapping[BudgetRef, Snapshot]) -> None:
        jobs = [job for job in jobs if not job.error]
        for job in await self._commit_together(jobs, reads) if self.in_batch else jobs:
            try:
                await self.store.update(job.ref, job.edit, FIELDS, may_create=bool(job.claim))
            except LedgerLost as error:
                job.error = Conflict(str(error)) if job.order.is_put else error
            except ServiceError as error:
                job.error = error

    async def _commit_together(
        self, jobs: Sequence[_Job], reads: Mapping[BudgetRef, Snapshot]
    ) -> list[_Job]:
        """Gives those that must go alone, with a step."""
        now_s, edits, unchanged = await self.store.link.now_s(), [], set()
        for job in jobs:
            read = reads.get(job.ref) or job.blank(now_s)
            if read.exists or job.claim:
                try:
                    edit = job.edit(read)
                except ServiceError as error:
                    job.error = error
                    continue
                if read.exists and edit.settings == read.settings:
                    unchanged.add(job.ref)
                else:
                    edits.append((read, edit))
        ended = dict.fromkeys(unchanged) | await self.store.update_without_steps(edits)
        for job in jobs:
            job.error = job.error or ended.get(job.ref)
        return [job for job in jobs if not job.error and job.ref not in ended]

    async def _settle_claims(self, jobs: Sequence[_Job], all_failed: bool) -> None:
        """An id whose ledger was made is ready, and any other is free again."""
        store, jobs = self.store, [job for job in jobs if job.claim]
        failed = await store.read_many([job.ref for job in jobs if job.error or all_failed])
        free = {read.ref for read in failed if not read.exists}
        swaps = []
        for job in jobs:
            ready = Entry(Stage.READY, job.ref.account)
            swaps.append(Swap(job.ref.id, job.claim, None if job.ref in free else ready))
        entries = await store.directories[self.kind].swap_many(swaps)
        for job, swap, entry in zip(jobs, swaps, entries, strict=True):
            if swap.new and entry != swap.new:
                job.error = Conflict(f"{job.ref} was deleted while it was being created")
                if entry is None or entry.account != job.ref.account:
                    await removal.remove_ledger(store, job.ref)
            store.on_commit(job.ref)  # only now can it be found
