"""What any μ would spend at any time of day: from a trace, or from the service's own records."""

from pacing_core.pacing.plan.from_trace import plan_from_trace
from pacing_core.pacing.plan.record import DayRecord, plan_from_records
from pacing_core.pacing.plan.spend_curve import SpendCurve, expected_traffic, spend_curve
from pacing_core.pacing.plan.surface import Plan

__all__ = [
    "DayRecord",
    "Plan",
    "SpendCurve",
    "expected_traffic",
    "plan_from_records",
    "plan_from_trace",
    "spend_curve",
]
