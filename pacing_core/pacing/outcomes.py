"""What became of each bid request: all that a policy learns from."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from pacing_core.pacing.levels import Floats, Mask

MAX_SEGMENTS = 32  # named ones, numbered from 1; 0 is the campaign as a whole


class OutcomeType(IntEnum):
    """How a bid request ended."""

    WON = 0
    LOST = 1
    EXPIRED = 2  # no notice came within the hold
    NO_BID = 3  # asked within active hours, but throttled, under the floor or out of money
    LATE = 4  # a win whose bid is forgotten: only its price is known, and its time is the notice's
    UNTESTED = 5  # the bid was not sent, or lost for a cause other than its price
    CONVERTED = 6  # no request, but a conversion: it has only a value and perhaps a delay


class AuctionType(IntEnum):
    """How one request's auction sets the price. In lower case the names are the API's."""

    SECOND_PRICE = 0
    FIRST_PRICE = 1
    FIXED_PRICE = 2


# The ledger writes these very bytes, so the layout is part of the stored format. NaN is unknown.
OUTCOME = np.dtype(
    [
        ("bid_at_s", "<f8"),
        ("value_cpm", "<f4"),
        ("bid_cpm", "<f4"),
        ("mu", "<f4"),  # in force at the bid, the account's included
        ("price_cpm", "<f4"),  # paid on a win; on a loss, the clearing price
        ("min_to_win_cpm", "<f4"),
        ("type", "u1"),
        ("segment", "u1"),
        ("auction", "u1"),
        ("delay_s", "<f4"),  # from the bid to its notice or expiry
        ("value_scale", "<f4"),  # by which `value_cpm` has been multiplied
        ("weight", "<f4"),  # how many requests it stands for: above 1 only in a sample of losses
    ]
)

Outcomes = NDArray[np.void]  # of dtype OUTCOME, in the order they became known


def is_type(outcomes: Outcomes, first: OutcomeType, *others: OutcomeType) -> Mask:
    matches: Mask = outcomes["type"] == first.value
    for other in others:
        matches |= outcomes["type"] == other.value
    return matches


def requests_and_bids(outcomes: Outcomes) -> tuple[Floats, Floats]:
    """How many of each an outcome stands for in reports."""
    is_request = ~is_type(outcomes, OutcomeType.LATE, OutcomeType.CONVERTED)
    requests = outcomes["weight"] * is_request
    return requests, requests * ~is_type(outcomes, OutcomeType.NO_BID)


def amounts(outcomes: Outcomes, name: str) -> Floats:
    """A column, with 0 for unknown."""
    return np.fmin(np.fmax(outcomes[name].astype(np.float64), 0), 1e12)


def is_auction(outcomes: Outcomes, auction: AuctionType) -> Mask:
    matches: Mask = outcomes["auction"] == auction.value
    return matches
