"""A campaign or an account as its ledger held it at one instant."""

import math
import zlib
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json

from pacing_core.money import NANOS_PER_UNIT
from pacing_core.pacing.inputs import Fit, PacingInputs, target_return
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.packing import FormatError
from pacing_core.pacing.plan import Plan, expected_traffic
from pacing_core.pacing.published import Outlook
from pacing_core.period import Period
from service.budgets.allowance import Allowance
from service.budgets.settings import STORED_SETTINGS, CampaignSettings
from service.budgets.windows import Spend, window_of
from service.ledger.reading import Reading
from service.ledger.records import NO_LIMIT

ALLOWANCE_JSON = TypeAdapter(Allowance)

# Ledger fields that every read takes. Plans and the policy's state are large, and read on request.
BASIC_FIELDS = (
    *("settings", "allowance", "first_day", "plan_info", "planned", "planned_spend"),
    *("unknown_clicks", "unknown_click_amount"),
    *("expired_notices", "expired_amount", "bids_without_user", "starved_by_holds"),
    *("target_binds", "prediction_ratio", "outlook", "deal_shortfall"),
)


@lru_cache(maxsize=32)
def decode_plan(packed: bytes) -> Plan | None:
    """None for one that is damaged or holds a bad number."""
    try:
        plan = Plan.from_bytes(packed)
    except FormatError:
        return None
    return plan if plan.is_sound else None


class PlanInfo(BaseModel):
    """Where a plan came from."""

    source: Literal["upload", "folder", "record"]
    fit: Fit
    rows: int
    made_at: datetime
    day: int | None = Field(None, exclude=True)  # the day that a plan from the record is for

    def to_stored(self) -> bytes:
        return to_json(dict(self))


class PeriodBalance(NamedTuple):
    """The money of the period that is being paced. Of a wallet or a group, that of all days."""

    budget_nanos: int
    spent_nanos: int
    held_nanos: int

    @property
    def remaining_nanos(self) -> int:
        return self.budget_nanos - self.spent_nanos - self.held_nanos


@dataclass(frozen=True)
class Snapshot(Reading):
    """A reading of a ledger, with its settings, allowance and plan decoded."""

    usual_traffic: Floats | None = None  # the week that its time zone has shown; a step is told

    @classmethod
    def of(cls, reading: Reading) -> Self:
        return cls(**vars(reading))

    @cached_property
    def settings(self) -> CampaignSettings:
        return STORED_SETTINGS[self.ref.kind].model_validate_json(self.fields["settings"])

    @cached_property
    def allowance(self) -> Allowance:
        return ALLOWANCE_JSON.validate_json(self.fields["allowance"])

    @cached_property
    def outlook(self) -> Outlook:
        return Outlook.from_bytes(self.fields.get("outlook"))

    @property
    def is_stale(self) -> bool:
        return self.terms.is_stale(self.now_s * 1000)

    @property
    def was_open(self) -> bool:
        """Whether it could bid since its last step. A pause is an edit, and so a step."""
        is_paused = self.exists and self.settings.paused
        return not (is_paused or (self.account and self.account.terms.closed))

    @property
    def plan(self) -> Plan | None:
        return decode_plan(self.fields["plan"]) if "plan" in self.fields else None

    def day_weights(self, plan: Plan | None, period: Period) -> Floats:
        """By which a longer budget is shared between the dates of a period."""
        return expected_traffic(plan, period, self.usual_traffic, self.outlook.send_days)

    def plan_info(self, field: str = "plan_info") -> PlanInfo | None:
        return PlanInfo.model_validate_json(self.fields[field]) if field in self.fields else None

    @cached_property
    def spend(self) -> Spend:
        return Spend(self.spent_nanos, self.spent_by_day)

    def period_balance(self, settings: CampaignSettings, allowance: Allowance) -> PeriodBalance:
        """Under `allowance`, which may be newer than the stored one."""
        budgets, day_limit = settings.budgets_nanos, allowance.day_limit_nanos
        if day_limit is None:
            total_nanos = budgets.get("total_budget", NO_LIMIT)
            return PeriodBalance(total_nanos, self.spent_nanos, self.held_nanos)
        today, day, spend = self.today, allowance.shown_day.ordinal, self.spend
        spent, held = (today.spent, today.held) if day == today.day else (0, 0)
        # Late wins of earlier days may have eaten into a budget since the day's share was set.
        for name, budget_nanos in budgets.items():
            day_limit = min(
                day_limit, max(budget_nanos - spend.within(window_of(name, day)) + spent, 0)
            )
        return PeriodBalance(day_limit, spent, held)

    def room_nanos(self, settings: CampaignSettings, allowance: Allowance) -> int:
        """What the user's own limits let the period still spend. A day's share is not one."""
        if allowance.is_share:
            allowance = replace(allowance, day_limit_nanos=NO_LIMIT)
        budget_nanos, spent_nanos, _ = self.period_balance(settings, allowance)
        return budget_nanos - spent_nanos

    def inputs(
        self, settings: CampaignSettings, allowance: Allowance, now_s: float
    ) -> PacingInputs:
        budget, spent, held = (n / NANOS_PER_UNIT for n in self.period_balance(settings, allowance))
        return PacingInputs(
            now_s=now_s,
            period=allowance.period(settings),
            day=allowance.day.ordinal,
            budget=budget,
            spent=spent,
            held=held,
            policy=settings.policy,
            auction=settings.auction,
            delivery=settings.delivery,
            hold_s=settings.hold_seconds,
            min_spend=min(float(settings.min_spend or 0), budget),
            max_bid_cpm=settings.max_bid_cpm and settings.fees.cost_cpm(settings.max_bid_cpm),
            holds=settings.holds,
            was_open=self.was_open,
            objective="value" if settings.contract_cpm else settings.objective,
            target_return=target_return(
                settings.objective, settings.target_roas, settings.target_cpa
            ),
            contract_cpm=settings.contract_cpm and settings.fees.cost_cpm(settings.contract_cpm),
            conversion_window_s=settings.conversion_window_hours
            and settings.conversion_window_hours * 3600,
            flight_end_s=settings.end_s if settings.end else math.inf,
            account_mu=self.account.terms.mu if self.account else 0.0,
            open_bids=max(int(self.today.open_bids), 0),
            usual_traffic=self.usual_traffic,
            phase=zlib.crc32(str(self.ref).encode()) / 2**32,
        )
