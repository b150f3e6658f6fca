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
    WRONG_VALUE = 14  # not of the ValueKind that the campaign needs


class ObjectiveCode(IntEnum):
    """What a campaign buys the most of."""

    PROFIT = 0
    VALUE = 1
    CONVERSIONS = 2


class ValueKind(IntEnum):
    """How a request says what its impression is worth."""

    AMOUNT = 0
    RATE = 1  # of conversions, as the nanos of that amount
    NONE = 2


class PricedBy(IntEnum):
    """Who sets the price of a win."""

    EXCHANGE = 0
    SALE = 1  # pacer's own auction
    DEAL = 2  # the campaign's contract


class SpendStatus(IntEnum):
    """What became of a notice."""

    BOOKED = 0
    RELEASED = 1
    DUPLICATE = 2
    LATE = 3
    EXPIRED = 4  # a signed URL past its time
    UNBILLED = 5  # a deal's late win, beyond its budget
    NO_PRICE = 6  # a win that neither the report nor pacer has priced


class ClickStatus(IntEnum):
    """What became of a click."""

    BOOKED = 0
    DUPLICATE = 1
    UNBILLED = 2
    UNKNOWN = 3
    NOT_BY_CLICK = 4  # to the caller it is unknown, but no money is lost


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
    MISQUOTED = 4  # not what its sale had quoted, which is booked instead


class Obstacle(IntEnum):
    """Nothing was done: the worker must put something right, then ask again."""

    MISSING = 100
    STALE = 101  # the campaign needs a step
    ACCOUNT_STALE = 102
    OTHER_CAMPAIGN = 103  # the bid was, or may have been, made by a deleted campaign of this id


class ImpressionStage(IntEnum):
    """The first byte of an impression's record. lua/life.lua moves it on."""

    HELD = 5  # an open bid
    LAPSED = 6  # lost or expired, and kept in case it has won after all
    WON = 1  # billed by the impression
    SHOWN = 7  # won, and awaiting its click
    CLICKED = 3
    UNBILLED = 8  # clicked, when the budget could not pay
    USER = 4  # no impression, but what a capped user has Seen
    FORMAT_2_HELD = 0
    FORMAT_2_SHOWN = 2


class IfUnknown(IntEnum):
    """What to do with a report of an auction that the ledger does not know."""

    ASK_DELETED = 0  # as SETTLE, unless a deleted campaign of this id may know it
    REFUSE = 1
    SETTLE = 2
