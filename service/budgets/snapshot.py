"""A campaign or an account as its ledger held it at one instant."""

import zlib
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json

from pacing_core.money import NANOS_PER_UNIT
from pacing_core.pacing.inputs import Fit, PacingInputs
from pacing_core.pacing.plan import Plan
from service.budgets.allowance import Allowance, Spend
from service.budgets.keys import BudgetRef
from service.budgets.settings import CampaignSettings
from service.budgets.terms import Terms

ALLOWANCE_JSON = TypeAdapter(Allowance)

# Ledger fields that every read takes. Plans and the policy's state are large, and read on request.
BASIC_FIELDS = (
    *("version", "settings", "standing", "terms", "day_left", "total_left", "spent"),
    *("first_day", "plan_info", "planned_spend", "stepped_at_s", "next_expiry_ms"),
)

decode_plan = lru_cache(maxsize=32)(Plan.from_bytes)


class PlanInfo(BaseModel):
    source: Literal["upload", "folder", "record"]
    fit: Fit
    rows: int
    made_at: datetime
    day: int | None = Field(None, exclude=True)  # the day that a plan from the record is for

    def to_stored(self) -> bytes:
        return to_json(dict(self))


class Balance(NamedTuple):
    budget_nanos: int
    spent_nanos: int
    held_nanos: int

    @property
    def remaining_nanos(self) -> int:
        return self.budget_nanos - self.spent_nanos - self.held_nanos


class AccountState(NamedTuple):
    terms: Terms
    left_nanos: int


@dataclass(frozen=True)
class Snapshot:
    ref: BudgetRef
    now_s: float
    fields: dict[str, bytes]  # those of the ledger's that were asked for and exist
    day_spent_nanos: int = 0
    outcomes: bytes = b""
    account: AccountState | None = None
    untidy: bool = False  # more holds or remembered auctions are past their time
    remembered: int = 0

    @property
    def exists(self) -> bool:
        return "settings" in self.fields

    def integer(self, field: str) -> int:
        return int(self.fields.get(field, 0))

    @cached_property
    def settings(self) -> CampaignSettings:
        """An account is paced as a campaign that leaves all but its budget at the defaults."""
        return CampaignSettings.model_validate_json(self.fields["settings"])

    @cached_property
    def allowance(self) -> Allowance:
        return ALLOWANCE_JSON.validate_json(self.fields["standing"])

    @property
    def terms(self) -> Terms:
        return Terms.from_bytes(self.fields["terms"])

    @property
    def is_stale(self) -> bool:
        until_s = self.allowance.valid_until_s
        return until_s is not None and self.now_s >= until_s

    @property
    def plan(self) -> Plan | None:
        return decode_plan(self.fields["plan"]) if "plan" in self.fields else None

    def plan_info(self, field: str = "plan_info") -> PlanInfo | None:
        return PlanInfo.model_validate_json(self.fields[field]) if field in self.fields else None

    @property
    def spend(self) -> Spend:
        return Spend(self.integer("spent"), self.day_spent_nanos)

    def total_balance(self, allowance: Allowance) -> Balance:
        """Under `standing`, which may be newer than the stored one."""
        spent = self.integer("spent")
        stored_limit = self.allowance.total_limit_nanos if self.exists else 0
        held = stored_limit - spent - self.integer("total_left")
        return Balance(allowance.total_limit_nanos, spent, held)

    def period_balance(self, settings: CampaignSettings, allowance: Allowance) -> Balance:
        total = self.total_balance(allowance)
        if settings.daily_budget is None:
            return total
        spent = held = 0
        if self.exists and allowance.shown_day.ordinal == self.allowance.day.ordinal:
            spent = self.day_spent_nanos
            held = self.allowance.day_limit_nanos - spent - self.integer("day_left")
        # Late wins of earlier days may have eaten into the total since the day's share was set.
        total_allows = max(total.budget_nanos - (total.spent_nanos - spent), 0)
        return Balance(min(allowance.day_limit_nanos, total_allows), spent, held)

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
            max_bid_cpm=settings.max_bid_cpm,
            phase=zlib.crc32(self.ref.ledger) / 2**32,
        )
