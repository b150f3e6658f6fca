"""Plans, as the service uses them."""

from pacing_core.pacing.budget_curve import USUAL_MULTIPLES, Purchase, budget_curve
from pacing_core.pacing.from_trace import plan_from_trace
from pacing_core.pacing.record import DayRecord, plan_from_records
from pacing_core.pacing.spend_curve import SpendCurve, expected_traffic, spend_curve
from pacing_core.pacing.state import running_record
from pacing_core.pacing.surface import Plan

__all__ = [
    "USUAL_MULTIPLES",
    "DayRecord",
    "Plan",
    "Purchase",
    "SpendCurve",
    "budget_curve",
    "expected_traffic",
    "plan_from_records",
    "plan_from_trace",
    "running_record",
    "spend_curve",
]
