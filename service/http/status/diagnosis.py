"""How far a campaign is from its plan, and the likeliest reason."""

from typing import Literal

from pydantic import BaseModel

from service.budgets.snapshot import Snapshot
from service.budgets.views import CampaignView, campaign_view
from service.errors import LedgerLost

ON_PLAN_WITHIN = 0.05  # of the budget
_UNSHADED_MU = 0.01

Health = Literal["fine", "idle", "off_plan", "broken"]


class Diagnosis(BaseModel):
    id: str
    health: Health
    why: str
    off_plan: float | None = None  # spent minus planned, as a share of the budget
    campaign: CampaignView | None = None  # None if its ledger is lost

    @property
    def urgency(self) -> tuple[bool, float]:
        return self.health == "broken", abs(self.off_plan or 0)


def diagnose(snapshot: Snapshot) -> Diagnosis:
    if not snapshot.exists:
        lost = str(LedgerLost("this campaign"))
        return Diagnosis(id=snapshot.ref.id, health="broken", why=f"Not bidding: {lost}.")
    view = campaign_view(snapshot)
    spent, budget = float(view.period.spent), float(view.period.budget)
    off_plan = None
    if view.status not in ("paused", "ended", "not_started"):
        off_plan = (spent - view.planned_spend) / max(budget, 1e-9)
    health: Health = "fine" if view.status == "active" else "idle"
    why = "On plan."
    if off_plan and abs(off_plan) > ON_PLAN_WITHIN:
        health, why = "off_plan", _why_ahead(view) if off_plan > 0 else _why_behind(view)
    if view.status != "active":
        why = view.status_detail
    if view.period.overspent and view.status != "ended":
        health = "broken"
    return Diagnosis(id=view.id, health=health, why=why, off_plan=off_plan, campaign=view)


def _why_ahead(view: CampaignView) -> str:
    if view.delivery == "asap":
        return "It is set to spend as soon as possible."
    return f"It has won more, or paid more, than planned. {_bidding(view)}"


def _why_behind(view: CampaignView) -> str:
    period = view.period
    if period.held >= (view.planned_spend - float(period.spent)) / 2:
        return "Much of the gap is held for bids that await a notice."
    if not period.spent:
        return "No win is booked. Check that bid requests and notices arrive."
    if view.mu > _UNSHADED_MU or view.policy == "throttle":
        return f"It has won less, or paid less, than planned. {_bidding(view)}"
    if (view.account_mu or 0) > _UNSHADED_MU:
        return f"The budget of account {view.account} holds it back. {_bidding(view)}"
    cap = " or above max_bid_cpm" if view.max_bid_cpm else ""
    return f"Pacing is not holding it back: too few auctions, or prices above its values{cap}."


def _bidding(view: CampaignView) -> str:
    if view.policy == "throttle":
        return "It is paced by skipping auctions."
    share = 1 / max(1 + view.mu + (view.account_mu or 0), 1e-3)
    most = "at most " if view.auction == "first_price" else ""
    return f"Bids are now {most}{share:.0%} of value."
