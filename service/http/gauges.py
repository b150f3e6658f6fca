"""What Redis holds, read at each scrape. Every replica gives the same values."""

from collections import defaultdict
from collections.abc import Iterator
from typing import SupportsFloat

from pacing_core.money import nanos_to_amount
from service.allocators.store import AllocatorStore
from service.budgets.low_wallets import accounts_to_name, balance_nanos, days_left
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.budgets.views import campaign_view
from service.journal.feed import Feed
from service.planning.nightly import nightly_status
from service.slices import Slices

_BUDGET_HELP = {
    "info": "Always 1. The labels give the status and the settings.",
    "ledger_lost": "Present, as 1, while the balances are missing from Redis.",
    "mu": "The dual price of the budget.",
    "budget": "The budget of the period now running.",
    "spent": "Spend booked in the period.",
    "held": "Money held for bids that await a notice.",
    "planned_spend": "What the plan has spent, to within five minutes.",
    "overspend": "Spend above the budget of the period.",
    "elapsed_ratio": "The share of the period's active time that has passed.",
    "plan_age_seconds": "Time since the plan was made. Absent with no plan.",
}
HELP = {
    "redis_up": "Whether this scrape could read Redis.",
    "campaigns": "Campaigns that exist, named in the metrics or not.",
    "campaigns_unnamed": "Campaigns left out of the metrics by the limit on labels.",
    "nightly_last_run_timestamp_seconds": "When the nightly job last ended.",
    "nightly_last_success_timestamp_seconds": "When it last ended with no failure.",
    "nightly_failures": "Plans that the last nightly run failed to refresh.",
    **{
        f"{kind}_{name}": text
        for kind in ("campaign", "account")
        for name, text in _BUDGET_HELP.items()
    },
    "account_balance": "What a wallet has left, with holds not taken off.",
    "account_days_left": "A wallet's balance over its highest daily spend of the last week.",
    "journal_size": "How many charges the journal keeps.",
    "journal_unread_charges": "Charges that have come since a reader last asked.",
    "campaign_target": "The target return on spend, or cost per action. Absent with none.",
    "campaign_target_binds": "1 while the target, and not the budget, limits the bids.",
    "campaign_conversions": "Conversions counted on the local day now running.",
    "campaign_prediction_ratio": "Reported results over predicted ones, allowing for delay.",
    "allocator_requests": "Requests that the allocator has answered.",
    "allocator_capacity": "The capacity of a resource.",
    "allocator_used": "The amount of a resource that is used.",
    "allocator_dual": "The dual price of a resource.",
}
_GOALS_PER_TRIP = 10
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class Gauges:
    """Text built a line at a time: the client library would render it all in one long stall."""

    def __init__(self) -> None:
        self._lines: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, value: SupportsFloat, labels: str = "") -> None:
        self._lines[name].append(f"pacer_{name}{labels} {float(value)!r}\n")

    def families(self) -> Iterator[bytes]:
        for name, lines in self._lines.items():
            head = f"# HELP pacer_{name} {HELP[name]}\n# TYPE pacer_{name} gauge\n"
            yield (head + "".join(lines)).encode()


def _labels(**labels: str) -> str:
    return "{" + ",".join(f'{k}="{v.translate(_ESCAPES)}"' for k, v in labels.items()) + "}"


async def read_gauges(
    budgets: BudgetStore, allocators: AllocatorStore, feed: Feed, limit: int
) -> Gauges:
    """Names at most `limit` each of campaigns, accounts and allocators' resources."""
    gauges = Gauges()
    campaigns = await budgets.directories["campaign"].count()
    gauges.add("campaigns", campaigns)
    gauges.add("campaigns_unnamed", max(campaigns - limit, 0))
    await _add_nightly(gauges, budgets)
    gauges.add("journal_size", feed.size)
    for reader, unread in (await feed.readers.unread(await feed.span())).items():
        gauges.add("journal_unread_charges", unread, _labels(reader=reader))
    if limit:
        furthest = await budgets.ranking.page(0, limit)
        with_goals = []
        async for snapshot in budgets.read_in_slices("campaign", furthest.ids):
            _add_budget(gauges, snapshot)
            if snapshot.exists and snapshot.settings.objective != "profit":
                with_goals.append(snapshot)
        await _add_conversions(gauges, budgets, with_goals)
        accounts = await accounts_to_name(budgets, limit)
        async for snapshot in budgets.read_in_slices("account", accounts):
            _add_budget(gauges, snapshot)
        await _add_allocators(gauges, allocators, limit)
    return gauges


async def _add_nightly(gauges: Gauges, budgets: BudgetStore) -> None:
    status = await nightly_status(budgets.link)
    for name, value in (
        ("nightly_last_run_timestamp_seconds", status.last_run_s),
        ("nightly_last_success_timestamp_seconds", status.last_success_s),
        ("nightly_failures", status.failed),
    ):
        gauges.add(name, value or 0)


def _add_budget(gauges: Gauges, snapshot: Snapshot) -> None:
    kind = snapshot.ref.kind
    who: dict[str, str] = {kind: snapshot.ref.id}
    if not snapshot.exists:
        gauges.add(f"{kind}_ledger_lost", 1, _labels(**who))
        return
    view = campaign_view(snapshot)  # an account reads as a campaign with default settings
    how = {}
    if kind == "campaign":
        how = {
            "account": view.account or "",
            "delivery": view.delivery,
            "objective": view.objective,
        }
    gauges.add(f"{kind}_info", 1, _labels(**who, status=view.status, **how))
    gauges.add(f"{kind}_mu", view.mu, _labels(**who))
    gauges.add(f"{kind}_elapsed_ratio", _elapsed(snapshot), _labels(**who))
    period, in_currency = view.period, _labels(**who, currency=view.currency)
    if period.budget is not None:  # a group has none
        gauges.add(f"{kind}_budget", period.budget, in_currency)
    gauges.add(f"{kind}_spent", period.spent, in_currency)
    gauges.add(f"{kind}_held", period.held, in_currency)
    gauges.add(f"{kind}_planned_spend", view.planned_spend, in_currency)
    gauges.add(f"{kind}_overspend", period.overspent, in_currency)
    if snapshot.settings.is_wallet:
        gauges.add("account_balance", nanos_to_amount(balance_nanos(snapshot)), in_currency)
    if (days := days_left(snapshot)) is not None:
        gauges.add("account_days_left", days, _labels(**who))
    if plan := view.plan:
        age_s = snapshot.now_s - plan.made_at.timestamp()
        labels = _labels(**who, source=plan.source, fit=plan.fit)
        gauges.add(f"{kind}_plan_age_seconds", age_s, labels)
    if view.objective != "profit":
        gauges.add("campaign_prediction_ratio", view.prediction_ratio, _labels(**who))
    if target := view.target_roas or view.target_cpa:
        setting = "target_roas" if view.target_roas else "target_cpa"
        gauges.add("campaign_target", target, _labels(**who, setting=setting))
        gauges.add("campaign_target_binds", view.target_binds, _labels(**who))


async def _add_conversions(gauges: Gauges, budgets: BudgetStore, earlier: list[Snapshot]) -> None:
    """A second reading, since the first is what says which day each campaign is in."""
    slices = Slices()
    for first in range(0, len(earlier), _GOALS_PER_TRIP):
        days = {s.ref: s.allowance.day.ordinal for s in earlier[first : first + _GOALS_PER_TRIP]}
        fields = [f"conversions:{day}" for day in set(days.values())]
        for snapshot in await budgets.read_many(list(days), fields):
            if snapshot.exists:
                count = snapshot.on_day("conversions", days[snapshot.ref])
                gauges.add("campaign_conversions", count, _labels(campaign=snapshot.ref.id))
        await slices.rest_if_due()


def _elapsed(snapshot: Snapshot) -> float:
    period = snapshot.allowance.period(snapshot.settings)
    return period.progress(snapshot.now_s) if period.active_s else 0.0


async def _add_allocators(gauges: Gauges, store: AllocatorStore, room: int) -> None:
    slices = Slices()
    for name in await store.directory.page(None, room):
        (snapshot,) = await store.read_many([name])
        if not snapshot.fields:
            continue
        gauges.add("allocator_requests", snapshot.seen, _labels(allocator=name))
        for resource, capacity in sorted(snapshot.settings.capacities.items())[:room]:
            labels = _labels(allocator=name, resource=resource)
            used = capacity - nanos_to_amount(snapshot.left_nanos(resource))
            gauges.add("allocator_capacity", capacity, labels)
            gauges.add("allocator_used", used, labels)
            gauges.add("allocator_dual", snapshot.dual(resource), labels)
            await slices.rest_if_due()
        room -= len(snapshot.settings.capacities)
        if room <= 0:
            break
