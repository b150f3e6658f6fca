"""When a budget takes its next step.

A request starts a step once the terms say that one is due. The schedule is for when no request
comes. A budget that had none between two steps rests: it takes one step a day, until one does.
"""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import OUTCOME, OutcomeType, is_type
from pacing_core.pacing.step import LONGEST_WAIT_S, Step
from service.budgets.allowance import Allowance
from service.budgets.snapshot import Snapshot
from service.budgets.terms import StepDue
from service.budgets.turns import MOST_TURNS

RESTING = "resting"  # a ledger's field while it rests, with one of these two values
RESTS_OPEN, RESTS_CLOSED = b"open", b"closed"

_DAILY_STEPS_WITHIN_S = 6 * 3600  # of midnight, so that a fleet does not step all at once
_PATIENT_WAIT_S, _PATIENT_SHARE = 3600, 1 / 24  # the second is of the period
_TIDY_ENDED_S = 12 * 3600


def is_due(snapshot: Snapshot) -> bool:
    """By its terms, as the scripts judge it."""
    terms = snapshot.terms
    return (
        snapshot.is_stale
        or snapshot.now_s * 1000 >= terms.step_at_ms
        or snapshot.today.spent >= terms.step_at_day_spent
        or len(snapshot.outcomes) >= terms.step_at_outcome_bytes
    )


def rests(snapshot: Snapshot) -> bool:
    """Whether it does from this step on."""
    if not snapshot.exists or snapshot.outcomes or snapshot.held_nanos or snapshot.today.open_bids:
        return False
    if "target_binds" in snapshot.fields and not snapshot.terms.closed:
        return False  # only a step can find that traffic has stopped instead
    return RESTING in snapshot.fields or snapshot.now_s * 1000 >= snapshot.terms.step_at_ms


def rest_mark(snapshot: Snapshot, is_paused: bool) -> bytes:
    """No step comes when an account resumes, so the policy must learn later that it was closed."""
    is_closed = is_paused or (snapshot.account and snapshot.account.terms.closed)
    return RESTS_CLOSED if is_closed else RESTS_OPEN


def step_due(snapshot: Snapshot, inputs: PacingInputs, taken: Step) -> StepDue:
    at_s = min(taken.next_step_s, snapshot.now_s + LONGEST_WAIT_S)
    if rests(snapshot):
        return StepDue(at_s, taken.after_spend, after_outcomes=1)
    if _only_loses(snapshot, inputs, taken.rule):
        wait_s = min(_PATIENT_WAIT_S, _PATIENT_SHARE * inputs.period.active_s)
        at_s = max(at_s, snapshot.now_s + wait_s)
    return StepDue(at_s, taken.after_spend, taken.after_outcomes)


def _only_loses(snapshot: Snapshot, inputs: PacingInputs, rule: BidRule) -> bool:
    """With bids as high as they go. Only spend can change those, and spend brings a step."""
    if not snapshot.outcomes or snapshot.held_nanos or rule != BidRule(0.0):
        return False
    if inputs.objective != "profit" or inputs.min_spend or inputs.holds != "full":
        return False
    outcomes = np.frombuffer(snapshot.outcomes, OUTCOME)
    return bool(is_type(outcomes, OutcomeType.LOST, OutcomeType.NO_BID).all())


def resting_step_s(
    snapshot: Snapshot, allowance: Allowance, turns: Sequence[Allowance]
) -> float | None:
    """None once it has ended and has nothing left to forget."""
    if allowance.valid_until_s is None:
        has_capped_users = snapshot.today.next_expiry_ms < math.inf
        return snapshot.now_s + _TIDY_ENDED_S if snapshot.remembered or has_capped_users else None
    phase = zlib.crc32(snapshot.ref.id.encode()) / 2**32
    at_s = allowance.day.end_s + phase * _DAILY_STEPS_WITHIN_S
    if len(turns) == MOST_TURNS:
        return min(at_s, turns[MOST_TURNS // 2].valid_until_s or at_s)
    return at_s
