"""What users set on a campaign or an account."""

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
from pacing_core.money import amount_to_nanos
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
from service.fields import Amount, Cpm, Currency, HoldSeconds, Id, ZoneName, not_boolean

MAX_FLIGHT_YEARS = 10
MOST_CAPS, MOST_CAPPED_IMPRESSIONS, MOST_CAP_HOURS = 5, 200, 366 * 24
EARLIEST, LATEST = datetime(1971, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def _iso_8601(value: Any) -> Any:
    if not isinstance(value, datetime) and not (isinstance(value, str) and ":" in value):
        raise ValueError("should be ISO 8601 with an offset, such as 2026-03-02T10:00:00Z")
    return value


def _within_range(moment: datetime) -> datetime:
    if not EARLIEST <= moment <= LATEST:
        raise ValueError(f"should be in the years {EARLIEST.year} to {LATEST.year - 1}")
    return moment


Timestamp = Annotated[AwareDatetime, BeforeValidator(_iso_8601), AfterValidator(_within_range)]
Target = Annotated[float, Field(ge=LEAST_TARGET, le=MOST_TARGET), BeforeValidator(not_boolean)]
ClockTime = Annotated[str, Field(pattern=r"^(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$")]


def _refuse(field: str, message: str) -> NoReturn:
    """Fails a rule that spans fields, and still names one."""
    fault = PydanticCustomError("value_error", "{message}", {"message": message})
    raise ValidationError.from_exception_data(
        "settings", [{"type": fault, "loc": (field,), "input": None}]
    )


class Daypart(BaseModel):
    """Active hours in local time. An end before the start runs into the next day."""

    model_config = ConfigDict(extra="forbid", frozen=True)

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
        return parts


class FrequencyCap(BaseModel):
    """The most impressions that one user may get in any window of that many hours."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    impressions: Annotated[
        int, Field(ge=1, le=MOST_CAPPED_IMPRESSIONS), BeforeValidator(not_boolean)
    ]
    hours: Annotated[float, Field(gt=0, le=MOST_CAP_HOURS), BeforeValidator(not_boolean)]


class AccountSettings(BaseModel):
    """A budget. An account is only this; a campaign adds how to bid."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str | None = Field(None, max_length=200, description="Free text, for people.")
    daily_budget: Amount | None = Field(None, description="The most to spend in one local day.")
    weekly_budget: Amount | None = Field(None, description="The most in a week from Monday.")
    monthly_budget: Amount | None = Field(None, description="The most in a calendar month.")
    total_budget: Amount | None = Field(
        None, description="The most to spend ever. Needs `end` or another budget."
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
    def _is_a_budget(self) -> Self:
        if not self.budgets_nanos:
            _refuse("daily_budget", "give a daily, weekly, monthly or total budget")
        if not self.is_paced_by_day and self.end is None:
            _refuse("end", "total_budget needs an end, or a daily, weekly or monthly budget")
        if self.start and self.end:
            if self.end <= self.start:
                _refuse("end", f"should be after start, which is {self.start.isoformat()}")
            too_long = self.end - self.start > timedelta(days=366 * MAX_FLIGHT_YEARS)
            if self.total_budget is not None and too_long:
                _refuse("end", f"a total_budget can cover at most {MAX_FLIGHT_YEARS} years")
        return self

    @property
    def budgets_nanos(self) -> dict[BudgetName, int]:
        """Those that are set."""
        amounts = {name: getattr(self, name) for name in get_args(BudgetName)}
        return {name: amount_to_nanos(n) for name, n in amounts.items() if n is not None}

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

    @model_validator(mode="after")
    def _can_bid(self) -> Self:
        if self.min_spend and amount_to_nanos(self.min_spend) > min(self.budgets_nanos.values()):
            _refuse("min_spend", "should not be above the budget")
        if self.target_roas and self.objective != "value":
            _refuse("target_roas", "needs the objective value")
        if self.target_cpa and self.objective != "conversions":
            _refuse("target_cpa", "needs the objective conversions")
        if self.max_bid_cpm == 0:
            _refuse("max_bid_cpm", "should be above 0; pause the campaign to stop it")
        return self

    @cached_property
    def active_hours(self) -> tuple[calendar.Daypart, ...]:
        return tuple(part for daypart in self.dayparts for part in daypart.by_weekday())

    def period_within(self, start_s: float, end_s: float) -> Period:
        """The active time of the flight between two times."""
        start_s = max(start_s, self.start_s)
        end_s = max(min(end_s, self.end_s), start_s)
        return calendar.period_between(start_s, end_s, self.zone, self.active_hours)
