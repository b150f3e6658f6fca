"""Why a budget is off its plan, in sentences that each carry their number."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import get_args

from service.budgets.views import CampaignView
from service.budgets.windows import BudgetName
from service.http.status.signs import Signs
from service.http.status.words import duration, moment, money, needs

_UNSHADED_MU = 0.01
_NOTABLE = 0.1  # the least departure from the plan's traffic or costs that is worth naming
_MANY_IMPRESSIONS = 100
_LONG_WAIT_S = 3 * 3600
_LONG = 1 / 12  # of the period: a silence or a pause that is worth naming


def why_behind(view: CampaignView, signs: Signs) -> list[str]:
    """The likeliest first. There is always one."""
    return [
        *faults(view, signs),
        *_limits(view, signs),
        *market_changes(view, signs, -1),
        *_edits(view, signs, -1),
        *_late_start(view, signs),
    ] or [_shortfall(view, signs)]


def why_ahead(view: CampaignView, signs: Signs) -> list[str]:
    if view.delivery == "asap":
        return ["It is set to spend as soon as possible."]
    lead = money(float(view.period.spent) - view.planned_spend, view.currency)
    plan = "its plan" if view.plan else "a usual day, which is the guide until it has a plan"
    return [*_edits(view, signs, 1), *market_changes(view, signs, 1)] or [
        f"It has spent {lead} more than on {plan}."
    ]


def market_changes(view: CampaignView, signs: Signs, direction: int = 0) -> list[str]:
    """Those that lower spend (-1), raise it (1) or do either (0), the largest first."""
    found = []
    if (ratio := signs.outlook.traffic_ratio) is not None:
        side = "above" if ratio > 1 else "below"
        found.append(
            (ratio, f"Traffic{_uncapped(view)} is {abs(ratio - 1):.0%} {side} the plan's.")
        )
    if (ratio := signs.outlook.cost_ratio) is not None:
        prices, amount = ("lower", "more") if ratio > 1 else ("higher", "less")
        buys = f"the same bids buy {abs(ratio - 1):.0%} {amount} per request"
        found.append((ratio, f"Prices are {prices} against its values than planned: {buys}."))
    found.sort(key=lambda each: -abs(math.log(max(each[0], 1e-9))))
    return [t for ratio, t in found if abs(ratio - 1) >= _NOTABLE and (ratio - 1) * direction >= 0]


def no_requests(view: CampaignView) -> str:
    """A request that lacks what the campaign needs is refused, and leaves no trace."""
    needed = " and ".join(f"a {name}" for name in needs(view) if name != "value_cpm")
    return (
        f"No bid request has come since {moment(view.period.start)}. "
        f"Check that the ad server asks for it{needed and f', with {needed}'}."
    )


def target(view: CampaignView) -> str:
    goal = (
        f"cost per action of {money(view.target_cpa, view.currency)}"
        if view.target_cpa
        else f"return of {view.target_roas or 0:g}"
    )
    return f"Higher bids would miss its target {goal}, so some budget may go unspent."


def predictions(view: CampaignView) -> list[str]:
    if abs(view.prediction_ratio - 1) < _NOTABLE:
        return []
    results = "conversions are" if view.objective == "conversions" else "value is"
    note = f"Reported {results} {view.prediction_ratio:.0%} of what was predicted"
    use = " The target goes by the reports." if view.target_cpa or view.target_roas else ""
    return [f"{note}, allowing for delay.{use}"]


def lowering(view: CampaignView) -> str:
    """What an account does to its campaigns."""
    if not is_binding(view):
        return "It is not lowering its campaigns' bids."
    return f"It lowers its campaigns' bids by up to {1 - 1 / (1 + view.mu):.0%}."


def is_binding(view: CampaignView) -> bool:
    return view.mu > _UNSHADED_MU or view.policy == "throttle"


def bidding(view: CampaignView) -> str:
    if view.policy == "throttle":
        return "It is paced by skipping auctions."
    if view.contract_cpm:
        rate = money(view.contract_cpm, view.currency)
        return f"It pays a CPM of {rate}, and bids only as high as it must to deliver."
    if view.value_scale is None:
        return "Its bids are small and equal until it has seen what impressions are worth."
    share = view.value_scale / max(1 + view.mu + (view.account_mu or 0), 1e-3)
    most = "at most " if view.auction == "first_price" else ""
    now = f"Bids{', with their fees,' if view.fee_percent or view.fee_cpm else ''} are now {most}"
    if view.objective == "conversions":
        return f"{now}{money(share, view.currency)} for each predicted conversion."
    if not 0.01 <= share < 10:  # values need not be money
        return f"{now}{share:.3g} times the value."
    return f"{now}{share:.0%} of value."


def faults(view: CampaignView, signs: Signs) -> Iterator[str]:
    """Causes of a lag that lie with the ad server's requests or notices."""
    period = view.period
    gap, long_s = view.planned_spend - float(period.spent), _long_s(view)
    if period.held >= gap / 2:
        held = money(period.held, view.currency)
        yield f"{held} is held for bids that await a notice, against a gap of {money(gap)}."
    if (refused := signs.outlook.refused_share) >= _NOTABLE:
        whose = "its or its account's" if view.account else "its"
        yield f"{refused:.0%} of requests got no bid because {whose} money was held or spent."
    if signs.quiet_s >= long_s:
        yield f"It has had no request{_uncapped(view)} for {duration(signs.quiet_s)}."
    if signs.bids and not period.spent and not signs.wins:
        yield f"None of today's {signs.bids:,} bids has won. Check that win notices arrive."
    if view.billing == "click" and signs.wins >= _MANY_IMPRESSIONS and not period.spent:
        yield f"None of today's {signs.wins:,} impressions has a click. Check that clicks arrive."


def _limits(view: CampaignView, signs: Signs) -> Iterator[str]:
    is_unpaced = not is_binding(view)
    if signs.outlook.paused_s >= _long_s(view) / 2:
        yield f"It or its account was paused for {duration(signs.outlook.paused_s)}{_today(view)}."
    if is_unpaced and (view.account_mu or 0) > _UNSHADED_MU:
        cut = 1 - 1 / (1 + (view.account_mu or 0))
        yield f"The budget of account {view.account} lowers its bids by {cut:.0%}."
    if (passed := signs.outlook.below_floor_share) >= 2 * _NOTABLE:
        yield f"{passed:.0%} of requests got no bid: check their floors and values."
    if is_unpaced and view.max_bid_cpm and signs.bids:
        cap = money(view.max_bid_cpm, view.currency)
        yield f"Bids are capped at a CPM of {cap}, and {_win_rate(signs)} of them win."
    if is_unpaced and view.max_cpc and signs.bids:
        cap = money(view.max_cpc, view.currency)
        yield f"Bids are capped at {cap} a click, and {_win_rate(signs)} of them win."


def _late_start(view: CampaignView, signs: Signs) -> Iterator[str]:
    if (first_s := signs.outlook.first_request_s) and signs.waited_s >= _LONG_WAIT_S:
        first = moment(datetime.fromtimestamp(first_s, view.zone))
        yield f"Its first request{_today(view)} came only at {first}."


def _today(view: CampaignView) -> str:
    return " today" if view.is_paced_by_day else ""


def _long_s(view: CampaignView) -> float:
    start, end = view.period.start, view.period.end or view.period.start
    return _LONG * min((end - start).total_seconds(), 3 * 86_400)


def _edits(view: CampaignView, signs: Signs, direction: int) -> Iterator[str]:
    """A plan is for the budget as it is now, so a raise leaves spend behind it."""
    for name in get_args(BudgetName):
        edits = [e for e in signs.edits if e.time > view.period.start and name in e.fields]
        old, new = edits[-1].fields[name].old if edits else None, getattr(view, name)
        if old is not None and new is not None and (float(old) - float(new)) * direction > 0:
            at = edits[0].time.astimezone(view.zone)
            yield (
                f"The {name.replace('_', ' ')} was {'cut' if direction > 0 else 'raised'} from "
                f"{money(old)} to {money(new, view.currency)} at {moment(at)}."
            )


def _shortfall(view: CampaignView, signs: Signs) -> str:
    counts = f"{signs.requests:,} requests{_uncapped(view)} today"
    if signs.bids:
        counts += f", and {_win_rate(signs)} of its bids win"
    if not is_binding(view):
        return f"Pacing is not holding it back, but there is too little to buy: {counts}."
    if view.plan and signs.outlook.traffic_ratio is None:
        return f"There is too little yet to compare with its plan: {counts}."
    if view.plan:
        return f"Traffic and prices are near the plan's, and pacing is catching up: {counts}."
    return f"It has no plan yet, and its traffic is not that of a usual day: {counts}."


def _win_rate(signs: Signs) -> str:
    return f"{min(signs.wins / signs.bids, 1):.1%}"


def _uncapped(view: CampaignView) -> str:
    """Requests that a frequency cap stops are not counted, so they look like less traffic."""
    caps = " and ".join(f"{cap.impressions} in {cap.hours:g} h" for cap in view.frequency_caps)
    return caps and f" within its frequency cap of {caps}"
