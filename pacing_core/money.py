"""Exact money: every amount is a whole number of nano-units of its currency."""

from decimal import Decimal

NANOS_PER_UNIT = 10**9
NANOS_PER_CPM = 10**6  # one impression at a CPM of 1

# Of one budget or correction. Sums of them are exact in a Decimal of the default 28 digits.
MAX_AMOUNT = 10**13
# One impression's price in nanos must stay exact in a double.
MAX_CPM = 10**9
MAX_CLICK_PRICE_NANOS = 2 * 10**15  # as in the ledger's click.lua


def amount_to_nanos(amount: Decimal) -> int:
    return round(amount.scaleb(9))


def nanos_to_amount(nanos: int) -> Decimal:
    return Decimal(nanos).scaleb(-9)


def cpm_to_nanos(cpm: float) -> int:
    """The cost of one impression. Rounding undoes the binary error in a price such as 2.13."""
    return round(cpm * NANOS_PER_CPM)
