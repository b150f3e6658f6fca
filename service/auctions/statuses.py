"""The ledger's answers, numbered as in store/lua/hold.lua and settle.lua.

In lower case the names are what the API and the metrics say.
"""

from enum import IntEnum


class BidStatus(IntEnum):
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


class SpendStatus(IntEnum):
    BOOKED = 0
    RELEASED = 1
    DUPLICATE = 2
    LATE = 3
    EXPIRED = 4  # a signed URL past its time
    LEDGER_FULL = 5


class OddPrice(IntEnum):
    OVER_BID = 1
    CAPPED = 2
    ESTIMATED = 3


class Obstacle(IntEnum):
    """Nothing was done: the worker must put something right, then ask again."""

    MISSING = 100
    STALE = 101
    ACCOUNT_STALE = 102
