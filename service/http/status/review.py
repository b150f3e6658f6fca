"""What an edit would do, worked out by the rules that will carry it out."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict

from pacing_core.money import nanos_to_amount
from service.budgets import editing
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import Snapshot
from service.budgets.status import own_status
from service.budgets.store import BudgetStore
from service.budgets.windows import window_of
from service.errors import Invalid
from service.http.campaign_routes import UploadOptions
from service.http.status.names import account_names
from service.http.status.words import moment, money, needs
from service.ledger.keys import BudgetRef, Kind


class Proposal(BaseModel):
    """The body of a PATCH, or of the PUT of a new one, and how a trace is to be read."""

    model_config = ConfigDict(extra="forbid")

    changes: dict[str, Any]
    trace: UploadOptions | None = None


class Review(BaseModel):
    """An edit that would be taken."""

    exists: bool
    changed: list[str]  # the settings that would differ; for a new one, those given
    settings: dict[str, Any]  # afterwards
    account_name: str | None
    warnings: list[str]


async def review(store: BudgetStore, kind: Kind, name: str, changes: dict[str, Any]) -> Review:
    if not isinstance(account := changes.get("account"), str | None):
        raise Invalid.field("account", "should be an account's id")
    found = await store.find_many(kind, [name])
    ref = found[0] if found else BudgetRef(kind, name, account)
    before = await store.read(ref) if found else None
    after = await editing.preview(store, ref, changes)
    old, new = dict(before.settings) if before else {}, dict(after.settings)
    stops = "bidding will stop" if before else "it will not bid"
    known = [*_obstacles(before, stops)] if before else []
    warnings = [text for text in _obstacles(after, stops) if text not in known]
    if before and (needed := [n for n in needs(after.settings) if n not in needs(before.settings)]):
        warnings.append(f"It will get no bid unless the ad server sends {' and '.join(needed)}.")
    return Review(
        exists=bool(found),
        changed=[name for name in changes if name in new and (not old or old[name] != new[name])],
        settings=after.settings.model_dump(mode="json"),
        account_name=(await account_names(store, [ref.account])).get(ref.account),
        warnings=warnings,
    )


def _obstacles(budget: Snapshot, stops: str) -> Iterator[str]:
    """Each thing that keeps it from bidding, and not only the first, which is its status."""
    settings, now_s = budget.settings, budget.now_s
    if settings.paused:
        yield f"It is set to paused, so {stops}."
    if now_s >= settings.end_s:
        yield f"The end is in the past, so {stops}."
        return
    if now_s < settings.start_s:
        yield f"The start is in the future, so {stops} until {_time(settings, settings.start_s)}."
    span = settings.period_within(now_s, settings.end_s).next_span(now_s)
    if span is None:
        yield f"None of its active hours falls in the rest of the flight, so {stops}."
    elif span.start_s > max(now_s, settings.start_s):
        yield f"It is outside its active hours, so {stops} until {_time(settings, span.start_s)}."
    if spent := list(_spent_budgets(budget)):
        yield from (f"{text}, so {stops}." for text in spent)
    elif own_status(budget, budget.allowance) == "budget_exhausted":
        yield f"What is left for today pays for nothing more, so {stops}."


def _spent_budgets(budget: Snapshot) -> Iterator[str]:
    day, currency = budget.allowance.shown_day.ordinal, budget.settings.currency
    for name, nanos in budget.settings.budgets_nanos.items():
        if (spent_nanos := budget.spend.within(window_of(name, day))) >= nanos:
            spent, limit = (money(nanos_to_amount(n), currency) for n in (spent_nanos, nanos))
            yield f"{spent} is spent already, against a {name.replace('_', ' ')} of {limit}"


def _time(settings: CampaignSettings, at_s: float) -> str:
    return moment(datetime.fromtimestamp(at_s, settings.zone), with_year=True)
