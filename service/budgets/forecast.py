"""What another budget would buy."""

from dataclasses import replace

from pydantic import BaseModel, Field

from pacing_core.pacing.budget_curve import USUAL_MULTIPLES, budget_curve
from service.budgets.store import BudgetStore
from service.errors import Conflict
from service.ledger.keys import BudgetRef


class ForecastPoint(BaseModel):
    """What one budget would buy in a whole period."""

    budget: float
    spend: float
    wins: float
    value: float = Field(description="As predicted. Conversions, where they are the objective.")
    mu: float
    extrapolated: bool = Field(description="It rests on an assumed curve, or on few wins.")


class Forecast(ForecastPoint):
    """What the budget asked about would buy, and what others would."""

    curve: list[ForecastPoint] = Field(description="From a quarter of that budget to four times.")


async def forecast(store: BudgetStore, ref: BudgetRef, budget: float | None) -> Forecast:
    """By default, of the period's own budget. It leaves out the account's."""
    snapshot = await store.read(ref, ["plan", "state"])
    inputs = snapshot.inputs(snapshot.settings, snapshot.allowance, snapshot.now_s)
    usual = await store.traffic.week(snapshot.settings.timezone, snapshot.now_s)
    inputs = replace(inputs, usual_traffic=usual)
    budgets = [(inputs.budget if budget is None else budget) * times for times in USUAL_MULTIPLES]
    purchases = budget_curve(snapshot.plan, snapshot.fields.get("state"), inputs, budgets)
    if not purchases:
        raise Conflict(f"{ref} has no plan and no wins to forecast from: upload a trace, or wait")
    curve = [ForecastPoint(**purchase._asdict()) for purchase in purchases]
    return Forecast(**dict(curve[USUAL_MULTIPLES.index(1)]), curve=curve)
