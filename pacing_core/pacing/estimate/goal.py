"""What the policy learns where the objective is not profit."""

from dataclasses import dataclass, field

from pacing_core.pacing.estimate.conversions import Conversions
from pacing_core.pacing.estimate.returns import Bought, Results, Returns
from pacing_core.pacing.estimate.values import Values
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import Outcomes, OutcomeType, amounts, is_type


@dataclass
class ScaleMove:
    """When `control/scale.py` last moved the scale."""

    at_s: float = 0.0
    all_requests: float = 0.0


@dataclass(eq=False)
class Goal:
    """The estimators of one objective. Another has values in another unit, and starts afresh."""

    objective: str  # or "deal"
    values: Values = field(default_factory=Values)
    returns: Returns = field(default_factory=Returns)
    results: Results = field(default_factory=Results)
    conversions: Conversions = field(default_factory=Conversions)
    last_move: ScaleMove = field(default_factory=ScaleMove)

    def observe(
        self, outcomes: Outcomes, inputs: PacingInputs, from_s: float, value_scale: float
    ) -> None:
        """All but `values`, which the scale is chosen by. The outcomes are at that scale."""
        bought = self.returns.observe(outcomes[is_type(outcomes, OutcomeType.WON)])
        # A late win's value is forgotten, so it is taken to have had the usual return.
        late = amounts(outcomes[is_type(outcomes, OutcomeType.LATE)], "price_cpm").sum() / 1000
        bought.add(Bought(float(late) * self.returns.usual(1 / value_scale), float(late)))
        self.results.observe(bought, inputs)

        converted = outcomes[is_type(outcomes, OutcomeType.CONVERTED)]
        self.conversions.observe(bought.value, converted, inputs, max(inputs.now_s - from_s, 0))
