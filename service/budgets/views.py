"""Campaigns and accounts as the API shows them."""

from datetime import date, datetime

from pydantic import BaseModel, Field

from pacing_core.money import NANOS_PER_UNIT, nanos_to_amount
from pacing_core.pacing.value_scale import OPENING_SCALE
from service.budgets.planned import planned_spend
from service.budgets.settings import AccountSettings, CampaignSettings
from service.budgets.snapshot import PeriodBalance, PlanInfo, Snapshot
from service.budgets.status import Status, status_of
from service.budgets.windows import BudgetName, window_of
from service.fields import Money


class PeriodView(BaseModel):
    """The money of the period now running. A wallet or a group has one period, its whole life."""

    start: datetime
    end: datetime | None = Field(description="Null only for a wallet or a group.")
    budget: Money | None = Field(description="Null only for a group, as are the next nulls.")
    spent: Money
    held: Money
    remaining: Money | None = Field(
        description="Budget minus spent minus held. It may be negative."
    )
    overspent: Money = Field(description="The spend that is above a budget that you set.")
    set_by: BudgetName | None = Field(description="The setting that `budget` is, or is a share of.")


class LimitView(BaseModel):
    """One of the budgets that are set, in its window that has the period."""

    setting: BudgetName
    first_date: date | None = Field(description="Null for the total.")
    last_date: date | None
    budget: Money
    spent: Money


class TotalView(BaseModel):
    """The money of all days."""

    spent: Money
    held: Money


class ExpiredNotices(BaseModel):
    """Billing URLs that were called too late to be booked."""

    count: int
    amount: Money


class UnknownClicks(BaseModel):
    """Clicks that were not billed because they came too late, or for no known impression."""

    count: int
    amount: Money = Field(description="What they would have cost, where that is known.")


class BudgetView(BaseModel):
    """How a budget is doing."""

    id: str
    status: Status
    status_detail: str
    mu: float = Field(description="The dual price of this budget.")
    planned_spend: float = Field(description="What the plan has spent, to within five minutes.")
    period: PeriodView
    total: TotalView
    limits: list[LimitView]


class AccountView(AccountSettings, BudgetView):
    """An account's settings, and how it is doing."""

    balance: Money | None = Field(description="`total_budget` minus all spend, where it is set.")


class CampaignView(CampaignSettings, BudgetView):
    """A campaign's settings, and how it is doing."""

    account_mu: float | None = Field(
        description="Bids are value * value_scale / (1 + mu + account_mu)."
    )
    value_scale: float | None = Field(description="1 for profit. Null until a first value is seen.")
    target_binds: bool = Field(description="The target, not the budget, is what limits the bids.")
    prediction_ratio: float = Field(
        description="Reported results over predicted ones, allowing for delay. 1 if none are."
    )
    plan: PlanInfo | None
    expired_notices: ExpiredNotices
    unknown_clicks: UnknownClicks
    bids_without_user: int = Field(description="Bids that no frequency cap could be applied to.")


def campaign_view(snapshot: Snapshot) -> CampaignView:
    account_mu = snapshot.account.terms.mu if snapshot.account else None
    return CampaignView.model_construct(
        **{name: getattr(snapshot.settings, name) for name in CampaignSettings.model_fields},
        **dict(_budget_view(snapshot)),
        account_mu=account_mu,
        value_scale=None if (scale := snapshot.terms.value_scale) == OPENING_SCALE else scale,
        target_binds="target_binds" in snapshot.fields,
        prediction_ratio=float(snapshot.fields.get("prediction_ratio", 1)),
        plan=snapshot.plan_info(),
        bids_without_user=snapshot.integer("bids_without_user"),
        expired_notices=ExpiredNotices(
            count=snapshot.integer("expired_notices"),
            amount=nanos_to_amount(snapshot.integer("expired_amount")),
        ),
        unknown_clicks=UnknownClicks(
            count=snapshot.integer("unknown_clicks"),
            amount=nanos_to_amount(snapshot.integer("unknown_click_amount")),
        ),
    )


def account_view(snapshot: Snapshot) -> AccountView:
    total = snapshot.settings.total_budget
    return AccountView.model_construct(
        balance=None if total is None else total - nanos_to_amount(snapshot.spent_nanos),
        **{name: getattr(snapshot.settings, name) for name in AccountSettings.model_fields},
        **dict(_budget_view(snapshot)),
    )


def _budget_view(snapshot: Snapshot) -> BudgetView:
    settings, allowance = snapshot.settings, snapshot.allowance
    balance, mu = snapshot.period_balance(settings, allowance), snapshot.terms.mu
    if snapshot.account:
        # The ledger stores the whole multiplier that this budget needs; the account's is part.
        mu = max(mu - snapshot.account.terms.mu, min(mu, 0.0))
    status, detail = status_of(snapshot)
    return BudgetView(
        id=snapshot.ref.id,
        status=status,
        status_detail=detail,
        mu=mu,
        planned_spend=planned_spend(
            snapshot.fields, snapshot.now_s, balance.budget_nanos / NANOS_PER_UNIT
        ),
        period=_period_view(snapshot, balance),
        limits=[_limit_view(snapshot, *budget) for budget in settings.budgets_nanos.items()],
        total=TotalView(
            spent=nanos_to_amount(snapshot.spent_nanos), held=nanos_to_amount(snapshot.held_nanos)
        ),
    )


def _period_view(snapshot: Snapshot, balance: PeriodBalance) -> PeriodView:
    settings = snapshot.settings
    start, end, has_budget = settings.start, settings.end, bool(settings.budgets_nanos)
    if settings.is_paced or not start:
        period = snapshot.allowance.period(settings)
        start, end = (
            datetime.fromtimestamp(s, settings.zone) for s in (period.start_s, period.end_s)
        )
    return PeriodView(
        start=start,
        end=end,
        budget=nanos_to_amount(balance.budget_nanos) if has_budget else None,
        spent=nanos_to_amount(balance.spent_nanos),
        held=nanos_to_amount(balance.held_nanos),
        remaining=nanos_to_amount(balance.remaining_nanos) if has_budget else None,
        overspent=nanos_to_amount(max(-snapshot.room_nanos(settings, snapshot.allowance), 0)),
        set_by=_set_by(snapshot, balance) if has_budget else None,
    )


def _limit_view(snapshot: Snapshot, name: BudgetName, budget_nanos: int) -> LimitView:
    window = window_of(name, snapshot.allowance.shown_day.ordinal)
    first, last = (None, None) if name == "total_budget" else map(date.fromordinal, window)
    budget, spent = map(nanos_to_amount, (budget_nanos, snapshot.spend.within(window)))
    return LimitView(setting=name, first_date=first, last_date=last, budget=budget, spent=spent)


def _set_by(snapshot: Snapshot, balance: PeriodBalance) -> BudgetName:
    allowance, budgets = snapshot.allowance, snapshot.settings.budgets_nanos
    if allowance.set_by and balance.budget_nanos == allowance.day_limit_nanos:
        return allowance.set_by
    if balance.budget_nanos == budgets.get("daily_budget"):
        return "daily_budget"
    day, spend = allowance.shown_day.ordinal, snapshot.spend
    longer: list[BudgetName] = [name for name in budgets if name != "daily_budget"]
    return min(
        longer, key=lambda n: budgets[n] - spend.within(window_of(n, day)), default="daily_budget"
    )
