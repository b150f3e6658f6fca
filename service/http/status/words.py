"""Amounts, times and needs, as the page's sentences give them."""

from datetime import datetime
from typing import SupportsFloat

from service.budgets.settings import CampaignSettings


def money(amount: SupportsFloat, currency: str = "") -> str:
    number = float(amount)
    digits = f"{number:.2g}" if 1e-4 <= abs(number) < 0.1 else f"{number:,.2f}"
    return f"{digits} {currency}".strip()


def duration(seconds: float) -> str:
    for unit, unit_s in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{seconds:.0f} seconds"


def moment(at: datetime, with_year: bool = False) -> str:
    return f"{at:%H:%M on %-d %b}" + (f" {at.year}" if with_year else "")


def needs(settings: CampaignSettings) -> list[str]:
    """The fields without which a request for this campaign is refused."""
    wanted = {
        "value_cpm": settings.objective != "conversions" and settings.contract_cpm is None,
        "conversion_rate": settings.objective == "conversions",
        "click_rate": settings.billing == "click",
    }
    return [name for name, is_needed in wanted.items() if is_needed]
