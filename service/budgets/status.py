"""Whether a campaign or an account can bid, and why not, as a name and as a sentence."""

from typing import Literal, cast

from pacing_core.money import NANOS_PER_UNIT, nanos_to_amount
from service.budgets.allowance import Allowance
from service.budgets.planned import planned_spend
from service.budgets.snapshot import Snapshot
from service.ledger.reading import Shortfall

Status = Literal[
    "active",
    "paused",
    "not_started",
    "ended",
    "outside_daypart",
    "budget_exhausted",
    "budget_held",
    "account_inactive",
    "account_budget_exhausted",
]

_WHY: dict[Status, str] = {
    "paused": "Paused.",
    "not_started": "The start is still ahead.",
    "ended": "The end has passed.",
    "outside_daypart": "Outside the active hours.",
    "budget_held": "All that is left is held for bids that await a notice.",
    "account_inactive": "The account is paused, has not started or has ended.",
    "account_budget_exhausted": "The account's budget is spent or held.",
}
_STARVED = (
    "Full holds keep it from spending: too much is held for bids that lose with no notice. Set "
    "holds to expected, report losses, or lower hold_seconds."
)
_TARGET_BINDS = "Bidding, but the target binds: higher bids would miss {}, so budget goes unspent."
_UNDELIVERABLE = (
    "Bidding, but the deal cannot be delivered: even if it wins every request that is expected, "
    "{:.0%} of the budget will be left."
)


def own_status(snapshot: Snapshot, allowance: Allowance) -> Status:
    """Apart from holds and the account, so it can be told ahead, for an allowance yet to come."""
    if allowance.closed:
        return cast(Status, allowance.closed.name.lower())
    balance = snapshot.period_balance(snapshot.settings, allowance)
    return "budget_exhausted" if balance.spent_nanos >= balance.budget_nanos else "active"


def status_of(snapshot: Snapshot) -> tuple[Status, str]:
    status = _status(snapshot)
    if status in ("active", "budget_held") and is_starved(snapshot):
        return status, _STARVED
    if status == "budget_exhausted":
        return status, _why_exhausted(snapshot)
    if status == "account_budget_exhausted" and snapshot.account and snapshot.account.shortfall:
        return status, _too_little(snapshot, "The account has", snapshot.account.shortfall)
    return status, _how_bidding(snapshot) if status == "active" else _WHY[status]


def is_starved(snapshot: Snapshot) -> bool:
    """Whether holds keep it from spending. One that is ahead of its plan lacks nothing."""
    if "starved_by_holds" not in snapshot.fields:
        return False
    budget, spent, _ = snapshot.period_balance(snapshot.settings, snapshot.allowance)
    planned = planned_spend(snapshot.fields, snapshot.now_s, budget / NANOS_PER_UNIT)
    return spent / NANOS_PER_UNIT <= planned


def deal_shortfall(snapshot: Snapshot) -> float:
    """The share of a deal that cannot be delivered, where that is enough to name."""
    shortfall = float(snapshot.fields.get("deal_shortfall", 0))
    return shortfall if shortfall >= 0.005 else 0.0


def _status(snapshot: Snapshot) -> Status:
    if snapshot.account and snapshot.account.terms.closed and not snapshot.allowance.closed:
        return "account_inactive"
    if (own := own_status(snapshot, snapshot.allowance)) != "active":
        return own
    if snapshot.left_nanos <= 0:
        return "budget_held"
    if lack := snapshot.shortfall:
        # What other impressions hold does not stand in a click's way.
        is_held = not lack.for_click and lack.left_nanos + snapshot.held_nanos >= lack.needed_nanos
        return "budget_held" if is_held else "budget_exhausted"
    if snapshot.account and (snapshot.account.left_nanos <= 0 or snapshot.account.shortfall):
        return "account_budget_exhausted"
    return "active"


def _why_exhausted(snapshot: Snapshot) -> str:
    room_nanos = snapshot.room_nanos(snapshot.settings, snapshot.allowance)
    if room_nanos < 0:
        over = _money(snapshot, -room_nanos)
        return f"Spend is {over} above the budget: it was cut, or wins came late or above the bid."
    if room_nanos > 0 and snapshot.shortfall and snapshot.left_nanos > 0:
        return _too_little(snapshot, "It has", snapshot.shortfall)
    if room_nanos > 0:
        return "Today's share of the budget is spent. The rest is for later days."
    return "The wallet is empty." if snapshot.settings.is_wallet else "The budget is spent."


def _too_little(snapshot: Snapshot, who_has: str, lack: Shortfall) -> str:
    left, needed = (_money(snapshot, max(n, 0)) for n in (lack.left_nanos, lack.needed_nanos))
    thing = "click" if lack.for_click else "impression"
    return f"{who_has} {left} left for now, and the last {thing} on offer needed {needed}."


def _how_bidding(snapshot: Snapshot) -> str:
    if shortfall := deal_shortfall(snapshot):
        return _UNDELIVERABLE.format(max(shortfall, 0.01))
    if "target_binds" in snapshot.fields:
        return _TARGET_BINDS.format(
            "target_roas" if snapshot.settings.target_roas else "target_cpa"
        )
    if snapshot.bids_are_cut:
        return "Bidding, but so little is left that bids are cut to what can be paid."
    return "Bidding."


def _money(snapshot: Snapshot, nanos: int) -> str:
    return f"{nanos_to_amount(nanos).normalize():f} {snapshot.settings.currency}"
