"""A ledger's plans: the one in force, and one that the nightly job has left for a later day."""

from collections.abc import Mapping

from pacing_core.fees import Fees
from pacing_core.pacing.plan import Plan
from pacing_core.repricing import repriced
from service import metrics
from service.budgets.snapshot import PlanInfo, decode_plan
from service.ledger.keys import BudgetRef
from service.ledger.ledger import DELETE
from service.logs import log_fault

_PLANS = ("plan", "next_plan")
PLAN_FIELDS = (*_PLANS, "next_plan_info")


def plan_for(stored: Mapping[str, bytes], day: int) -> Plan | None:
    packed = stored.get("next_plan" if _next_is_due(stored, day) else "plan")
    return decode_plan(packed) if packed else None


def next_plan_put_in_force(stored: Mapping[str, bytes], day: int) -> dict[str, bytes]:
    """The fields that change, if its day has come."""
    if not _next_is_due(stored, day):
        return {}
    return {
        "plan": stored["next_plan"],
        "plan_info": stored["next_plan_info"],
        "next_plan": DELETE,
        "next_plan_info": DELETE,
    }


def bad_plans_dropped(ref: BudgetRef, stored: Mapping[str, bytes]) -> dict[str, bytes]:
    fields: dict[str, bytes] = {}
    for name in _PLANS:
        if stored.get(name) and decode_plan(stored[name]) is None:
            metrics.STEP_ERRORS.inc()
            log_fault("a plan is not sound; pacing without it", budget=str(ref))
            fields |= {name: DELETE, f"{name}_info": DELETE}
    return fields


def plans_repriced(stored: Mapping[str, bytes], old: Fees, new: Fees) -> dict[str, bytes]:
    """A stored plan is at the whole cost, under the fees in force."""
    if old == new:
        return {}
    return {name: repriced(stored[name], old, new) for name in _PLANS if stored.get(name)}


def _next_is_due(stored: Mapping[str, bytes], day: int) -> bool:
    info = stored.get("next_plan_info")
    return bool(info and (PlanInfo.model_validate_json(info).day or 0) <= day)
