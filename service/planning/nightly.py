"""Refreshes every campaign's plan. Safe to run twice, or on two hosts at once."""

from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pacing_core.errors import InputError
from pacing_core.pacing.inputs import DAY_S
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.plan import DayRecord, plan_from_records
from pacing_core.pacing.state import running_record
from pacing_core.repricing import repriced
from pacing_core.traces.options import TraceOptions
from service.budgets.advance import RECORD_FIELDS, Edit
from service.budgets.plans_due import plan_due_s
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import LedgerLost, NotFound, Unavailable
from service.ledger.keys import BudgetRef, Kind
from service.ledger.statuses import BidStatus
from service.planning.plan_fields import plan_fields, trace_plan_fields
from service.planning.trace_file import plan_file
from service.planning.trace_folder import FolderTrace, TraceFolder
from service.store.link import RedisLink

TRACE_FRESH_S = 7 * DAY_S  # after this the service's own record is the better guide
_RETRY_AFTER_S = 600  # so, in the next run
_PAGE = 200
_STATUS = "nightly"
_UNINDEXED = "nightly:unindexed"  # set by the upgrade from an earlier format


class Report(NamedTuple):
    """What the job did for one budget."""

    ref: BudgetRef
    outcome: Literal["planned", "kept", "failed"]
    detail: str


class NightlyStatus(NamedTuple):
    """How the job's last run went."""

    last_run_s: float | None
    last_success_s: float | None
    failed: float | None  # campaigns, in the last run


async def nightly_status(link: RedisLink) -> NightlyStatus:
    async with link.session() as redis:
        stored = await redis.hmget(link.index_key(_STATUS), NightlyStatus._fields)
    return NightlyStatus(*(float(value) if value else None for value in stored))


@dataclass(frozen=True)
class Nightly:
    """One run of the job."""

    store: BudgetStore
    traces: Path | None = None
    options: TraceOptions = TraceOptions()  # noqa: RUF009 (immutable)
    due_only: bool = False  # only those with a trace, or with new wins and a midnight soon
    unused_traces: dict[str, str] = field(default_factory=dict)  # after a run: each name, and why

    async def run(self) -> AsyncIterator[Report]:
        failed, folder = 0, TraceFolder(self.traces)
        async for ref in self._due(folder) if self.due_only else self._everything():
            try:
                report = await self._refresh(ref, folder)
            except NotFound:
                await self.store.plans_due.set(ref, None)
                continue
            except (InputError, LedgerLost) as error:
                report = Report(ref, "failed", str(error))
            except Unavailable:
                raise
            except Exception as error:
                report = Report(ref, "failed", f"{type(error).__name__}: {error}")
            if report.outcome == "failed":
                await self.store.plans_due.put_off(ref, _RETRY_AFTER_S)
            failed += report.outcome == "failed"
            yield report
        await self.record_run(failed)
        self.unused_traces.clear()
        self.unused_traces.update(folder.unused())

    async def record_run(self, failed: int) -> None:
        now_s = await self.store.link.now_s()
        status: dict[Any, Any] = {"last_run_s": now_s, "failed": failed}
        async with self.store.link.session() as redis:
            await redis.hset(
                self.store.link.index_key(_STATUS),
                mapping=status | ({} if failed else {"last_success_s": now_s}),
            )

    async def _pages(self) -> AsyncIterator[list[BudgetRef]]:
        kinds: tuple[Kind, ...] = ("campaign", "account")
        for kind in kinds:
            after = None
            while names := await self.store.directories[kind].page(after, _PAGE):
                yield await self.store.find_many(kind, names)
                after = names[-1]

    async def _everything(self) -> AsyncIterator[BudgetRef]:
        async for refs in self._pages():
            for ref in refs:
                yield ref

    async def _due(self, folder: TraceFolder) -> AsyncIterator[BudgetRef]:
        """Each leaves the index once it is done, so a run that is killed loses no work."""
        await self._index_old_data()
        names = folder.campaign_ids()
        for first in range(0, len(names), _PAGE):
            for ref in await self.store.find_many("campaign", names[first : first + _PAGE]):
                yield ref
        began_s = await self.store.link.now_s()
        while refs := await self.store.plans_due.first(began_s, _PAGE):
            for ref in refs:
                yield ref

    async def _index_old_data(self) -> None:
        """Earlier releases kept no index, so each of their budgets gets one look."""
        link = self.store.link
        async with link.session() as redis:
            if not await redis.exists(link.index_key(_UNINDEXED)):
                return
        async for refs in self._pages():
            await self.store.plans_due.add(dict.fromkeys(refs, 0))
        async with link.session() as redis:
            await redis.delete(link.index_key(_UNINDEXED))

    async def _refresh(self, ref: BudgetRef, folder: TraceFolder) -> Report:
        trace = folder.take(ref.id) if ref.kind == "campaign" else None
        snapshot = await self.store.read(ref, ["trace_at_s", "trace_file", "next_plan_info"])
        due_s = None
        if snapshot.allowance.closed == BidStatus.ENDED:
            if trace:
                folder.pass_over(trace.path, "the campaign has ended")
            report = Report(ref, "kept", "it has ended")
        elif trace and (planned := await self._from_folder(snapshot, trace, folder)):
            report = planned
        elif not snapshot.settings.is_paced:
            report = Report(ref, "kept", "it is not paced")
        elif _has_current_trace(snapshot):
            report = Report(ref, "kept", "its plan is from the newest trace")
        elif self.due_only and snapshot.now_s < plan_due_s(snapshot):
            report, due_s = Report(ref, "kept", "not due"), plan_due_s(snapshot)
        else:
            usual = await self.store.traffic.week(snapshot.settings.timezone, snapshot.now_s)
            report = await self._from_record(ref, usual)
        await self.store.plans_due.set(ref, due_s)
        return report

    async def _from_folder(
        self, snapshot: Snapshot, trace: FolderTrace, folder: TraceFolder
    ) -> Report | None:
        path, info = trace.path, snapshot.plan_info()
        # The options are part of it: the same file read another way is another trace.
        identity = f"{trace.modified_ns} {trace.size_bytes} {snapshot.settings.timezone} ".encode()
        identity += self.options.model_dump_json(exclude_defaults=True).encode()

        def is_new(read: Snapshot) -> bool:
            info = read.plan_info()
            replaces_file = info is not None and info.source == "folder"
            newer = trace.modified_s > float(read.fields.get("trace_at_s", "-inf"))
            return read.fields.get("trace_file") != identity and (newer or replaces_file)

        if not is_new(snapshot):
            if snapshot.fields.get("trace_file") != identity:
                folder.pass_over(path, "the campaign has a newer trace")
            return None
        try:
            fit, fees = info.fit if info else "clock", snapshot.settings.fees
            plan = plan_file(path, fit, self.options, snapshot.settings.timezone, fees)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None

        def install(read: Snapshot) -> Edit | None:
            in_force = repriced(plan, fees, read.settings.fees)
            fields = trace_plan_fields(in_force, "folder", read.now_s, trace.modified_s)
            return Edit(fields=fields | {"trace_file": identity}) if is_new(read) else None

        await self.store.update(snapshot.ref, install, ["trace_at_s", "trace_file"])
        return Report(snapshot.ref, "planned", f"from {path.name}")

    async def _from_record(self, ref: BudgetRef, usual: Floats | None) -> Report:
        report = Report(ref, "kept", "no trace, and no wins on record yet")

        def install(read: Snapshot) -> Edit | None:
            nonlocal report
            if _has_current_trace(read):
                return None
            today, fields = read.allowance.day.ordinal, {}
            past = [DayRecord.from_bytes(read.fields[f]) for f in RECORD_FIELDS if f in read.fields]
            info = read.plan_info()
            if not (info and info.day == today) and (plan := plan_from_records(past, today, usual)):
                fields = plan_fields(plan.to_bytes(), "record", read.now_s, today)
            running = running_record(read.fields.get("state", b""))
            if plan := plan_from_records([*past, running] if running else past, today + 1, usual):
                tomorrow = plan_fields(plan.to_bytes(), "record", read.now_s, today + 1)
                fields |= {f"next_{name}": value for name, value in tomorrow.items()}
                detail = f"from its own record, for {date.fromordinal(today + 1)}"
                report = Report(ref, "planned", detail)
            return Edit(fields=fields) if fields else None

        await self.store.step(ref)  # brings the latest outcomes into today's record
        await self.store.update(ref, install, ["trace_at_s", *RECORD_FIELDS])
        return report


def _has_current_trace(snapshot: Snapshot) -> bool:
    info = snapshot.plan_info()
    if info is None or info.source == "record":
        return False
    # A stretched trace was made for the period, and a record of clock hours cannot replace it.
    return info.fit == "stretch" or snapshot.now_s - info.made_at.timestamp() < TRACE_FRESH_S
