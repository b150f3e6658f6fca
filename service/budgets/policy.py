"""Runs a budget's pacing policy, so that it always gives a sound rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pacing_core.money import NANOS_PER_CPM, NANOS_PER_UNIT
from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.control.account import fitted_to_demand
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import OUTCOME
from pacing_core.pacing.plan import Plan
from pacing_core.pacing.state import with_old_click_costs
from pacing_core.pacing.step import Step, step
from pacing_core.pacing.value_scale import as_money
from service import metrics
from service.budgets.account_demand import demands_of
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import Snapshot
from service.budgets.windows import window_of
from service.ledger.ledger import DELETE
from service.logs import log_fault

_RETRY_AFTER_S, _RETRY_AFTER_OUTCOMES = 60, 4096  # where the policy has failed

# What a step reads for the policy. Format 2 kept click costs outside the state.
POLICY_FIELDS = ("state", "click_costs")


@dataclass(frozen=True)
class Policy:
    """The pacing step of one budget, with what it must allow for."""

    snapshot: Snapshot
    settings: CampaignSettings
    members: Sequence[bytes] = ()  # of an account: a `member_summary` of each campaign
    was_corrected: bool = False  # this step follows a correction of spend

    def step(
        self, state: bytes | None, inputs: PacingInputs, plan: Plan | None, outcomes: bytes = b""
    ) -> Step:
        if self.members:
            demands = demands_of(self.members, inputs)
            inputs = fitted_to_demand(inputs, self.settings.zone, plan, demands)
        if self.settings.billing == "click":
            inputs = self._by_the_click(inputs)
            if click_costs := self.snapshot.fields.get("click_costs"):
                state = with_old_click_costs(state, click_costs)
        return self._sound_step(state, inputs, plan, outcomes)

    def _by_the_click(self, inputs: PacingInputs) -> PacingInputs:
        spend = self.snapshot.spend
        room_nanos = min(
            nanos - spend.within(window_of(name, inputs.day))
            for name, nanos in self.settings.budgets_nanos.items()
        )
        spare = room_nanos / NANOS_PER_UNIT - (inputs.budget - inputs.spent)
        return replace(
            inputs,
            bills_clicks=True,
            spare=spare if spare > 1e-9 * inputs.budget else 0.0,
            total_spent=spend.total_nanos / NANOS_PER_UNIT,
            was_corrected=self.was_corrected,
        )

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


def stored_fields(taken: Step) -> dict[str, bytes]:
    """The policy's memory, and what it publishes."""
    return {
        "state": taken.state,
        "outlook": taken.outlook.to_bytes(),
        "starved_by_holds": b"1" if taken.starved_by_holds else DELETE,
        "target_binds": b"1" if taken.target_binds else DELETE,
        "prediction_ratio": DELETE if taken.correction == 1 else b"%r" % taken.correction,
        "deal_shortfall": b"%r" % taken.deal_shortfall if taken.deal_shortfall else DELETE,
        "click_costs": DELETE,
    }
