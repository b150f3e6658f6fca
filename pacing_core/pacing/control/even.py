"""Even delivery: a steady rate of spend, whatever the traffic."""

from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.levels import TINY

_MENDING = 1 / 3  # of the horizon: the time in which a departure from the rate is made up


def even_correction(context: PolicyContext) -> float:
    """The factor on the even rate that soon undoes the last steps' departure from it.

    A longer shortfall, such as an outage's, is spread over the rest of the period instead.
    """
    inputs, state = context.inputs, context.state
    last_step = state.last_step
    before = inputs.period.progress(last_step.at_s)
    rate = max(1 - last_step.spent / inputs.budget, TINY) / max(1 - before, TINY)
    lull = state.forecast.traffic.usual_lull_s / inputs.period.active_s
    mended = rate * max(_MENDING * context.horizon, 3 * lull)
    lead = state.leads.even + (inputs.spent - last_step.spent) / inputs.budget
    lead -= rate * (context.progress - before) * inputs.was_open
    state.leads.even = lead = min(max(lead, -mended), 2 * mended)
    return max(1 - lead / mended, 0.1)
