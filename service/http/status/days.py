"""Earlier days as a file for a spreadsheet."""

from decimal import Decimal

from service.budgets.invoices import SpendByDay
from service.budgets.report_csv import exact_csv


def days_csv(report: SpendByDay) -> str:
    """Every figure of each day. No cell holds a user's text, so none can be taken for a formula."""
    rows = [
        dict(day)
        | {"win_rate": _rounded(min(day.wins / day.bids, 1) if day.bids else None)}
        | {"cpm": _rounded(day.cpm), "cpc": _rounded(day.cpc), "currency": report.currency}
        for day in report.days
    ]
    return exact_csv(list(rows[0]) if rows else ["date"], rows)


def _rounded(ratio: float | None) -> Decimal | None:
    return None if ratio is None else round(Decimal(ratio), 6)
