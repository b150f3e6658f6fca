"""What users set on a campaign or an account."""

import re
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Annotated, Any, Literal, NoReturn, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from pacing_core import calendar
from pacing_core.fees import MOST_FEE_PERCENT, Fees
from pacing_core.money import amount_to_nanos, cpm_to_nanos
from pacing_core.pacing.inputs import (
    DEFAULT_POLICY,
    LEAST_TARGET,
    MOST_TARGET,
    Auction,
    Delivery,
    Holds,
    Objective,
    PolicyName,
)
from pacing_core.period import Period
from service.budgets.windows import BudgetName
from service.fields import Amount, Cpc, Cpm, Currency, HoldSeconds, Id, ZoneName, not_boolean
from service.ledger.keys import Kind

MAX_FLIGHT_YEARS = 10
MOST_CAPS, MOST_CAPPED_IMPRESSIONS, MOST_CAP_HOURS = 5, 200, 366 * 24
MOST_CONVERSION_WINDOW_HOURS = 90 * 24
EARLIEST, LATEST = datetime(1971, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_BUDGETS: tuple[BudgetName, ...] = get_args(BudgetName)

_NOT_FOR_DEALS = {
    "billing": "a deal is billed by the impression",
    "auction": "a deal's price does not depend on its bid",
    "holds": "a deal holds its whole rate, so that it never delivers more than is owed",
    "objective": "a deal aims only to deliver its budget",
    "min_spend": "a deal aims to deliver all of its budget",
}


def _iso_8601(value: Any) -> Any:
    if not isinstance(value, datetime) and not (isinstance(value, str) and ":" in value):
        raise ValueError("should be ISO 8601 with an offset, such as 2026-03-02T10:00:00Z")
    return value


def _within_range(moment: datetime) -> datetime:
    if not EARLIEST <= moment <= LATEST:
        raise ValueError(f"should be in the years {EARLIEST.year} to {LATEST.year - 1}")
    return moment


def _clock_time(text: str) -> str:
    if not re.fullmatch(_CLOCK_PATTERN, text):
        raise ValueError("should be a time of day from 00:00 to 24:00, such as 09:30")
    return text


_CLOCK_PATTERN = r"^(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$"
_NUMBER = BeforeValidator(not_boolean)
Timestamp = Annotated[AwareDatetime, BeforeValidator(_iso_8601), AfterValidator(_within_range)]
Target = Annotated[float, Field(ge=LEAST_TARGET, le=MOST_TARGET), _NUMBER]
ClockTime = Annotated[
    str, AfterValidator(_clock_time), Field(json_schema_extra={"pattern": _CLOCK_PATTERN})
]
FeePercent = Annotated[float, Field(ge=0, le=MOST_FEE_PERCENT), _NUMBER]
WindowHours = Annotated[float, Field(gt=0, le=MOST_CONVERSION_WINDOW_HOURS), _NUMBER]


def _refuse(field: str, message: str) -> NoReturn:
    """Fails a rule that spans fields, and still names one."""
    fault = PydanticCustomError("value_error", "{message}", {"message": message})
    raise ValidationError.from_exception_data(
        "settings", [{"type": fault, "loc": (field,), "input": None}]
    )


class _Settings(BaseModel):
    """Null means not given, since many languages write out every field of an object."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = cls.model_fields
        return {name: v for name, v in given.items() if v is not None or name not in known}


class Daypart(_Settings):
    """Active hours in local time. An end before the start runs into the next day."""

    days: list[Weekday] = Field(list(WEEKDAYS), min_length=1, max_length=7)
    start: ClockTime
    end: ClockTime

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.start == self.end:
            _refuse("end", "should differ from start; a whole day is 00:00 to 24:00")
        return self

    def by_weekday(self) -> list[calendar.Daypart]:
        start_s, end_s = (int(t[:2]) * 3600 + int(t[3:]) * 60 for t in (self.start, self.end))
        parts = []
        for weekday in map(WEEKDAYS.index, self.days):
            parts.append(calendar.Daypart(weekday, start_s, end_s if start_s < end_s else 86_400))
            if end_s < start_s:
                parts.append(calendar.Daypart((weekday + 1) % 7, 0, end_s))
        return [part for part in parts if part.start_clock_s < part.end_clock_s]


class FrequencyCap(_Settings):
    """The most impressions that one user may get in any window of that many hours."""

    impressions: Annotated[int, Field(ge=1, le=MOST_CAPPED_IMPRESSIONS), _NUMBER]
    hours: Annotated[float, Field(gt=0, le=MOST_CAP_HOURS), _NUMBER]


class AccountSettings(_Settings):
    """A budget. With only a total and no end it is a wallet, and with none only a group."""

    name: str | None = Field(None, max_length=200, description="Free text, for people.")
    daily_budget: Amount | None = Field(None, description="The most to spend in one local day.")
    weekly_budget: Amount | None = Field(None, description="The most in a week from Monday.")
    monthly_budget: Amount | None = Field(None, description="The most in a calendar month.")
    total_budget: Amount | None = Field(
        None,
        description="The most to spend ever. A campaign needs `end` or another budget with it.",
    )
    currency: Currency = "USD"
    timezone: ZoneName = "UTC"
    start: Timestamp | None = Field(None, description="By default, the time of creation.")
    end: Timestamp | None = None
    paused: StrictBool = False
    prorate_first_day: StrictBool = Field(
        False, description="A start late in a day gets only the rest of that day's share."
    )

    @model_validator(mode="after")
    def _has_a_flight(self) -> Self:
        if self.start and self.end:
            if self.end <= self.start:
                start = f"{self.start.astimezone(self.zone):%Y-%m-%d %H:%M} in {self.timezone}"
                _refuse("end", f"should be after start, which is {start}")
            too_long = self.end - self.start > timedelta(days=366 * MAX_FLIGHT_YEARS)
            if self.total_budget is not None and too_long:
                _refuse("end", f"a total_budget can cover at most {MAX_FLIGHT_YEARS} years")
        return self

    @property
    def budgets_nanos(self) -> dict[BudgetName, int]:
        """Those that are set."""
        return {
            name: amount_to_nanos(amount)
            for name in _BUDGETS
            if (amount := getattr(self, name)) is not None
        }

    @property
    def is_paced(self) -> bool:
        """Or else it is a wallet or a group, which has no time to spread its money over."""
        return self.is_paced_by_day or (self.total_budget is not None and self.end is not None)

    @property
    def is_wallet(self) -> bool:
        return self.total_budget is not None and not self.is_paced

    @property
    def is_paced_by_day(self) -> bool:
        """Or else the whole flight is one period."""
        return (self.daily_budget, self.weekly_budget, self.monthly_budget) != (None, None, None)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def start_s(self) -> float:
        return (self.start or EARLIEST).timestamp()

    @property
    def end_s(self) -> float:
        return (self.end or LATEST).timestamp()


class CampaignSettings(AccountSettings):
    """A budget, and how to bid with it."""

    account: Id | None = Field(None, description="Fixed when the campaign is created.")
    auction: Auction = "second_price"
    policy: PolicyName = DEFAULT_POLICY
    delivery: Delivery = "optimal"
    dayparts: list[Daypart] = Field([], max_length=168, description="None means every hour.")
    hold_seconds: HoldSeconds = 60.0
    holds: Holds = Field("full", description="A bid holds its whole amount, or its likely cost.")
    billing: Literal["impression", "click"] = "impression"
    frequency_caps: list[FrequencyCap] = Field([], max_length=MOST_CAPS, description="All apply.")
    max_bid_cpm: Cpm | None = None
    max_cpc: Cpc | None = Field(None, description="With billing by the click: none costs more.")
    contract_cpm: Cpm | None = Field(
        None, description="Makes it a deal: each impression that it wins costs this."
    )
    fee_percent: FeePercent | None = Field(None, description="Of a win's price, added to its cost.")
    fee_cpm: Cpm | None = Field(None, description="Added to the cost of each win.")
    min_spend: Amount | None = Field(
        None, description="Per period. To reach it, bids may go above the impression's value."
    )
    objective: Objective = Field(
        "profit", description="Most value minus cost, most value, or most conversions."
    )
    target_roas: Target | None = Field(
        None, description="With `value`: the least value over spend."
    )
    target_cpa: Target | None = Field(
        None, description="With `conversions`: the most spend for each."
    )
    conversion_window_hours: WindowHours | None = Field(
        None, description="No conversion comes later than this after its impression."
    )

    @model_validator(mode="after")
    def _can_bid(self) -> Self:
        if not self.budgets_nanos:
            _refuse("daily_budget", "give a daily, weekly, monthly or total budget")
        if not self.is_paced:
            _refuse("end", "total_budget needs an end, or a daily, weekly or monthly budget")
        if self.dayparts and not self.active_hours:
            _refuse("dayparts", "24:00 to 00:00 is no time at all; a whole day is 00:00 to 24:00")
        if self.min_spend and amount_to_nanos(self.min_spend) > min(self.budgets_nanos.values()):
            _refuse("min_spend", "should not be above the budget")
        if self.target_roas and self.objective != "value":
            _refuse("target_roas", "needs the objective value")
        if self.target_cpa and self.objective != "conversions":
            _refuse("target_cpa", "needs the objective conversions")
        if self.conversion_window_hours and self.objective == "profit":
            _refuse("conversion_window_hours", "needs the objective value or conversions")
        for name in ("max_bid_cpm", "max_cpc"):
            if getattr(self, name) == 0:
                _refuse(name, "should be above 0; pause the campaign to stop it")
        if self.max_cpc and self.billing != "click":
            _refuse("max_cpc", "needs billing by the click")
        if self.contract_cpm is not None:
            self._check_deal(self.contract_cpm)
        return self

    def _check_deal(self, contract_cpm: float) -> None:
        if cpm_to_nanos(contract_cpm) == 0:
            _refuse("contract_cpm", "should be above 0, since the budget counts what is owed")
        for name, why in _NOT_FOR_DEALS.items():
            if (getattr(self, name) or None) != type(self).model_fields[name].default:
                _refuse(name, f"has no effect with contract_cpm: {why}")

    @property
    def fees(self) -> Fees:
        return Fees(self.fee_percent or 0.0, self.fee_cpm or 0.0)

    @cached_property
    def active_hours(self) -> tuple[calendar.Daypart, ...]:
        return tuple(part for daypart in self.dayparts for part in daypart.by_weekday())

    def period_within(self, start_s: float, end_s: float) -> Period:
        """The active time of the flight between two times."""
        start_s = max(start_s, self.start_s)
        end_s = max(min(end_s, self.end_s), start_s)
        return calendar.period_between(start_s, end_s, self.zone, self.active_hours)


class _StoredAccount(CampaignSettings):
    """An account is paced as a campaign that leaves all but its budget at the defaults."""

    @model_validator(mode="after")
    def _can_bid(self) -> Self:
        return self


STORED_SETTINGS: dict[Kind, type[CampaignSettings]] = {
    "campaign": CampaignSettings,
    "account": _StoredAccount,
}
