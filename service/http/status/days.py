"""Earlier days as a file for a spreadsheet."""

from decimal import Decimal

from service.budgets.invoices import SpendByDay, exact_csv


def days_csv(report: SpendByDay) -> str:
    """Every figure of each day. No cell holds a user's text, so none can be taken for a formula."""
    rows = [
        {**dict(day), "win_rate": _ratio(day.wins, day.bids), "currency": report.currency}
        | {"cpm": _ratio(1000 * day.spent, day.wins)}
        for day in report.days
    ]
    return exact_csv(list(rows[0]) if rows else ["date"], rows)


def _ratio(part: Decimal | int, whole: int) -> Decimal | None:
    return round(Decimal(part) / whole, 6) if whole else None
