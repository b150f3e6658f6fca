"""The ledger fields that install a plan."""

from datetime import UTC, datetime
from typing import Literal

from pacing_core.errors import InputError
from service.budgets.snapshot import PlanInfo, decode_plan
from service.ledger.ledger import DELETE


def plan_fields(
    plan: bytes, source: Literal["upload", "folder", "record"], now_s: float, day: int | None = None
) -> dict[str, bytes]:
    decoded, made_at = decode_plan(plan), datetime.fromtimestamp(now_s, UTC)
    if decoded is None:
        raise InputError("its numbers are too extreme to make a plan from")
    info = PlanInfo(source=source, fit=decoded.fit, rows=decoded.rows, made_at=made_at, day=day)
    return {"plan": plan, "plan_info": info.to_stored()}


def trace_plan_fields(
    plan: bytes, source: Literal["upload", "folder"], now_s: float, trace_at_s: float
) -> dict[str, bytes]:
    """A trace takes effect at once, and displaces any plan made for tomorrow."""
    return plan_fields(plan, source, now_s) | {
        "trace_at_s": b"%r" % trace_at_s,
        "next_plan": DELETE,
        "next_plan_info": DELETE,
    }
