"""What share of a campaign's requests is sold at first price."""

from dataclasses import dataclass

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.outcomes import (
    AuctionType,
    Outcomes,
    OutcomeType,
    amounts,
    is_auction,
    is_type,
)

_MEMORY_REQUESTS = 20_000


@dataclass
class AuctionMix:
    """A request may name another auction than its campaign's own."""

    is_first_price: bool = False  # the campaign's own
    other_share: float = 0.0  # of recent requests: priced the other way
    requests: float = 0.0  # that this share rests on

    def observe(self, outcomes: Outcomes, inputs: PacingInputs) -> None:
        own = inputs.auction == "first_price"
        is_bid = is_type(outcomes, OutcomeType.WON, OutcomeType.LOST, OutcomeType.EXPIRED)
        weight = amounts(outcomes, "weight") * is_bid
        if own != self.is_first_price:
            self.is_first_price, self.other_share, self.requests = own, 0.0, 0.0
        elif weight.any():
            total = self.requests + float(weight.sum())
            other = weight @ (is_auction(outcomes, AuctionType.FIRST_PRICE) != own)
            self.other_share = float(self.other_share * self.requests + other) / total
            self.requests = min(total, _MEMORY_REQUESTS)

    @property
    def first_price_share(self) -> float:
        return 1 - self.other_share if self.is_first_price else self.other_share

    @property
    def shades(self) -> bool:
        """Whether first-price requests are to be expected."""
        return bool(self.is_first_price) or self.other_share > 1e-12
