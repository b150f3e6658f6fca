"""Exact money: every amount is a whole number of nano-units of its currency."""

import math
from decimal import Decimal

NANOS_PER_UNIT = 10**9
NANOS_PER_CPM = 10**6  # one impression at a CPM of 1

# Of one budget or correction. Sums of them are exact in a Decimal of the default 28 digits.
MAX_AMOUNT = 10**13
# One impression's price in nanos must stay exact in a double.
MAX_CPM = 10**9
MAX_CLICK_PRICE_NANOS = 2 * 10**15  # as in the ledger's money.lua


def amount_to_nanos(amount: Decimal) -> int:
    return round(amount.scaleb(9))


def nanos_to_amount(nanos: int) -> Decimal:
    return Decimal(nanos).scaleb(-9)


def nanos_to_text(nanos: int) -> str:
    """Exact, with no exponent and no zeros after the last digit that counts."""
    if nanos < 0:
        return "-" + nanos_to_text(-nanos)
    digits = str(nanos).zfill(10)
    return f"{digits[:-9]}.{digits[-9:]}".rstrip("0").rstrip(".")


def cpm_to_nanos(cpm: float) -> int:
    """The cost of one impression. Rounding undoes the binary error in a price such as 2.13."""
    return round(cpm * NANOS_PER_CPM)


# The twins of the ledger's cost.lua, to the nano.


def whole_nanos(nanos: float) -> int:
    """Rounds down, but not what is only a hair under a whole number in binary."""
    return math.floor(min(nanos * (1 + 1e-14), nanos + 0.5))


def cost_of(price: float, fee_rate: float, fee: float) -> int:
    """Of a win at that price, with a share of the price and a fixed amount as fees."""
    return int(price + math.floor(price * fee_rate + 0.5) + fee)


def price_for(cost: float, fee_rate: float, fee: float) -> int:
    """The highest price at which a win costs no more than that, or 0."""
    cost = whole_nanos(cost)
    price = math.floor((cost - fee) / (1 + fee_rate)) + 1
    while price > 0 and cost_of(price, fee_rate, fee) > cost:
        price -= 1
    return max(price, 0)
