"""The policies by name: each turns what is known now into μ."""

from collections.abc import Callable

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.control.baselines import fixed_dual, ftrl, mirror_descent, throttle
from pacing_core.pacing.control.budget import resolve
from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.inputs import PolicyName

POLICIES: dict[PolicyName, Callable[[PolicyContext], BidRule]] = {
    "resolve": resolve,
    "fixed_dual": fixed_dual,
    "ftrl": ftrl,
    "mirror_descent": mirror_descent,
    "throttle": throttle,
}


def rule_for_budget(context: PolicyContext) -> BidRule:
    inputs = context.inputs
    if inputs.delivery == "asap":
        return BidRule(0.0)
    if inputs.budget <= 0 or context.horizon < 1e-12:
        return BidRule(context.state.last_step.mu)
    return POLICIES[inputs.policy](context)
