"""The ledger's codes. Scripts name them after `require('codes.<class>')`.

In lower case the names of statuses are what the API and the metrics say.
"""

from enum import IntEnum


class BidStatus(IntEnum):
    """What became of a bid request."""

    PLACED = 0
    PAUSED = 1
    NOT_STARTED = 2
    ENDED = 3
    OUTSIDE_DAYPART = 4
    BUDGET_EXHAUSTED = 5
    ACCOUNT_BUDGET_EXHAUSTED = 6
    ACCOUNT_INACTIVE = 7
    THROTTLED = 8
    BELOW_FLOOR = 9
    NO_VALUE = 10
    ALREADY_SETTLED = 11
    FREQUENCY_CAPPED = 12
    NO_CLICK_RATE = 13
    WRONG_VALUE = 14  # a value in place of a conversion rate, or the reverse


class ObjectiveCode(IntEnum):
    """What a campaign buys the most of."""

    PROFIT = 0
    VALUE = 1
    CONVERSIONS = 2


class SpendStatus(IntEnum):
    """What became of a notice."""

    BOOKED = 0
    RELEASED = 1
    DUPLICATE = 2
    LATE = 3
    EXPIRED = 4  # a signed URL past its time


class ClickStatus(IntEnum):
    """What became of a click."""

    BOOKED = 0
    DUPLICATE = 1
    UNBILLED = 2
    UNKNOWN = 3


class ChargeType(IntEnum):
    """What an entry of the journal is for."""

    IMPRESSION = 0
    CLICK = 1
    CORRECTION = 2


class OddPrice(IntEnum):
    """Why a win's price deserves a look."""

    NONE = 0
    OVER_BID = 1
    CAPPED = 2
    ESTIMATED = 3


class Obstacle(IntEnum):
    """Nothing was done: the worker must put something right, then ask again."""

    MISSING = 100
    STALE = 101  # the campaign needs a step
    ACCOUNT_STALE = 102
    OTHER_CAMPAIGN = 103  # the bid was, or may have been, made by a deleted campaign of this id


class AuctionStage(IntEnum):
    """The first byte of an auction's record, which tells its layout."""

    HELD = 0  # a Hold
    WON = 1  # a Win
    SHOWN = 2  # a Hold that was won and awaits its click
    CLICKED = 3  # a Win
    USER = 4  # no auction, but a user's Impressions


class IfUnknown(IntEnum):
    """What to do with a report of an auction that the ledger does not know."""

    ASK_DELETED = 0  # as SETTLE, unless a deleted campaign of this id may know it
    REFUSE = 1
    SETTLE = 2
