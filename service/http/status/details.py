"""All that the page of one campaign or account shows, but for its charges."""

from datetime import date, timedelta

from pacing_core.money import nanos_to_amount
from service.budgets.credits import BookedCredit, list_credits
from service.budgets.edit_history import SettingsChange
from service.budgets.forecast import ForecastPoint, forecast
from service.budgets.invoices import DaySpend, spend_by_day
from service.budgets.progress import progress
from service.budgets.snapshot import Snapshot
from service.budgets.status import Status
from service.budgets.store import BudgetStore
from service.errors import Conflict
from service.fields import Money
from service.http.status.budget_note import budget_note
from service.http.status.curves import Curves, curves
from service.http.status.diagnosis import NO_REQUESTS, Diagnosis, diagnose
from service.http.status.names import account_names
from service.http.status.signs import Signs
from service.ledger.keys import BudgetRef

DAYS_SHOWN, CREDITS_SHOWN = 31, 20
_STOPPED: tuple[Status, ...] = ("paused", "ended", "account_inactive", "account_budget_exhausted")


class Details(Diagnosis):
    """Lists have the newest first."""

    curves: Curves | None  # None for a wallet or a group
    ever_had_requests: bool
    budget_note: str
    account_left: Money | None  # None where the account is no tighter than its own budget
    other_budgets: list[ForecastPoint]
    days: list[DaySpend]
    credits: list[BookedCredit]
    edits: list[SettingsChange]


async def read_details(store: BudgetStore, ref: BudgetRef) -> Details:
    snapshot = await store.read(ref)
    signs = (await Signs.read(store, [snapshot]))[ref]
    row = diagnose(snapshot, signs)
    assert row.view  # `read` raises if the ledger is lost
    row.account_name = (await account_names(store, [ref.account])).get(ref.account)
    today = date.fromordinal(snapshot.allowance.day.ordinal)
    days = (await spend_by_day(store, ref, today - timedelta(DAYS_SHOWN - 1), today)).days
    is_stopped = row.view.status in _STOPPED or row.verdict == NO_REQUESTS
    to_come = 0 if is_stopped else signs.outlook.spend_to_come
    return Details(
        **dict(row),
        curves=curves(await progress(store, ref), to_come) if row.is_paced else None,
        ever_had_requests=signs.ever_had_requests,
        budget_note=budget_note(row.view),
        account_left=_account_left(snapshot),
        other_budgets=await _other_budgets(store, ref) if row.view.period.budget else [],
        days=days[::-1],
        credits=(await list_credits(store, ref, None, CREDITS_SHOWN)).credits,
        edits=signs.edits,
    )


def _account_left(campaign: Snapshot) -> Money | None:
    if campaign.account and campaign.account.left_nanos < campaign.left_nanos:
        return nanos_to_amount(max(campaign.account.left_nanos, 0))
    return None


async def _other_budgets(store: BudgetStore, ref: BudgetRef) -> list[ForecastPoint]:
    try:
        return (await forecast(store, ref, None)).curve if ref.kind == "campaign" else []
    except Conflict:  # there is nothing to go by yet
        return []
