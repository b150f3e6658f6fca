"""Reads ledgers, and commits steps and edits to them."""

import asyncio
import random
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

from pacing_core.pacing.outcomes import OUTCOME
from service import metrics
from service.budgets.advance import STEP_FIELDS, Change, Edit, advance
from service.budgets.keys import LEDGER_SUFFIX, LOST_SCORE, OFF_PLAN, BudgetRef, Kind
from service.budgets.snapshot import BASIC_FIELDS, AccountState, Snapshot
from service.budgets.terms import Terms
from service.errors import Invalid, LedgerLost, ServiceError, Unavailable
from service.store.directory import Directory, Stage, ledger_lost
from service.store.link import Arg, Call, RedisLink
from service.store.scripts import load_script
from service.store.stepper import Stepper

TIDY_PER_CALL = 500  # holds expired and auctions forgotten: about a millisecond of Redis
TIDY_CALLS = 40  # per read; the rest waits for the next
READS_PER_TRIP = 25
MOST_OUTCOME_BYTES = 32_768 * OUTCOME.itemsize
EDIT_ATTEMPTS = 30

_READ = load_script("ledger.lua", "read.lua")
_COMMIT = load_script("ledger.lua", "commit.lua")


class BudgetStore:
    def __init__(self, link: RedisLink, stepper: Stepper) -> None:
        self.link = link
        self.stepper = stepper
        self.directories: dict[Kind, Directory] = {
            "campaign": Directory(link, "campaign"),
            "account": Directory(link, "account"),
        }
        self._turns: WeakValueDictionary[BudgetRef, asyncio.Lock] = WeakValueDictionary()
        stepper.register(LEDGER_SUFFIX, lambda key: self.step(BudgetRef.from_ledger_key(key)))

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
            async with self.link.session() as redis:
                await redis.zadd(OFF_PLAN, {ref.id: LOST_SCORE}, xx=True)
        return lost(ref)

    async def read(self, ref: BudgetRef, fields: Sequence[str] = ()) -> Snapshot:
        """Up to date: expired holds are released, and the period is the one now running."""
        snapshot = await self._read(ref, fields)
        if snapshot.exists and snapshot.is_stale:
            await self.update(ref, lambda _: Edit())
            snapshot = await self._read(ref, fields)
        if not snapshot.exists:
            raise await self.why_missing(ref)
        return snapshot

    async def read_many(self, refs: Sequence[BudgetRef]) -> list[Snapshot]:
        """A quick look, a few at a time so that bids get a turn. Missing ones do not `exist`."""
        snapshots = []
        for first in range(0, len(refs), READS_PER_TRIP):
            some = refs[first : first + READS_PER_TRIP]
            calls = [_read_call(ref, BASIC_FIELDS, 0) for ref in some]
            for ref, reply in zip(some, await self.link.run_many(_READ, calls), strict=True):
                if isinstance(reply, ServiceError):
                    raise reply
                snapshots.append(_snapshot(ref, BASIC_FIELDS, reply))
        return snapshots

    async def step(self, ref: BudgetRef) -> None:
        """Losing to another worker's commit is fine: that one has stepped."""
        async with self._turn(ref):
            await self._try(ref, lambda _: Edit(), (), may_create=False)

    async def update(
        self,
        ref: BudgetRef,
        make_edit: Callable[[Snapshot], Edit | None],
        fields: Sequence[str] = (),
        may_create: bool = False,
    ) -> None:
        """Commits an edit together with a step. `make_edit` runs again if another commit wins."""
        async with self._turn(ref):
            for attempt in range(EDIT_ATTEMPTS):
                if await self._try(ref, make_edit, fields, may_create):
                    return
                await asyncio.sleep(random.uniform(0, 0.002 * attempt))
        raise Unavailable(f"{ref} is being changed too often; it is safe to try again")

    def _turn(self, ref: BudgetRef) -> asyncio.Lock:
        return self._turns.setdefault(ref, asyncio.Lock())

    async def _try(
        self,
        ref: BudgetRef,
        make_edit: Callable[[Snapshot], Edit | None],
        fields: Sequence[str],
        may_create: bool,
    ) -> bool:
        snapshot = await self._read(ref, (*STEP_FIELDS, *fields), MOST_OUTCOME_BYTES)
        if not snapshot.exists and not may_create:
            raise await self.why_missing(ref)
        edit = make_edit(snapshot)
        if edit is None:
            return True
        change = advance(snapshot, edit)
        if not await self._commit(snapshot, change):
            return False
        behind = snapshot.untidy or len(snapshot.outcomes) == MOST_OUTCOME_BYTES
        await self.stepper.schedule(ref.ledger, snapshot.now_s if behind else change.next_step_s)
        if ref.kind == "campaign":
            async with self.link.session() as redis:
                await redis.zadd(OFF_PLAN, {ref.id: change.off_plan}, xx=snapshot.exists)
        return True

    async def _commit(self, snapshot: Snapshot, change: Change) -> bool:
        ref = snapshot.ref
        args: list[Arg] = [
            snapshot.integer("version"),
            int(change.new_day),
            change.day_limit_change_nanos,
            change.total_limit_change_nanos,
            len(snapshot.outcomes),
            int(change.new_history),
            change.history_point,
        ]
        for field, value in change.fields.items():
            args += [field, value]
        committed = await self.link.run(_COMMIT, [ref.key("history"), *ref.keys], args)
        if committed < 0:
            raise Invalid.field("account", f"no account {ref.account!r}")
        return bool(committed)

    async def _read(
        self, ref: BudgetRef, fields: Sequence[str], outcome_bytes: int = 0
    ) -> Snapshot:
        if ref.kind == "account":
            await self._expire_members_holds(ref)
        names = (*BASIC_FIELDS, *fields)
        call = _read_call(ref, names, outcome_bytes)
        for _ in range(TIDY_CALLS):
            snapshot = _snapshot(ref, names, await self.link.run(_READ, *call))
            if not snapshot.untidy:
                break
        return snapshot

    async def _expire_members_holds(self, account: BudgetRef) -> None:
        now_ms = await self.link.now_s() * 1000
        async with self.link.session() as redis:
            ledgers: list[Any] = await redis.zrangebyscore(
                account.key("expiries"), "-inf", now_ms, 0, TIDY_PER_CALL
            )
        for snapshot in await self.read_many([BudgetRef.from_ledger_key(key) for key in ledgers]):
            if snapshot.untidy:
                await self._read(snapshot.ref, ())
            elif not snapshot.exists:
                # Its holds are lost with it and stay held; do not look for them again and again.
                async with self.link.session() as redis:
                    await redis.zadd(account.key("expiries"), {snapshot.ref.ledger: "inf"}, xx=True)


def lost(ref: BudgetRef) -> LedgerLost:
    return ledger_lost(str(ref), in_account=bool(ref.account))


def _read_call(ref: BudgetRef, fields: Sequence[str], outcome_bytes: int) -> Call:
    return ref.keys_with_remembered, [TIDY_PER_CALL, outcome_bytes, *fields]


def _snapshot(ref: BudgetRef, names: Sequence[str], reply: list[Any]) -> Snapshot:
    if len(reply) == 1:
        return Snapshot(ref, reply[0] / 1000, {})
    now_ms, untidy, expired, remembered, outcomes, account, (day_spent, *values) = reply
    if expired:
        metrics.EXPIRED_HOLDS.inc(expired)
    return Snapshot(
        ref=ref,
        now_s=now_ms / 1000,
        fields={name: value for name, value in zip(names, values, strict=True) if value},
        day_spent_nanos=int(day_spent or 0),
        outcomes=outcomes,
        account=AccountState(Terms.from_bytes(account[0]), min(map(int, account[1:])))
        if account
        else None,
        untidy=bool(untidy),
        remembered=remembered,
    )
