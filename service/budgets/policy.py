"""Runs a budget's pacing policy, so that it always gives a sound rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pacing_core.money import NANOS_PER_CPM
from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.goals.scale import as_money
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import OUTCOME
from pacing_core.pacing.plan import Plan
from pacing_core.pacing.step import Step, step
from service import metrics
from service.budgets.account_demand import fitted_to_members
from service.budgets.click_costs import ClickCosts
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import Snapshot
from service.logs import log_fault

_RETRY_AFTER_S, _RETRY_AFTER_OUTCOMES = 60, 4096  # where the policy has failed


@dataclass(frozen=True)
class Policy:
    """The pacing step of one budget, with what it must allow for."""

    snapshot: Snapshot
    settings: CampaignSettings
    members: Sequence[Snapshot]  # of an account
    clicks: ClickCosts | None

    def step(
        self, state: bytes | None, inputs: PacingInputs, plan: Plan | None, outcomes: bytes = b""
    ) -> Step:
        if self.members:
            inputs = fitted_to_members(inputs, self.settings, plan, self.members)
        if not self.clicks:
            return self._sound_step(state, inputs, plan, outcomes)
        # The policy sees impressions at their expected cost, so it gets the budget in those units.
        ratio = self.clicks.ratio(inputs.budget)
        amounts = {name: getattr(inputs, name) / ratio for name in ("budget", "spent", "min_spend")}
        taken = self._sound_step(
            state, replace(inputs, cost_ratio=ratio, **amounts), plan, outcomes
        )
        return replace(taken, after_spend=taken.after_spend * ratio)

    def _sound_step(
        self, state: bytes | None, inputs: PacingInputs, plan: Plan | None, packed: bytes
    ) -> Step:
        """Days must roll and pauses must work, whatever a policy makes of its outcomes."""
        outcomes = np.frombuffer(packed, OUTCOME)
        outcomes = as_money(outcomes) if self.snapshot.ref.kind == "account" else outcomes
        # Each attempt does without another of the things that may be at fault.
        for attempt in (
            (state, inputs, plan, outcomes),
            (state, inputs, plan, outcomes[:0]),
            (state, inputs, None, outcomes[:0]),
            (None, inputs, plan, outcomes[:0]),
        ):
            try:
                taken = step(*attempt)
                timing = taken.next_step_s + taken.after_spend
                if not (taken.rule.is_sound and math.isfinite(timing)):
                    raise ArithmeticError(f"μ is {taken.rule.mu}, and the next step {timing}")
                return taken
            except Exception:
                metrics.STEP_ERRORS.inc()
                log_fault("policy failed", traceback=True, budget=str(self.snapshot.ref))
        retry_s = inputs.now_s + _RETRY_AFTER_S
        return Step(b"", self._last_good_rule(), retry_s, math.inf, _RETRY_AFTER_OUTCOMES, None)

    def _last_good_rule(self) -> BidRule:
        if self.snapshot.exists:
            terms = self.snapshot.terms
            most_cpm = terms.max_bid / NANOS_PER_CPM if terms.objective else math.inf
            last = BidRule(
                terms.mu, terms.participation, max_bid_cpm=most_cpm, value_scale=terms.value_scale
            )
            if last.is_sound:
                return last
        return BidRule(0.0)
