"""Earlier days as a file for a spreadsheet."""

import csv
import io
from decimal import Decimal

from service.budgets.invoices import SpendByDay


def days_csv(report: SpendByDay) -> str:
    """Every figure of each day. No cell holds a user's text, so none can be taken for a formula."""
    rows = [
        {**dict(day), "win_rate": _ratio(day.wins, day.bids), "currency": report.currency}
        | {"cpm": _ratio(1000 * day.spent, day.wins)}
        for day in report.days
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0] if rows else ["date"])
    for row in rows:
        writer.writerow(f"{n.normalize():f}" if isinstance(n, Decimal) else n for n in row.values())
    return text.getvalue()


def _ratio(part: Decimal | int, whole: int) -> Decimal | None:
    return round(Decimal(part) / whole, 6) if whole else None
