"""Reads campaigns and accounts, and commits steps and edits to them."""

import asyncio
import random
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from weakref import WeakValueDictionary

from pacing_core.pacing.outcomes import OUTCOME
from service.budgets.advance import STEP_FIELDS, Edit, advance
from service.budgets.ranking import Listing, Ranking
from service.budgets.snapshot import BASIC_FIELDS, Snapshot
from service.errors import ServiceError, Unavailable
from service.ledger.deleted import DeletedCampaigns
from service.ledger.keys import LEDGER_SUFFIX, BudgetRef, Kind
from service.ledger.ledger import Ledger
from service.slices import Slices
from service.store.directory import Stage, ledger_lost
from service.store.link import RedisLink
from service.store.stepper import Stepper

MOST_OUTCOME_BYTES = 32_768 * OUTCOME.itemsize
EDIT_ATTEMPTS = 30
MOST_MEMBERS_READ = 1000  # a larger account is paced as if all its campaigns always ran
_FEW_MEMBERS = 10
_MEMBERS_GOOD_S = 0.1  # for each of them
_NAMES_PER_TRIP = 100
_READ_S = 0.0001  # about what fetching one ledger costs the worker

# Gets the latest snapshot. None leaves the ledger as it is.
MakeEdit = Callable[[Snapshot], Edit | None]


class BudgetStore:
    """Finds campaigns and accounts by id, reads them, and steps and edits them."""

    def __init__(self, link: RedisLink, stepper: Stepper) -> None:
        self.link = link
        self.stepper = stepper
        self.ledger = Ledger(link)
        self.deleted = DeletedCampaigns(self.ledger, stepper)
        self.directories = self.ledger.directories
        self.ranking = Ranking(link)
        self.on_commit: Callable[[BudgetRef], object] = lambda ref: None
        self.before_read: Callable[[BudgetRef], Awaitable[object]] = lambda ref: asyncio.sleep(0)
        self._members_read: dict[BudgetRef, list[Snapshot]] = {}
        self._turns: WeakValueDictionary[BudgetRef, asyncio.Lock] = WeakValueDictionary()
        stepper.register(LEDGER_SUFFIX, lambda key: self.step(self.ledger.keys.owner(key)))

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
        if ref.kind == "campaign":
            await self.ranking.mark_lost(ref)
        return ledger_lost(str(ref), in_account=bool(ref.account))

    async def read(self, ref: BudgetRef, fields: Sequence[str] = ()) -> Snapshot:
        """Up to date: expired holds are released, and the period is the one now running."""
        snapshot = await self._read(ref, fields)
        if snapshot.exists and snapshot.is_stale:
            await self.update(ref, lambda _: Edit())
            snapshot = await self._read(ref, fields)
        if not snapshot.exists:
            raise await self.why_missing(ref)
        return snapshot

    async def read_many(
        self, refs: Sequence[BudgetRef], fields: Sequence[str] = ()
    ) -> list[Snapshot]:
        """A quick look. Missing ones do not `exist`."""
        return [*map(Snapshot.of, await self.ledger.read_many(refs, (*BASIC_FIELDS, *fields)))]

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

    async def step(self, ref: BudgetRef) -> None:
        """Losing to another worker's commit is fine: that one has stepped."""
        if ref.deleted_serial is not None:
            return await self.deleted.tidy(ref)
        async with self._turn(ref):
            await self._try(ref, lambda _: Edit(), (), may_create=False)
        return None

    async def update(
        self,
        ref: BudgetRef,
        make_edit: MakeEdit,
        fields: Sequence[str] = (),
        may_create: bool = False,
    ) -> None:
        """Commits an edit together with a step. `make_edit` runs again if another commit wins."""
        await self.until_committed(ref, lambda: self._try(ref, make_edit, fields, may_create))

    async def until_committed(self, ref: BudgetRef, attempt: Callable[[], Awaitable[bool]]) -> None:
        """Repeats a read and its compare-and-set until that wins."""
        async with self._turn(ref):
            for tries in range(EDIT_ATTEMPTS):
                if await attempt():
                    return
                await asyncio.sleep(random.uniform(0, 0.002 * tries))
        raise Unavailable(f"{ref} is being changed too often; it is safe to try again")

    def _turn(self, ref: BudgetRef) -> asyncio.Lock:
        return self._turns.setdefault(ref, asyncio.Lock())

    async def _try(
        self, ref: BudgetRef, make_edit: MakeEdit, fields: Sequence[str], may_create: bool
    ) -> bool:
        snapshot = await self._read(ref, (*STEP_FIELDS, *fields), MOST_OUTCOME_BYTES)
        if not snapshot.exists and not may_create:
            raise await self.why_missing(ref)
        edit = make_edit(snapshot)
        if edit is None:
            return True
        change = advance(snapshot, edit, await self._members(snapshot))
        if not await self.ledger.commit(snapshot, change.commit):
            return False
        behind = snapshot.untidy or len(snapshot.outcomes) == MOST_OUTCOME_BYTES
        next_step_s = snapshot.now_s if behind else change.next_step_s
        await self.stepper.schedule(self.ledger.keys.ledger(ref), next_step_s)
        self.on_commit(ref)
        if ref.kind == "campaign":
            listing = Listing.of((await self.read_many([ref]))[0])
            await self.ranking.score(ref.id, change.off_plan, listing, is_new=not snapshot.exists)
        return True

    def forget_members(self, account: BudgetRef) -> None:
        """So that the account's next step on this worker sees an edit of one of its campaigns."""
        self._members_read.pop(account, None)

    async def _members(self, account: Snapshot) -> list[Snapshot]:
        """An account's campaigns. The more it has, the longer one reading of them is used."""
        if account.ref.kind != "account" or not account.exists:
            return []
        known = self._members_read.get(account.ref)
        if known and 0 <= account.now_s - known[0].now_s < _MEMBERS_GOOD_S * len(known):
            return known
        refs = [ref for ref in await self.ledger.members(account.ref) if ref.deleted_serial is None]
        members = await self.read_many(refs) if len(refs) <= MOST_MEMBERS_READ else []
        self.forget_members(account.ref)
        if len(members) > _FEW_MEMBERS:
            self._members_read[account.ref] = members
        return members

    async def _read(
        self, ref: BudgetRef, fields: Sequence[str], outcome_bytes: int = 0
    ) -> Snapshot:
        await self.before_read(ref)
        return Snapshot.of(await self.ledger.read(ref, (*BASIC_FIELDS, *fields), outcome_bytes))
