"""Reads campaigns and accounts, and commits steps and edits to them."""

import asyncio
import random
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import replace
from typing import TypeVar
from weakref import WeakValueDictionary

from pacing_core.pacing.outcomes import OUTCOME
from service.budgets.advance import STEP_FIELDS, Change, Edit, advance
from service.budgets.cadence import RESTING, is_due
from service.budgets.deferred import DEFERRED_FIELDS, deferred
from service.budgets.listing import Listing
from service.budgets.members import Members
from service.budgets.plans_due import PlansDue, plan_due_s
from service.budgets.ranking import Ranking
from service.budgets.snapshot import BASIC_FIELDS, Snapshot
from service.budgets.traffic import SharedTraffic
from service.errors import ServiceError, Unavailable
from service.ledger.deleted import DeletedCampaigns
from service.ledger.keys import LEDGER_SUFFIX, BudgetRef, Kind
from service.ledger.ledger import Ledger
from service.slices import Slices
from service.store.directory import Stage, ledger_lost
from service.store.link import DEADLINE_S, RedisLink
from service.store.stepper import Stepper

MOST_OUTCOME_BYTES = 32_768 * OUTCOME.itemsize
EDIT_ATTEMPTS = 30
_FIELDS = (*BASIC_FIELDS, RESTING)
_NAMES_PER_TRIP = 100
_READ_S = 0.0001  # about what fetching one ledger costs the worker
_EDITS_PER_TURN = 16  # of the event loop

# Gets the latest snapshot. None leaves the ledger as it is.
MakeEdit = Callable[[Snapshot], Edit | None]
Won = TypeVar("Won")


def _if_due(snapshot: Snapshot) -> Edit | None:
    return Edit() if is_due(snapshot) else None


class BudgetStore:
    """Finds campaigns and accounts by id, reads them, and steps and edits them."""

    def __init__(self, link: RedisLink, stepper: Stepper) -> None:
        self.link = link
        self.stepper = stepper
        self.ledger = Ledger(link)
        self.deleted = DeletedCampaigns(self.ledger, stepper)
        self.directories = self.ledger.directories
        self.ranking = Ranking(link, self.read_in_slices)
        self.members = Members(self.ledger)
        self.plans_due = PlansDue(link)
        self.traffic = SharedTraffic(link)
        self.on_commit: Callable[[BudgetRef], object] = lambda ref: None
        self.before_read: Callable[[BudgetRef], Awaitable[object]] = lambda ref: asyncio.sleep(0)
        self._turns: WeakValueDictionary[BudgetRef, asyncio.Lock] = WeakValueDictionary()
        owner = self.ledger.keys.owner
        stepper.register(
            LEDGER_SUFFIX,
            lambda key: self.step(owner(key)),
            lambda key: self.step(owner(key), only_if_due=True),
        )

    async def find(self, kind: Kind, name: str) -> BudgetRef:
        return BudgetRef(kind, name, (await self.directories[kind].find(name)).account)

    async def find_many(self, kind: Kind, names: Sequence[str]) -> list[BudgetRef]:
        """Leaves out those that do not exist."""
        entries = await self.directories[kind].entries(names) if names else []
        return [
            BudgetRef(kind, name, entry.account)
            for name, entry in zip(names, entries, strict=True)
            if entry and entry.stage == Stage.READY
        ]

    async def why_missing(self, ref: BudgetRef) -> ServiceError:
        """The error for a ledger that is not there: removed, or lost."""
        if await self.find_many(ref.kind, [ref.id]) != [ref]:
            return self.directories[ref.kind].not_found(ref.id)
        await self.ranking.mark_lost(ref)
        return ledger_lost(str(ref), in_account=bool(ref.account))

    async def read(self, ref: BudgetRef, fields: Sequence[str] = ()) -> Snapshot:
        """Up to date: expired holds are released, and the period is the one now running."""
        snapshot = await self._read(ref, fields)
        if snapshot.exists and (snapshot.is_stale or snapshot.allowance.provisional):
            await self.update(ref, lambda _: Edit())
            snapshot = await self._read(ref, fields)
        if not snapshot.exists:
            raise await self.why_missing(ref)
        return snapshot

    async def read_many(
        self, refs: Sequence[BudgetRef], fields: Sequence[str] = ()
    ) -> list[Snapshot]:
        """A quick look. Missing ones do not `exist`."""
        return [*map(Snapshot.of, await self.ledger.read_many(refs, (*_FIELDS, *fields)))]

    async def read_in_slices(self, kind: Kind, names: Sequence[str]) -> AsyncIterator[Snapshot]:
        """Leaves out those that were deleted. One that does not `exist` has lost its ledger."""
        slices = Slices()
        for first in range(0, len(names), _NAMES_PER_TRIP):
            refs = await self.find_many(kind, names[first : first + _NAMES_PER_TRIP])
            while refs:
                count = round(slices.length_s / _READ_S)
                some, refs = refs[:count], refs[count:]
                for snapshot in await self.read_many(some):
                    if snapshot.exists or await self.find_many(kind, [snapshot.ref.id]):
                        yield snapshot
                    await slices.rest_if_due()

    async def step(self, ref: BudgetRef, only_if_due: bool = False) -> None:
        """Losing to another worker's commit is fine: that one has stepped."""
        if ref.deleted_serial is not None:
            return await self.deleted.tidy(ref)
        async with self._turn(ref):
            await self._try(ref, _if_due if only_if_due else lambda _: Edit(), (), may_create=False)
        return None

    async def update(
        self,
        ref: BudgetRef,
        make_edit: MakeEdit,
        fields: Sequence[str] = (),
        may_create: bool = False,
    ) -> Snapshot:
        """Commits an edit together with a step. `make_edit` runs again if another commit wins."""
        return await self.until_committed(
            ref, lambda: self._try(ref, make_edit, fields, may_create)
        )

    async def preview(self, ref: BudgetRef, make_edit: Callable[[Snapshot], Edit]) -> Snapshot:
        """The ledger's fields as `update` would leave them. Its balances stay as they are."""
        snapshot = await self._read(ref, STEP_FIELDS)
        change = await self._advance(snapshot, make_edit(snapshot))
        fields = snapshot.fields | dict(change.commit.fields)
        return replace(snapshot, fields={name: value for name, value in fields.items() if value})

    async def read_to_edit(
        self, refs: Sequence[BudgetRef], fields: Sequence[str]
    ) -> list[Snapshot]:
        return await self.read_many(refs, (*DEFERRED_FIELDS, *fields))

    async def update_without_steps(
        self, edits: Sequence[tuple[Snapshot, Edit]]
    ) -> dict[BudgetRef, ServiceError | None]:
        """Takes readings from `read_to_edit`. Gives how each edit ended.

        It leaves out those that need a step at once, or that lost to another commit.
        """
        pending = []
        for count, (snapshot, edit) in enumerate(edits, 1):
            if change := deferred(await self._with_traffic(snapshot, edit), edit):
                pending.append((snapshot, change))
            if count % _EDITS_PER_TURN == 0:
                await asyncio.sleep(0)
        replies = await self.ledger.commit_many([(read, c.commit) for read, c in pending])
        ended: dict[BudgetRef, ServiceError | None] = {}
        committed = []
        for (snapshot, change), reply in zip(pending, replies, strict=True):
            if isinstance(reply, ServiceError):
                ended[snapshot.ref] = reply
            elif reply:
                ended[snapshot.ref] = None
                committed.append((reply, change))
        await self._publish(committed)
        return ended

    async def tell_accounts(self, accounts: Sequence[Snapshot], wait: bool) -> None:
        """How far an account restrains its campaigns depends on their settings."""
        due_s = {
            self.ledger.keys.ledger(account.ref): account.now_s
            for account in accounts
            if account.exists and account.settings.is_paced and RESTING not in account.fields
        }
        if due_s and wait:
            await asyncio.wait([*map(self.stepper.hurry, due_s)], timeout=DEADLINE_S)
        elif due_s:
            await self.stepper.schedule_many(due_s)

    async def until_committed(
        self, ref: BudgetRef, attempt: Callable[[], Awaitable[Won | None]]
    ) -> Won:
        """Repeats a read and its compare-and-set until that wins, and so gives something true."""
        async with self._turn(ref):
            for tries in range(EDIT_ATTEMPTS):
                if won := await attempt():
                    return won
                await asyncio.sleep(random.uniform(0, 0.002 * tries))
        raise Unavailable(f"{ref} is being changed too often; it is safe to try again")

    def _turn(self, ref: BudgetRef) -> asyncio.Lock:
        return self._turns.setdefault(ref, asyncio.Lock())

    async def _try(
        self, ref: BudgetRef, make_edit: MakeEdit, fields: Sequence[str], may_create: bool
    ) -> Snapshot | None:
        """The ledger afterwards, or None if another commit has won."""
        snapshot = await self._read(ref, (*STEP_FIELDS, *fields), MOST_OUTCOME_BYTES)
        if not snapshot.exists and not may_create:
            raise await self.why_missing(ref)
        edit = make_edit(snapshot)
        if edit is None:
            return snapshot
        change = await self._advance(snapshot, edit)
        if snapshot.untidy or len(snapshot.outcomes) == MOST_OUTCOME_BYTES:
            change = change._replace(next_step_s=snapshot.now_s)
        if after := await self.ledger.commit(snapshot, change.commit):
            await self._publish([(after, change)])
            await self.traffic.offer(after, change.records)
        return after

    async def _publish(self, committed: Sequence[tuple[Snapshot, Change]]) -> None:
        """Brings the indexes up to date with ledgers as they stand after their commits."""
        for after, change in committed:
            # Spares decoding what has just been encoded.
            vars(after).update(settings=change.draft.settings, allowance=change.draft.allowance)
            self.on_commit(after.ref)
        key = self.ledger.keys.ledger
        await self.stepper.schedule_many({key(a.ref): c.next_step_s for a, c in committed})
        await self.ranking.write([Listing.of(a, c.draft.turns) for a, c in committed])
        await self.members.write([after for after, _ in committed])
        have_won = (after for after, _ in committed if after.today.wins and after.settings.is_paced)
        await self.plans_due.add({after.ref: plan_due_s(after) for after in have_won})

    async def _advance(self, snapshot: Snapshot, edit: Edit) -> Change:
        ref, settings = snapshot.ref, edit.settings or snapshot.settings
        has_demand = ref.kind == "account" and snapshot.exists and settings.is_paced
        snapshot = await self._with_traffic(snapshot, edit)
        return advance(snapshot, edit, await self.members.summaries(ref) if has_demand else ())

    async def _with_traffic(self, snapshot: Snapshot, edit: Edit) -> Snapshot:
        timezone = (edit.settings or snapshot.settings).timezone
        usual = await self.traffic.week(timezone, snapshot.now_s)
        return snapshot if usual is None else replace(snapshot, usual_traffic=usual)

    async def _read(
        self, ref: BudgetRef, fields: Sequence[str], outcome_bytes: int = 0
    ) -> Snapshot:
        await self.before_read(ref)
        return Snapshot.of(await self.ledger.read(ref, (*_FIELDS, *fields), outcome_bytes))
