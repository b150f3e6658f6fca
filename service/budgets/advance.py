"""Works out what a step or an edit writes to a ledger. Pure: the store reads and commits."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from pacing_core.money import NANOS_PER_UNIT, cpm_to_nanos
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.outcomes import (
    MAX_SEGMENTS,
    OUTCOME,
    AuctionType,
    requests_and_bids,
)
from pacing_core.pacing.plan import Plan, spend_curve
from pacing_core.pacing.step import LONGEST_WAIT_S, STEPS_PER_PERIOD, Step
from service import metrics
from service.budgets.allowance import Allowance, allowance_at
from service.budgets.click_costs import click_costs
from service.budgets.policy import Policy
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import ALLOWANCE_JSON, PlanInfo, Snapshot, decode_plan
from service.ledger.ledger import DELETE, Commit, pack_limits
from service.ledger.records import CAP, TERMS, Cap, Terms
from service.ledger.statuses import BidStatus, ObjectiveCode
from service.logs import log_fault

STEP_FIELDS = (
    "state",
    "plan",
    "next_plan",
    "next_plan_info",
    "history_mark",
    "tables",
    "click_costs",
)
RECORD_FIELDS = tuple(f"record:{slot}" for slot in range(7))  # by day's ordinal, modulo 7
HISTORY_POINT = struct.Struct("<ddf")  # time_s, spent, mu

# Longer than any wait, so that some step always prepares the terms that follow.
_LOOK_AHEAD_S = 1.1 * LONGEST_WAIT_S


@dataclass(frozen=True)
class Edit:
    """What to change along with a step."""

    settings: CampaignSettings | None = None
    fields: dict[str, bytes] = field(default_factory=dict)
    reshares: bool = False  # works out the day's share anew, as new settings always do


@dataclass(frozen=True)
class Change:
    """A step's commit, and what the indexes should say afterwards."""

    commit: Commit
    next_step_s: float | None  # None once there is nothing left to do
    off_plan: float  # the score in the Ranking


def advance(snapshot: Snapshot, edit: Edit, members: Sequence[Snapshot] = ()) -> Change:
    """`members` are an account's campaigns."""
    now_s, settings = snapshot.now_s, edit.settings or snapshot.settings
    before = snapshot.allowance if snapshot.exists else None
    bad_plans = _drop_bad_plans(snapshot, snapshot.fields | edit.fields)
    fields = edit.fields | bad_plans
    stored = snapshot.fields | fields
    if not snapshot.exists or settings != snapshot.settings:
        fields |= {"settings": to_json(settings.model_dump()), "caps": _pack_caps(settings)}

    plan = _plan_for(stored, before.day.ordinal if before else 0)
    reshares = edit.reshares or "settings" in fields or bool(bad_plans)
    allowance = allowance_at(now_s, settings, plan, before, snapshot.spend, reshares)
    day = allowance.day.ordinal
    if _next_plan_is_due(stored, day):
        plan = decode_plan(stored["next_plan"])
        fields |= {"plan": stored["next_plan"], "plan_info": stored["next_plan_info"]}
        fields |= {"next_plan": DELETE, "next_plan_info": DELETE}
    if before is None:
        fields["first_day"] = b"%d" % day

    inputs = snapshot.inputs(settings, allowance, now_s)
    clicks = click_costs(snapshot, settings, inputs.budget, counts_spend=not edit.reshares)
    policy = Policy(snapshot, settings, members, clicks)
    taken = policy.step(stored.get("state"), inputs, plan, snapshot.outcomes)
    terms = _terms(snapshot, settings, allowance, taken, now_s)
    planned = _planned_spend(plan, inputs)
    fields |= _shading_fields(snapshot, taken) | {
        "state": taken.state,
        "terms": TERMS.pack(terms),
        "allowance": ALLOWANCE_JSON.dump_json(allowance),
        "planned_spend": b"%r" % planned,
        "starved_by_holds": b"1" if taken.starved_by_holds else DELETE,
        "target_binds": b"1" if taken.target_binds else DELETE,
        "prediction_ratio": DELETE if taken.correction == 1 else b"%r" % taken.correction,
        "click_costs": clicks.to_bytes() if clicks else DELETE,
    }
    if taken.record is not None:
        fields[RECORD_FIELDS[taken.record.day % 7]] = taken.record.to_bytes()
    following = _following(policy, allowance, stored | fields, taken, terms)
    history = _history(snapshot, settings, allowance, inputs, terms.mu)
    fields |= following.fields | {"history_mark": history.mark}

    # Where the target binds, the budget is meant to go unspent.
    is_on_target = taken.target_binds and inputs.spent <= planned
    is_over = allowance.closed == BidStatus.ENDED and not (
        snapshot.held_nanos or snapshot.remembered
    )
    return Change(
        Commit(
            fields,
            _counts(snapshot, allowance),
            day,
            allowance.limits(settings),
            history.restarts,
            history.point,
        ),
        next_step_s=None if is_over else following.next_step_s,
        off_plan=0.0 if is_on_target else _off_plan(allowance, inputs, planned),
    )


def _drop_bad_plans(snapshot: Snapshot, stored: dict[str, bytes]) -> dict[str, bytes]:
    fields: dict[str, bytes] = {}
    for name in ("plan", "next_plan"):
        if stored.get(name) and decode_plan(stored[name]) is None:
            metrics.STEP_ERRORS.inc()
            log_fault("a plan is not sound; pacing without it", budget=str(snapshot.ref))
            fields |= {name: DELETE, f"{name}_info": DELETE}
    return fields


def _next_plan_is_due(stored: dict[str, bytes], day: int) -> bool:
    info = stored.get("next_plan_info")
    return bool(info and (PlanInfo.model_validate_json(info).day or 0) <= day)


def _plan_for(stored: dict[str, bytes], day: int) -> Plan | None:
    packed = stored.get("next_plan" if _next_plan_is_due(stored, day) else "plan")
    return decode_plan(packed) if packed else None


def _counts(snapshot: Snapshot, allowance: Allowance) -> dict[str, int]:
    """What the outcomes add to each day's report of requests and bids."""
    outcomes, day = np.frombuffer(snapshot.outcomes, OUTCOME), allowance.day
    requests, bids = requests_and_bids(outcomes)
    days_back = np.ceil((day.start_s - outcomes["bid_at_s"]) / DAY_S).clip(0).astype(np.intp)
    return {
        f"{column}:{day.ordinal - back}": round(count)
        for column, counted in (("requests", requests), ("bids", bids))
        for back, count in enumerate(np.bincount(days_back, counted).tolist())
        if count
    }


def _pack_caps(settings: CampaignSettings) -> bytes:
    caps = (
        Cap(cap.impressions, math.ceil(cap.hours * 3_600_000)) for cap in settings.frequency_caps
    )
    return b"".join(map(CAP.pack, caps))


def _terms(
    snapshot: Snapshot, settings: CampaignSettings, allowance: Allowance, taken: Step, now_s: float
) -> Terms:
    today = snapshot.today
    day_spent = today.spent if today.day == allowance.day.ordinal else 0
    least_spend = 1 + day_spent * 1e-12  # that a double can tell from none
    max_bid_cpm = min(settings.max_bid_cpm or math.inf, taken.rule.max_bid_cpm)
    return Terms(
        valid_until_ms=(allowance.valid_until_s or math.inf) * 1000,
        step_at_ms=min(taken.next_step_s, now_s + LONGEST_WAIT_S) * 1000,
        step_at_day_spent=day_spent + max(taken.after_spend * NANOS_PER_UNIT, least_spend),
        step_at_outcome_bytes=taken.after_outcomes * OUTCOME.itemsize,
        max_bid=cpm_to_nanos(max_bid_cpm) if max_bid_cpm < math.inf else math.inf,
        hold_ms=math.ceil(settings.hold_seconds * 1000),
        mu=taken.rule.mu,
        participation=taken.rule.participation,
        hold_share=taken.rule.hold_share,
        auction=AuctionType[settings.auction.upper()],
        bills_clicks=settings.billing == "click",
        has_caps=bool(settings.frequency_caps),
        closed=allowance.closed or 0,
        objective=ObjectiveCode[settings.objective.upper()],
        value_scale=taken.rule.value_scale if settings.objective != "profit" else 1,
    )


def _shading_fields(snapshot: Snapshot, taken: Step) -> dict[str, bytes]:
    had = snapshot.fields.get("tables", b"")  # one byte per segment that has a table
    tables = {n: taken.rule.shading.get(n, DELETE) for n in range(MAX_SEGMENTS + 1)}
    fields = {f"shading:{n}": table for n, table in tables.items() if table or n in had}
    return fields | {"tables": bytes(sorted(taken.rule.shading))}


class _Following(NamedTuple):
    """The fields that the ledger moves on to by itself, and the time of the next step."""

    fields: dict[str, bytes]
    next_step_s: float


def _following(
    policy: Policy,
    allowance: Allowance,
    stored: dict[str, bytes],
    taken: Step,
    terms: Terms,
) -> _Following:
    snapshot, settings = policy.snapshot, policy.settings
    at_s, next_step_s = allowance.valid_until_s, terms.step_at_ms / 1000
    if at_s is None or at_s - snapshot.now_s > _LOOK_AHEAD_S:
        return _Following({"next_terms": DELETE}, next_step_s)
    plan = _plan_for(stored, allowance.day.ordinal + (at_s >= allowance.day.end_s))
    then = allowance_at(at_s, settings, plan, allowance, snapshot.spend)
    then = replace(then, provisional=then.day.ordinal != allowance.day.ordinal)
    if then.closed is None:
        inputs = snapshot.inputs(settings, then, at_s)
        taken = policy.step(taken.state, inputs, plan)
    next_terms = _terms(snapshot, settings, then, taken, at_s)
    fields = {
        "next_terms": TERMS.pack(next_terms),
        "next_allowance": ALLOWANCE_JSON.dump_json(then),
        "next_day": b"%d" % then.day.ordinal,
        "next_limits": pack_limits(then.limits(settings)),
    }
    if next_step_s >= at_s:
        next_step_s = max(next_terms.step_at_ms / 1000, at_s)
    return _Following(fields, next_step_s)


class _History(NamedTuple):
    """What a step adds to the chart of a period, which has one point for each time bucket."""

    mark: bytes  # names the period and the bucket
    restarts: bool
    point: bytes


def _history(
    snapshot: Snapshot,
    settings: CampaignSettings,
    allowance: Allowance,
    inputs: PacingInputs,
    mu: float,
) -> _History:
    period = inputs.period
    name = b"%d" % allowance.shown_day.ordinal if settings.is_paced_by_day else b"flight"
    elapsed = (inputs.now_s - period.start_s) / max(period.end_s - period.start_s, 1e-3)
    mark = b"%s %d" % (name, math.floor(min(max(elapsed, -1), 1) * STEPS_PER_PERIOD))
    earlier = snapshot.fields.get("history_mark", b" ")
    point = b""
    if mark != earlier and elapsed >= 0:
        point = HISTORY_POINT.pack(min(inputs.now_s, period.end_s), inputs.spent, mu)
    return _History(mark, earlier.split(b" ")[0] != name, point)


def _planned_spend(plan: Plan | None, inputs: PacingInputs) -> float:
    return float(spend_curve(plan, inputs, np.array([inputs.now_s])).cumulative_spend[0])


def _off_plan(allowance: Allowance, inputs: PacingInputs, planned: float) -> float:
    if allowance.closed == BidStatus.ENDED:
        return 0.0
    if inputs.spent > inputs.budget:
        return 2 - inputs.budget / inputs.spent
    if allowance.closed == BidStatus.PAUSED:
        return 0.0
    return abs(inputs.spent - planned) / max(inputs.budget, 1e-9)
