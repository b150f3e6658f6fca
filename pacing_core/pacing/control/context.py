"""What a controller may look at in one step."""

from dataclasses import dataclass
from functools import cached_property

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.plan.supply import Supply
from pacing_core.pacing.state import PolicyState


@dataclass(frozen=True)
class PolicyContext:
    """The inputs, the estimates and the plan, and the forecast that they give."""

    inputs: PacingInputs
    state: PolicyState  # its `last_step` is not yet this one
    supply: Supply

    @cached_property
    def progress(self) -> float:
        return self.inputs.period.progress(self.inputs.now_s)

    @cached_property
    def is_even(self) -> bool:
        return self.state.forecast.is_even(self.inputs)

    @cached_property
    def horizon(self) -> float:
        """How far ahead to look, as a share of the period."""
        return self.state.forecast.horizon(self.inputs)

    @cached_property
    def spend_to_go(self) -> Floats:
        """By level: the rest of the period's spend, if all of it goes like the horizon."""
        period, now_s, horizon = self.inputs.period, self.inputs.now_s, self.horizon
        until_s = period.time_after((self.progress + horizon) * period.active_s)
        win_cost = self.state.notices.win_cost
        spend = self.state.forecast.spend(self.supply, now_s, until_s, horizon, win_cost)
        return spend * (1 - self.progress) / horizon
