"""Every record that the ledger stores or is sent. Scripts get them as `require('records.<class>')`.

Amounts are nanos of the currency. A change to a stored record is a new format version.
"""

import math
from hashlib import blake2b
from typing import NamedTuple

from service.ledger.layout import (
    Balance,
    Byte,
    Day,
    Digest,
    Double,
    Flag,
    Layout,
    Packed,
    Price,
    Single,
    TimeMs,
    Whole,
)

TERMS_FIELD = "terms"
ALL_DAYS = (0, 2**32 - 1)  # the window of a total budget
UNKNOWN_PRICE = -1
NO_USER = bytes(12)
CAMPAIGNS_AUCTION = 255  # in place of an AuctionType


def digest_of(name: str) -> bytes:
    """Stands for an id in Redis: short, of one length, and unique among 10^12 ids."""
    return blake2b(name.encode(), digest_size=12).digest()


def user_digest(campaign_id: str, user_id: str) -> bytes:
    """Is no auction's digest, and differs by campaign, so that a user cannot be followed."""
    return blake2b(f"{campaign_id} {user_id}".encode(), digest_size=12, person=b"user").digest()


# Stored


class Terms(NamedTuple):
    """What the last step committed for the ledger to bid by."""

    valid_until_ms: Double
    # The next pacing step is due at the first of these three.
    step_at_ms: Double
    step_at_day_spent: Double
    step_at_outcome_bytes: Double
    max_bid: Double
    hold_ms: Whole
    mu: Single
    participation: Single
    hold_share: Single
    auction: Byte  # an AuctionType
    bills_clicks: Flag
    has_caps: Flag
    closed: Byte  # a BidStatus, or 0 while open
    objective: Byte  # an ObjectiveCode
    value_scale: Single  # multiplies each value, unless the objective is profit

    def is_stale(self, now_ms: float) -> bool:
        """Whether no bid can be made until a step has run."""
        return now_ms >= self.valid_until_ms or not -1 < self.mu < math.inf


class Today(NamedTuple):
    """The part of a ledger that every bid changes."""

    day: Day
    ceiling: Balance  # the most that today may spend and hold: what the tightest limit leaves it
    spent: Balance
    held: Balance
    held_for_clicks: Balance  # of `held`: no promise, so a click may use it
    open_bids: Double
    wins: Double
    next_expiry_ms: Double
    urls_valid_until_ms: Double  # of all bids so far
    serial: Double  # tells it from deleted campaigns of the same id


class Limit(NamedTuple):
    """The most that a budget may spend and hold in a window of days, such as today or ever."""

    first_day: Day
    last_day: Day
    amount: Balance


class Turn(NamedTuple):
    """What follows when the terms run out, at a midnight or a daypart's edge, say.

    Its day's Limits and its allowance come after it.
    """

    valid_until_ms: Double
    closed: Byte
    day: Day
    limits_bytes: Whole
    allowance_bytes: Whole
    is_share: Flag = False  # its day's limit was worked out from what had been spent


class Hold(NamedTuple):
    """A bid that awaits its notice, or an impression that awaits its click."""

    stage: Byte  # an AuctionStage
    bid: Price
    mu: Single
    held: Price
    value_cpm: Single
    bid_at_ms: TimeMs
    hold_ms: Whole
    segment: Byte
    auction: Byte
    reservations: Packed  # one for each budget that would pay
    extras: Packed  # none, or one


class Reservation(NamedTuple):
    """Names the limits that a hold took from one budget: those whose window has this day."""

    day: Day


class Extras(NamedTuple):
    """What only some bids have. A HoldRequest is followed by one."""

    sale_bid: Double = 0  # where pacer's own auction has set the price, the bid that won it
    click_rate: Double = 0
    user: Digest = NO_USER
    is_rate: Flag = False  # the value is a conversion rate, as the nanos of that amount
    value_scale: Single = 1  # of the terms, once the bid is made


class Cap(NamedTuple):
    """A limit on one user's impressions."""

    impressions: Whole
    window_ms: Double


class Impression(NamedTuple):
    """One that a user has had, or may yet get. A user's record is a stage and then these."""

    at_ms: TimeMs  # of an open bid, when its hold ends
    is_open: Flag


class Win(NamedTuple):
    """What is kept of a Hold once it is booked, so that asking again gets the same bid."""

    stage: Byte
    bid: Price
    mu: Single


class Remembered(NamedTuple):
    """When a field of the ledger can be forgotten."""

    field: Digest
    forget_at_ms: TimeMs


# Sent and answered


class HoldRequest(NamedTuple):
    """Asks for a bid."""

    id: Digest
    test: Flag
    auction: Byte
    value: Double
    floor: Double  # or the price, where that is fixed or is a sale's
    hold_ms: Whole  # 0 for the campaign's
    segment_hash: Whole  # 0 for none
    has_extras: Flag


class HoldReply(NamedTuple):
    """A bid, or why there is none. The fields after `by_click` are 0 unless money is held."""

    status: Byte  # a BidStatus or an Obstacle
    bid: Double
    mu: Single
    by_click: Flag
    day: Day
    account_day: Day
    valid_until_ms: Double
    bid_at_ms: Double
    serial: Double


class CurrentRule(NamedTuple):
    """What a worker needs in order to rank a campaign in an auction."""

    status: Byte  # a BidStatus or an Obstacle
    mu: Single  # with the account's
    max_bid: Double
    left: Double  # for the campaign and its account
    participation: Single
    bills_clicks: Flag
    has_caps: Flag
    now_ms: Double
    step_at_ms: Double
    objective: Byte
    value_scale: Single


class Ticket(NamedTuple):
    """What a signed URL says about its bid, for when the hold has gone."""

    bid: Double = 0
    day: Day = 0
    account_day: Day = 0
    valid_until_ms: Double = 0
    bid_at_ms: Double = 0  # 0 in a URL of format 1
    serial: Double = 0
    click_rate: Double = 0
    user: Digest = NO_USER


class Notice(NamedTuple):
    """Tells how an auction ended. A Ticket follows it."""

    id: Digest
    outcome: Byte  # an OutcomeType
    price: Double
    min_to_win: Double
    if_unknown: Byte  # an IfUnknown
    is_signed: Flag  # else the Ticket says nothing


class NoticeReply(NamedTuple):
    """What was done about a notice."""

    status: Byte  # a SpendStatus or an Obstacle
    odd_price: Byte  # an OddPrice


TERMS, TODAY, LIMIT = Layout(Terms), Layout(Today), Layout(Limit)
TURN = Layout(Turn)
EXTRAS, CAP, CURRENT_RULE = Layout(Extras), Layout(Cap), Layout(CurrentRule)
HOLD_REQUEST, HOLD_REPLY = Layout(HoldRequest), Layout(HoldReply)
TICKET, NOTICE, NOTICE_REPLY = Layout(Ticket), Layout(Notice), Layout(NoticeReply)
