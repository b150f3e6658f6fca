"""What a budget's ledger and its last step say about how the period has gone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pacing_core.pacing.outcomes import OUTCOME
from pacing_core.pacing.published import Outlook
from service.budgets import edit_history
from service.budgets.report_days import DayCounts, days_of, read_days
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.ledger.keys import BudgetRef
from service.ledger.reading import Reading


@dataclass(frozen=True)
class Signs:
    """The measurements that explain a gap."""

    # Of the day, as spend by day has them.
    requests: int
    bids: int
    wins: int
    outlook: Outlook
    has_requests: bool  # in the period
    ever_had_requests: bool
    quiet_s: float  # time open for bids since the last request
    waited_s: float  # active time before the period's first request
    edits: list[edit_history.SettingsChange]  # newest first

    @classmethod
    async def read(cls, store: BudgetStore, budgets: Sequence[Snapshot]) -> dict[BudgetRef, Self]:
        refs = [budget.ref for budget in budgets]
        readings = await store.ledger.read_many(refs, [edit_history.FIELD], OUTCOME.itemsize)
        more = dict(zip(refs, readings, strict=True))
        todays = [(b, days_of(b, b.allowance.day.ordinal, None)) for b in budgets]
        return {
            today.budget.ref: cls._of(today, more[today.budget.ref])
            async for today in read_days(store.ledger, todays, ["requests", "bids", "wins"])
        }

    @classmethod
    def _of(cls, today: DayCounts, more: Reading) -> Self:
        snapshot, outlook = today.budget, today.budget.outlook
        period = snapshot.allowance.period(snapshot.settings)
        balance = snapshot.period_balance(snapshot.settings, snapshot.allowance)
        first_s, last_s = outlook.first_request_s, outlook.last_request_s
        has_requests = bool(today.counts["requests"] or balance.spent_nanos or balance.held_nanos)
        has_requests |= last_s is not None and last_s >= period.start_s
        quiet_s = 0.0
        if last_s is not None and not more.outcomes:  # any outcome is newer than the last step
            quiet_s = period.elapsed_s(snapshot.now_s) - period.elapsed_s(last_s) - outlook.paused_s
        return cls(
            **today.counts,
            outlook=outlook,
            has_requests=has_requests,
            ever_had_requests=has_requests or bool(snapshot.spent_nanos) or outlook.has_begun,
            quiet_s=quiet_s,
            waited_s=0.0 if first_s is None else period.elapsed_s(first_s),
            edits=edit_history.read_history(more.fields.get(edit_history.FIELD)).changes,
        )
