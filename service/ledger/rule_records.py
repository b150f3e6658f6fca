"""What look.lua and tell.lua answer. Amounts are nanos, and nothing here is stored."""

from typing import NamedTuple

from service.ledger.layout import Byte, Double, Flag, Layout, Single, Whole


class Rule(NamedTuple):
    """What a worker needs in order to rank a campaign in an auction."""

    status: Byte  # a BidStatus or an Obstacle
    takes_rates: Flag = False  # its values are conversion rates
    bills_clicks: Flag = False
    has_caps: Flag = False
    currency: Whole = 0  # its three letters, as a number
    draw_factor: Whole = 1
    hold_ms: Whole = 0
    mu: Single = 0  # with the account's
    value_scale: Single = 1
    participation: Single = 1
    max_bid: Double = 0
    max_click_price: Double = 0
    contract: Double = 0
    fee_rate: Double = 0
    fee: Double = 0
    account: Double = 0  # its account's serial plus 1, or 0
    valid_until_ms: Double = 0
    step_at_ms: Double = 0
    left: Double = 0  # the least of any payer, for an impression or for a click
    now_ms: Double = 0

    def with_fees(self, price: float) -> float:
        """Not rounded, unlike `cost_of`, so that a click's price comes out exact."""
        return price * (1 + self.fee_rate) + self.fee

    def without_fees(self, cost: float) -> float:
        return (cost - self.fee) / (1 + self.fee_rate)


class Told(NamedTuple):
    """Answers losers' evidence."""

    status: Byte  # always 0: nothing is worth a second try


RULE, TOLD = Layout(Rule), Layout(Told)
