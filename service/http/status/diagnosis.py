"""How far a campaign or an account is from its plan, and the likeliest reason."""

from typing import Literal

from pydantic import BaseModel

from service.budgets.listing import off_plan
from service.budgets.selection import ON_PLAN_WITHIN
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.budgets.views import CampaignView, campaign_view
from service.errors import LedgerLost
from service.http.status import causes
from service.http.status.signs import Signs
from service.http.status.words import money

NO_REQUESTS = "No requests"
_ON_PLAN, _TARGET_BINDS = "On plan", "Target binds"

Health = Literal["fine", "idle", "off_plan", "broken"]

_NOT_BIDDING = {
    "paused": "Paused",
    "not_started": "Not started",
    "ended": "Ended",
    "outside_daypart": "Off hours",
    "budget_exhausted": "Budget spent",
    "budget_held": "Budget held",
    "account_inactive": "Account inactive",
    "account_budget_exhausted": "Account spent",
}


class Diagnosis(BaseModel):
    """One row of the list. An account reads as a campaign with default settings."""

    id: str
    health: Health
    verdict: str  # two or three words
    why: str
    notes: list[str] = []  # what else is worth knowing
    off_plan: float = 0.0  # spent minus planned, as a share of the budget
    view: CampaignView | None = None  # None if its ledger is lost


async def diagnose_quickly(store: BudgetStore, snapshot: Snapshot) -> Diagnosis:
    """The policy's state is large, so it is read only where there is something to explain."""
    row = diagnose(snapshot, None)
    is_plain = row.verdict == _ON_PLAN and row.view and row.view.period.spent
    if row.view and row.view.status == "active" and not is_plain:
        return diagnose(snapshot, await Signs.read(store, snapshot))
    return row


def diagnose(snapshot: Snapshot, signs: Signs | None) -> Diagnosis:
    if not snapshot.exists:
        why = f"Not bidding: {LedgerLost(f'this {snapshot.ref.kind}')}."
        return Diagnosis(id=snapshot.ref.id, health="broken", verdict="Ledger lost", why=why)
    view = campaign_view(snapshot)
    period, is_account = view.period, snapshot.ref.kind == "account"
    row = Diagnosis(
        id=view.id,
        health="fine",
        verdict=_ON_PLAN,
        why=causes.lowering(view) if is_account else causes.bidding(view),
        off_plan=off_plan(snapshot),
        view=view,
    )
    if view.status != "active":
        row.health, row.verdict = "idle", _NOT_BIDDING.get(view.status, view.status)
    elif view.target_binds:
        row.verdict = _TARGET_BINDS
    if abs(gap := row.off_plan) > ON_PLAN_WITHIN:
        row.health, row.verdict = "off_plan", f"{abs(gap):.1%} {'ahead' if gap > 0 else 'behind'}"
    if view.status != "active":
        row.why = view.status_detail
    elif is_account and gap < -ON_PLAN_WITHIN and not causes.is_binding(view):
        row.health, row.verdict = "fine", "Has room"
        row.why = f"Its campaigns spend less than it allows. {row.why}"
    elif signs:
        _explain(row, view, signs)
    if view.status in ("active", "budget_held") and "starved_by_holds" in snapshot.fields:
        held = f"{money(view.period.held, view.currency)} is held now."
        row.health, row.verdict = "off_plan", "Starved by holds"
        row.why = f"{view.status_detail} {held}"
    if period.overspent and view.status != "ended":
        row.health, row.verdict = "broken", "Overspent"
    return row


def _explain(row: Diagnosis, view: CampaignView, signs: Signs) -> None:
    # A target also binds where nothing can be bought at all, and must not hide that.
    lag = view.planned_spend - float(view.period.spent)
    is_off_plan = row.health == "off_plan" or lag > ON_PLAN_WITHIN * float(view.period.budget)
    if not signs.ever_had_requests or (is_off_plan and not signs.has_requests):
        row.health, row.verdict = "off_plan" if is_off_plan else "idle", NO_REQUESTS
        row.why = causes.no_requests(view)
    elif row.verdict == _TARGET_BINDS:
        row.why = f"{causes.target(view)} {row.why}"
        if is_off_plan and (faults := list(causes.faults(view, signs))):
            row.notes = [*faults[1:], row.why]
            row.health, row.why = "off_plan", faults[0]
            row.verdict = f"{lag / float(view.period.budget):.1%} behind"
        row.notes += causes.market_changes(view, signs)
    elif is_off_plan:
        explain = causes.why_ahead if row.off_plan > 0 else causes.why_behind
        first, *row.notes = explain(view, signs)
        row.why = f"{first} {row.why}"
    else:
        row.notes = [
            f"{change} Pacing allows for it." for change in causes.market_changes(view, signs)
        ]
    row.notes += causes.predictions(view)
