"""Works out what a step or an edit writes to a ledger. Pure: the store reads and commits."""

import math
import struct
from dataclasses import dataclass, field, replace

import numpy as np
from pydantic_core import to_json

from pacing_core.money import NANOS_PER_UNIT, cpm_to_nanos
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import MAX_SEGMENTS, OUTCOME
from pacing_core.pacing.plan import Plan, spend_curve
from pacing_core.pacing.step import LONGEST_WAIT_S, STEPS_PER_PERIOD, Step, step
from service import metrics
from service.auctions.statuses import BidStatus
from service.budgets.allowance import Allowance, allowance_at
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import ALLOWANCE_JSON, PlanInfo, Snapshot, decode_plan
from service.budgets.terms import Terms
from service.logs import log_fault

STEP_FIELDS = ("state", "plan", "next_plan", "next_plan_info", "history_mark", "tables")
RECORD_FIELDS = tuple(f"record:{slot}" for slot in range(7))  # by day's ordinal, modulo 7
HISTORY_POINT = struct.Struct("<ddf")  # time_s, spent, mu
DELETE = b""  # as a field's value

# Longer than any wait, so that some step always prepares the terms that follow.
_LOOK_AHEAD_S = 1.1 * LONGEST_WAIT_S


@dataclass(frozen=True)
class Edit:
    settings: CampaignSettings | None = None
    fields: dict[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Change:
    fields: dict[str, bytes]
    new_day: bool
    day_limit_change_nanos: int  # on a new day, the whole limit
    total_limit_change_nanos: int
    new_history: bool
    history_point: bytes
    next_step_s: float | None  # None once there is nothing left to do
    off_plan: float  # the score in keys.OFF_PLAN


def advance(snapshot: Snapshot, edit: Edit) -> Change:
    now_s, settings = snapshot.now_s, edit.settings or snapshot.settings
    before = snapshot.allowance if snapshot.exists else None
    edited = not snapshot.exists or settings != snapshot.settings
    fields = dict(edit.fields)
    stored = snapshot.fields | edit.fields
    if edited:
        fields["settings"] = to_json(settings.model_dump())

    plan = _plan_for(stored, before.day.ordinal if before else 0)
    allowance = allowance_at(now_s, settings, plan, before, snapshot.spend, edited)
    if _next_plan_is_due(stored, allowance.day.ordinal):
        plan = decode_plan(stored["next_plan"])
        fields |= {"plan": stored["next_plan"], "plan_info": stored["next_plan_info"]}
        fields |= {"next_plan": DELETE, "next_plan_info": DELETE}
    if before is None:
        fields["first_day"] = b"%d" % allowance.day.ordinal

    inputs = snapshot.inputs(settings, allowance, now_s)
    taken = _step_or_restart(snapshot, stored.get("state"), inputs, plan)
    terms = _terms(snapshot, settings, allowance, taken, now_s)
    planned = _planned_spend(plan, inputs)
    fields |= _shading_fields(snapshot, taken) | {
        "state": taken.state,
        "terms": terms.to_bytes(),
        "standing": ALLOWANCE_JSON.dump_json(allowance),
        "planned_spend": b"%r" % planned,
        "stepped_at_s": b"%r" % now_s,
    }
    if taken.record is not None:
        fields[RECORD_FIELDS[taken.record.day % 7]] = taken.record.to_bytes()
    following, next_step_s = _following(
        snapshot, settings, allowance, stored | fields, taken, terms
    )
    mark, new_history, point = _history(snapshot, settings, allowance, inputs, terms.mu)

    new_day = before is None or before.day.ordinal != allowance.day.ordinal
    finished = allowance.closed == BidStatus.ENDED and not (
        snapshot.total_balance(allowance).held_nanos or snapshot.remembered
    )
    return Change(
        fields=fields | following | mark,
        new_day=new_day,
        day_limit_change_nanos=allowance.day_limit_nanos
        - (before.day_limit_nanos if before and not new_day else 0),
        total_limit_change_nanos=allowance.total_limit_nanos
        - (before.total_limit_nanos if before else 0),
        new_history=new_history,
        history_point=point,
        next_step_s=None if finished else next_step_s,
        off_plan=_off_plan(allowance, inputs, planned),
    )


def _next_plan_is_due(stored: dict[str, bytes], day: int) -> bool:
    info = stored.get("next_plan_info")
    return bool(info and (PlanInfo.model_validate_json(info).day or 0) <= day)


def _plan_for(stored: dict[str, bytes], day: int) -> Plan | None:
    packed = stored.get("next_plan" if _next_plan_is_due(stored, day) else "plan")
    return decode_plan(packed) if packed else None


def _step_or_restart(
    snapshot: Snapshot, state: bytes | None, inputs: PacingInputs, plan: Plan | None
) -> Step:
    outcomes = np.frombuffer(snapshot.outcomes, OUTCOME)
    try:
        taken = step(state, inputs, plan, outcomes)
        if not -1 < taken.rule.mu < 1e30:
            raise ArithmeticError(f"μ is {taken.rule.mu}")
    except Exception:
        # Days must roll and pauses must work whatever a policy makes of its outcomes.
        metrics.STEP_ERRORS.inc()
        log_fault("policy failed and starts afresh", traceback=True, budget=str(snapshot.ref))
        return step(None, inputs, plan, outcomes[:0])
    return taken


def _terms(
    snapshot: Snapshot, settings: CampaignSettings, allowance: Allowance, taken: Step, now_s: float
) -> Terms:
    return Terms(
        valid_until_ms=(allowance.valid_until_s or math.inf) * 1000,
        step_at_ms=min(taken.next_step_s, now_s + LONGEST_WAIT_S) * 1000,
        step_at_spent_nanos=snapshot.integer("spent") + max(taken.after_spend * NANOS_PER_UNIT, 1),
        step_at_outcome_bytes=taken.after_outcomes * OUTCOME.itemsize,
        max_bid_nanos=cpm_to_nanos(settings.max_bid_cpm) if settings.max_bid_cpm else math.inf,
        hold_ms=math.ceil(settings.hold_seconds * 1000),
        mu=taken.rule.mu,
        participation=taken.rule.participation,
        day=allowance.day.ordinal,
        closed=allowance.closed or 0,
    )


def _shading_fields(snapshot: Snapshot, taken: Step) -> dict[str, bytes]:
    had = snapshot.fields.get("tables", b"")  # one byte per segment that has a table
    tables = {n: taken.rule.shading.get(n, DELETE) for n in range(MAX_SEGMENTS + 1)}
    fields = {f"shading:{n}": table for n, table in tables.items() if table or n in had}
    return fields | {"tables": bytes(sorted(taken.rule.shading))}


def _following(
    snapshot: Snapshot,
    settings: CampaignSettings,
    allowance: Allowance,
    stored: dict[str, bytes],
    taken: Step,
    terms: Terms,
) -> tuple[dict[str, bytes], float]:
    """The terms that the ledger moves on to by itself, and the time of the next step."""
    at_s, next_step_s = allowance.valid_until_s, terms.step_at_ms / 1000
    if at_s is None or at_s - snapshot.now_s > _LOOK_AHEAD_S:
        return dict.fromkeys(("next_terms", "next_standing", "next_day_left"), DELETE), next_step_s
    plan = _plan_for(stored, allowance.day.ordinal + (at_s >= allowance.day.end_s))
    spend = snapshot.spend
    if snapshot.exists and snapshot.allowance.day.ordinal != allowance.day.ordinal:
        spend = replace(spend, day_nanos=0)
    then = allowance_at(at_s, settings, plan, allowance, spend)
    then = replace(then, provisional=then.day.ordinal != allowance.day.ordinal)
    if then.closed is None:
        inputs = snapshot.inputs(settings, then, at_s)
        taken = _step_or_restart(replace(snapshot, outcomes=b""), taken.state, inputs, plan)
    next_terms = _terms(snapshot, settings, then, taken, at_s)
    fields = {
        "next_terms": next_terms.to_bytes(),
        "next_standing": ALLOWANCE_JSON.dump_json(then),
        "next_day_left": b"%d" % then.day_limit_nanos,
    }
    return fields, next_step_s if next_step_s < at_s else max(next_terms.step_at_ms / 1000, at_s)


def _history(
    snapshot: Snapshot,
    settings: CampaignSettings,
    allowance: Allowance,
    inputs: PacingInputs,
    mu: float,
) -> tuple[dict[str, bytes], bool, bytes]:
    """One point per time bucket: the mark to store, whether a new period began, and the point."""
    period = inputs.period
    name = b"flight" if settings.daily_budget is None else b"%d" % allowance.shown_day.ordinal
    elapsed = (inputs.now_s - period.start_s) / max(period.end_s - period.start_s, 1e-3)
    mark = b"%s %d" % (name, math.floor(min(max(elapsed, -1), 1) * STEPS_PER_PERIOD))
    earlier = snapshot.fields.get("history_mark", b" ")
    point = b""
    if mark != earlier and elapsed >= 0:
        point = HISTORY_POINT.pack(min(inputs.now_s, period.end_s), inputs.spent, mu)
    return {"history_mark": mark}, earlier.split(b" ")[0] != name, point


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
