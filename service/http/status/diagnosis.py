"""How far a campaign or an account is from its plan, and the likeliest reason."""

from typing import Literal

from pydantic import BaseModel, SkipValidation

from service.budgets.listing import off_plan
from service.budgets.selection import ON_PLAN_WITHIN
from service.budgets.snapshot import Snapshot
from service.budgets.status import deal_shortfall, is_starved
from service.budgets.views import CampaignView, campaign_view
from service.errors import LedgerLost
from service.http.status import causes
from service.http.status.signs import Signs
from service.http.status.words import money

NO_REQUESTS = "No requests"
_ON_PLAN, _TARGET_BINDS = "On plan", "Target binds"
_MAY_LAG = ("active", "outside_daypart")  # in which the status is not cause enough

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
    is_paced: bool = False
    # None if its ledger is lost. A wallet would fail the checks of a campaign's settings.
    view: SkipValidation[CampaignView | None] = None
    account_name: str | None = None


def needs_signs(snapshot: Snapshot) -> bool:
    """They cost more to read, so a list does without them for one that plainly is on plan."""
    if not (snapshot.exists and snapshot.settings.is_paced):
        return False
    is_plain = snapshot.today.spent and "target_binds" not in snapshot.fields
    return not is_plain or abs(off_plan(snapshot)) > ON_PLAN_WITHIN


def diagnose(snapshot: Snapshot, signs: Signs | None) -> Diagnosis:
    if not snapshot.exists:
        why = f"Not bidding: {LedgerLost(f'this {snapshot.ref.kind}')}."
        return Diagnosis(id=snapshot.ref.id, health="broken", verdict="Ledger lost", why=why)
    view = campaign_view(snapshot)
    row = Diagnosis(
        id=view.id, health="fine", verdict=_ON_PLAN, why="", is_paced=view.is_paced, view=view
    )
    if view.status != "active":
        row.health, row.verdict = "idle", _NOT_BIDDING.get(view.status, view.status)
        row.why = view.status_detail
    if view.is_paced:
        row.off_plan = off_plan(snapshot)
        _judge_pace(row, view, snapshot, signs)
    elif view.status == "active":
        left = view.period.remaining
        row.verdict = "Group" if left is None else "Wallet"
        row.why = "It sets no limit." if left is None else f"{money(left, view.currency)} is left."
    if view.period.overspent and view.status != "ended":
        row.health, row.verdict = "broken", "Overspent"
    return row


def _judge_pace(
    row: Diagnosis, view: CampaignView, snapshot: Snapshot, signs: Signs | None
) -> None:
    is_account, gap = snapshot.ref.kind == "account", row.off_plan
    if view.status == "active":
        row.verdict = _TARGET_BINDS if view.target_binds else _ON_PLAN
        row.why = causes.lowering(view) if is_account else causes.bidding(view)
    if is_account and gap < -ON_PLAN_WITHIN and not causes.is_binding(view):
        if view.status == "active":
            row.verdict, row.why = "Has room", f"Its campaigns spend less than it allows. {row.why}"
        return
    if abs(gap) > ON_PLAN_WITHIN:
        row.health, row.verdict = "off_plan", f"{abs(gap):.1%} {'ahead' if gap > 0 else 'behind'}"
    if signs and view.status in _MAY_LAG:
        _explain(row, view, signs)
    if view.status in ("active", "budget_held") and is_starved(snapshot):
        held = f" {money(view.period.held, view.currency)} is held now." if view.period.held else ""
        row.health, row.verdict, row.why = "off_plan", "Starved by holds", view.status_detail + held
    elif view.status == "active" and deal_shortfall(snapshot):
        row.notes.insert(0, row.why)
        row.health, row.verdict, row.why = "off_plan", "Cannot deliver", view.status_detail


def _explain(row: Diagnosis, view: CampaignView, signs: Signs) -> None:
    def name(cause: str) -> None:
        """A reason not to bid now comes first. Otherwise the cause does."""
        row.why = f"{cause} {row.why}" if view.status == "active" else f"{row.why} {cause}"

    # A target also binds where nothing can be bought at all, and must not hide that.
    lag = (view.planned_spend - float(view.period.spent)) / float(view.period.budget or 1)
    is_off_plan = row.health == "off_plan" or lag > ON_PLAN_WITHIN
    if not signs.ever_had_requests or (is_off_plan and not signs.has_requests):
        row.health = "off_plan" if is_off_plan else "idle"
        if view.status == "active":
            row.verdict, row.why = NO_REQUESTS, causes.no_requests(view)
        else:
            name(causes.no_requests(view))
    elif row.verdict == _TARGET_BINDS:
        name(causes.target(view))
        if is_off_plan and (faults := list(causes.faults(view, signs))):
            row.notes = [*faults[1:], row.why]
            row.health, row.verdict, row.why = "off_plan", f"{lag:.1%} behind", faults[0]
        row.notes += causes.market_changes(view, signs)
    elif is_off_plan:
        explain = causes.why_ahead if row.off_plan > 0 else causes.why_behind
        first, *row.notes = explain(view, signs)
        name(first)
    else:
        row.notes = [
            f"{change} Pacing allows for it." for change in causes.market_changes(view, signs)
        ]
    row.notes += causes.predictions(view)
