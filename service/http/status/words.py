"""Amounts and lengths of time, as the page's sentences give them."""

from typing import SupportsFloat


def money(amount: SupportsFloat, currency: str = "") -> str:
    number = float(amount)
    digits = f"{number:.2g}" if 1e-4 <= abs(number) < 0.1 else f"{number:,.2f}"
    return f"{digits} {currency}".strip()


def duration(seconds: float) -> str:
    for unit, unit_s in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{seconds:.0f} seconds"
