"""Keeps the record of the day that is running."""

import numpy as np

from pacing_core.pacing.estimate.evidence import Evidence
from pacing_core.pacing.inputs import DAY_S, PacingInputs
from pacing_core.pacing.plan.record import HOURS, DayRecord


def recorded(
    record: DayRecord, evidence: Evidence, inputs: PacingInputs, from_s: float, win_cost: float
) -> tuple[DayRecord, DayRecord | None]:
    """The record after this evidence, and the earlier day's if the day has turned."""
    period, now_s = inputs.period, inputs.now_s
    offset_s = round(float(period.clock_s(np.array(now_s))) - now_s) % DAY_S
    hour = ((evidence.time_s + offset_s) // 3600).astype(np.intp) % HOURS
    finished = None
    if inputs.day > record.day:
        midnight_s = now_s - (now_s + offset_s) % DAY_S
        earlier = evidence.time_s < midnight_s
        finished, record = record, DayRecord(inputs.day, value_scale=record.value_scale)
        finished.add(evidence.tally(np.where(earlier, hour, HOURS), HOURS))
        if inputs.was_open:
            # An idle campaign's last step may have been hours before the end of its day.
            ended_s = midnight_s - (inputs.day - finished.day - 1) * DAY_S
            finished.watch(period.daily_cover(max(from_s, ended_s - DAY_S), ended_s))
        hour, from_s = np.where(earlier, HOURS, hour), max(from_s, midnight_s)
    if len(hour):
        record.add(evidence.tally(hour, HOURS))
    if inputs.was_open:
        record.watch(period.cover(from_s, now_s))
    record.win_cost = win_cost
    return record, finished
