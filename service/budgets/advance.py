"""Works out what a step or an edit writes to a ledger. Pure: the store reads and commits."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from pydantic_core import to_json

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.plan import DayRecord
from pacing_core.pacing.step import LONGEST_WAIT_S, STEPS_PER_PERIOD, Step
from service.budgets import cadence
from service.budgets.allowance import Allowance, allowance_at
from service.budgets.planned import planned_stretch
from service.budgets.policy import POLICY_FIELDS, Policy, stored_fields
from service.budgets.report_days import outcome_counts
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import ALLOWANCE_JSON, Snapshot
from service.budgets.stored_plans import (
    PLAN_FIELDS,
    bad_plans_dropped,
    next_plan_put_in_force,
    plan_for,
    plans_repriced,
)
from service.budgets.terms import StepDue, pack_caps, terms_for
from service.budgets.turns import coming_turns, pack_turns
from service.ledger.ledger import DELETE, Commit
from service.ledger.records import TERMS, TERMS_FIELD

STEP_FIELDS = (*PLAN_FIELDS, *POLICY_FIELDS, "history_mark", "tables")
RECORD_FIELDS = tuple(f"record:{slot}" for slot in range(7))  # by day's ordinal, modulo 7
HISTORY_POINT = struct.Struct("<ddf")  # time_s, spent, mu

_DAYS_AHEAD = 2  # of turns: a budget takes a step each day, and the second is for an outage
_NEARLY_SPENT = 0.9  # of the period's budget
_UNPACED_OUTCOMES = 4096  # a wallet's steps only count its requests and list its spend


@dataclass(frozen=True)
class Edit:
    """What to change along with a step."""

    settings: CampaignSettings | None = None
    fields: dict[str, bytes] = field(default_factory=dict)
    reshares: bool = False  # works out the day's share anew, as new settings always do


@dataclass(frozen=True)
class Draft:
    """The part of a commit that needs no policy: the settings, the plans and the calendar."""

    settings: CampaignSettings
    allowance: Allowance
    turns: list[Allowance]
    fields: dict[str, bytes]  # that change

    @classmethod
    def of(cls, snapshot: Snapshot, edit: Edit, days_ahead: int) -> Self:
        settings, spend = edit.settings or snapshot.settings, snapshot.spend
        before = snapshot.allowance if snapshot.exists else None
        bad_plans = bad_plans_dropped(snapshot.ref, snapshot.fields | edit.fields)
        fields = edit.fields | bad_plans
        if not snapshot.exists or settings != snapshot.settings:
            fields["settings"] = to_json(settings.model_dump())
            fields["caps"] = pack_caps(settings)
        if snapshot.exists:
            old_fees = snapshot.settings.fees
            fields |= plans_repriced(snapshot.fields | fields, old_fees, settings.fees)
        stored = snapshot.fields | fields

        plan = plan_for(stored, before.day.ordinal if before else 0)
        weights = snapshot.day_weights
        reshares = edit.reshares or "settings" in fields or bool(bad_plans)
        allowance = allowance_at(snapshot.now_s, settings, plan, before, spend, reshares, weights)
        turns = coming_turns(settings, allowance, stored, spend, weights, days_ahead)
        fields |= next_plan_put_in_force(stored, allowance.day.ordinal)
        fields["allowance"] = ALLOWANCE_JSON.dump_json(allowance)
        fields["turns"] = pack_turns(settings, turns)
        if before is None:
            fields["first_day"] = b"%d" % allowance.day.ordinal
        return cls(settings, allowance, turns, fields)

    @property
    def next_opening(self) -> Allowance | None:
        """The first turn of a later day in which it may bid."""
        later = (turn for turn in self.turns if turn.day != self.allowance.day)
        return next((turn for turn in later if turn.closed is None), None)


class Change(NamedTuple):
    """A commit, and what the indexes need to know of it."""

    commit: Commit
    draft: Draft
    next_step_s: float | None  # None once there is nothing left to do
    records: Sequence[DayRecord] = ()  # of a day that has just ended, and of today so far


def advance(snapshot: Snapshot, edit: Edit, members: Sequence[bytes] = ()) -> Change:
    """`members` are the summaries of an account's campaigns."""
    draft = Draft.of(snapshot, edit, _DAYS_AHEAD)
    settings, allowance, stored = draft.settings, draft.allowance, snapshot.fields | draft.fields
    inputs = snapshot.inputs(settings, allowance, snapshot.now_s)
    if stored.get(cadence.RESTING) == cadence.RESTS_CLOSED:
        inputs = replace(inputs, was_open=False)
    policy = Policy(snapshot, settings, members, was_corrected=edit.reshares)
    planned = DELETE
    if settings.is_paced:
        plan = plan_for(stored, allowance.day.ordinal)
        taken = policy.step(stored.get("state"), inputs, plan, snapshot.outcomes)
        planned = planned_stretch(plan, inputs, allowance.day.end_s)
    else:
        at_s = snapshot.now_s + LONGEST_WAIT_S
        taken = Step(b"", BidRule(0.0), at_s, math.inf, _UNPACED_OUTCOMES, None)

    rests, due = cadence.rests(snapshot), cadence.step_due(snapshot, inputs, taken)
    tomorrow = _Tomorrow()
    if settings.is_paced and (rests or edit.fields or _is_finishing(inputs, allowance, due)):
        tomorrow = _tomorrow(policy, draft, stored, taken)
    history = _history(snapshot, settings, allowance, inputs, taken.rule.mu)
    fields = draft.fields | stored_fields(taken) | shading_fields(snapshot, taken.rule)
    fields |= {
        TERMS_FIELD: TERMS.pack(terms_for(snapshot, settings, allowance, taken.rule, due)),
        "next_terms": tomorrow.terms,
        "planned": planned + tomorrow.planned,
        "history_mark": history.mark,
        cadence.RESTING: cadence.rest_mark(snapshot, settings.paused) if rests else DELETE,
    }
    if taken.record is not None:
        fields[RECORD_FIELDS[taken.record.day % 7]] = taken.record.to_bytes()

    counts, limits = outcome_counts(snapshot.outcomes, allowance.day), allowance.limits(settings)
    commit = Commit(fields, counts, allowance.day.ordinal, limits, history.restarts, history.point)
    next_step_s = cadence.resting_step_s(snapshot, allowance, draft.turns) if rests else due.at_s
    return Change(commit, draft, next_step_s, [*filter(None, (taken.record, taken.today))])


def _is_finishing(inputs: PacingInputs, allowance: Allowance, due: StepDue) -> bool:
    """Then μ is about the day's last minutes or its last money, and would open the next badly."""
    is_late = due.at_s + LONGEST_WAIT_S >= allowance.day.end_s
    return is_late or inputs.spent >= _NEARLY_SPENT * inputs.budget


class _Tomorrow(NamedTuple):
    """What the next day opens with. Without terms of its own, today's rule carries on."""

    terms: bytes = DELETE
    planned: bytes = b""


def _tomorrow(policy: Policy, draft: Draft, stored: dict[str, bytes], taken: Step) -> _Tomorrow:
    snapshot, settings = policy.snapshot, draft.settings
    if (then := draft.next_opening) is None:
        return _Tomorrow()
    # The policy must not take the hours until then for hours with no traffic.
    inputs = replace(snapshot.inputs(settings, then, then.day.start_s), was_open=False)
    plan = plan_for(stored, then.day.ordinal)
    planned = planned_stretch(plan, inputs, then.day.end_s)
    if not settings.is_paced_by_day:
        return _Tomorrow(planned=planned)
    opening = policy.step(taken.state, inputs, plan)
    due = StepDue(inputs.now_s, opening.after_spend, opening.after_outcomes)
    return _Tomorrow(TERMS.pack(terms_for(snapshot, settings, then, opening.rule, due)), planned)


def shading_fields(snapshot: Snapshot, rule: BidRule) -> dict[str, bytes]:
    had = snapshot.fields.get("tables", b"")  # one byte per segment that has a table
    fields = {f"shading:{n}": rule.shading.get(n, DELETE) for n in {*had, *rule.shading}}
    return fields | {"tables": bytes(sorted(rule.shading))}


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
