"""Why the budget of the period now running is what it is."""

from datetime import timedelta

from service.budgets.views import CampaignView
from service.http.status.words import money


def budget_note(view: CampaignView) -> str:
    period = view.period
    if period.budget is None:
        return "It has no budget, and only groups its campaigns."
    if view.is_wallet:
        return "It is a wallet: its campaigns stop when it is empty, and credits top it up."
    limit = next(limit for limit in view.limits if limit.setting == period.set_by)
    name = f"the {limit.setting.replace('_', ' ')} of {money(limit.budget, view.currency)}"
    if not view.is_paced_by_day:
        return f"The whole flight is paced as one period, to {name}."
    day = (
        "Today's"
        if view.status not in ("not_started", "ended")
        else f"On {period.start:%-d %b} its"
    )
    start = f"{day} {money(period.budget)} is"
    if limit.setting == "daily_budget":
        if period.budget == limit.budget:
            return f"{day} budget is {name}."
        return f"{start} the share of {name} for the hours since it started."
    left = money(max(float(limit.budget - limit.spent + period.spent), 0))
    last_dates = [limit.last_date] if limit.last_date else []
    if view.end:
        last_dates.append((view.end - timedelta(milliseconds=1)).astimezone(view.zone).date())
    days = (min(last_dates) - period.start.date()).days + 1 if last_dates else 1
    if days <= 1:
        note = f"{start} all that is left of {name}."
    else:
        by = "expected traffic" if view.plan else "their active hours"
        note = (
            f"{start} a share of {name}. The {left} that was left has to last {days:,} days, to "
            f"{min(last_dates):%-d %b %Y}, and is shared among them by {by}."
        )
    if view.daily_budget is not None and view.daily_budget > period.budget:
        note += f" The daily budget of {money(view.daily_budget)} is only an upper limit."
    return note
