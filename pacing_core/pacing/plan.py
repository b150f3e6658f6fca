"""Plans, as the service uses them."""

from pacing_core.pacing.from_trace import plan_from_trace
from pacing_core.pacing.outlook import Outlook, expected_traffic, outlook
from pacing_core.pacing.record import DayRecord, plan_from_records
from pacing_core.pacing.state import running_record
from pacing_core.pacing.surface import Plan

__all__ = [
    "DayRecord",
    "Outlook",
    "Plan",
    "expected_traffic",
    "outlook",
    "plan_from_records",
    "plan_from_trace",
    "running_record",
]
