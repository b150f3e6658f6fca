"""Every record that the ledger stores. Scripts get them as `require('records.<class>')`.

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
    Letters,
    Price,
    Single,
    TimeMs,
    Whole,
)

TERMS_FIELD = "bid_terms"
ALL_DAYS = (0, 2**32 - 1)  # the window of a total budget
NO_LIMIT = 10**24  # the ceiling of a budget that has no limits


def digest_of(name: str) -> bytes:
    """Stands for an id in Redis: short, of one length, and unique among 10^12 ids."""
    return blake2b(name.encode(), digest_size=12).digest()


def impression_digest(auction_id: str, ad_id: str | None) -> bytes:
    """A campaign's ads share the first four bytes, so they are throttled together."""
    digest = digest_of(auction_id)
    if not ad_id:
        return digest
    return digest[:4] + blake2b(digest + ad_id.encode(), digest_size=8).digest()


def user_digest(campaign_id: str, user_id: str) -> bytes:
    """Is no auction's digest, and differs by campaign, so that a user cannot be followed."""
    return blake2b(f"{campaign_id} {user_id}".encode(), digest_size=12, person=b"user").digest()


class Terms(NamedTuple):
    """What the last step committed for the ledger to bid by."""

    valid_until_ms: Double
    # The next pacing step is due at the first of these three.
    step_at_ms: Double
    step_at_day_spent: Double
    step_at_outcome_bytes: Double
    max_bid: Double  # a price, so without fees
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
    currency: Letters
    contract: Double = 0  # the price of each win, in a deal
    fee_rate: Double = 0  # a share of each win's price
    fee: Double = 0  # of each win
    max_click_price: Double = math.inf
    draw_factor: Whole = 1  # odd and under 2^21: makes a throttle's draws this campaign's own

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
    click_ceiling: Balance  # as `ceiling`, but by the user's own limits only
    # Where the last request needed more than there was: how much, and what came of that.
    needed: Double = 0
    needed_for_click: Flag = False
    was_refused: Flag = False  # or else its bid was cut

    @property
    def left(self) -> int:
        """The most that one more hold may take."""
        return self.ceiling - self.spent - self.held

    @property
    def click_room(self) -> int:
        """The most that one click may cost."""
        return self.click_ceiling - self.spent - self.held + self.held_for_clicks


class Limit(NamedTuple):
    """The most that a budget may spend and hold in a window of days, such as today or ever."""

    first_day: Day
    last_day: Day
    amount: Balance
    is_share: Flag = False  # the day's share of a longer budget, which stops bids but no click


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
    """An impression, from its bid on. Its Extras follow, unless they would say nothing."""

    stage: Byte  # an ImpressionStage
    bid: Price  # 0 where it was forgotten before it was reported
    mu: Single
    held: Price
    value_cpm: Single
    bid_at_ms: TimeMs
    hold_ms: Whole
    segment: Byte
    auction: Byte
    # What is held counts against each limit whose window has the payer's day.
    day: Day
    account_day: Day
    has_urls: Flag


class Extras(NamedTuple):
    """What only some impressions have. Zeros at the end are not stored, so the rarest come last."""

    value_scale: Single
    priced_by: Byte  # a PricedBy
    awaits_price: Flag  # it was counted before any notice gave its price
    price: Price  # as quoted, reported or assumed
    to_beat: Single  # the least bid that would have won its sale
    click_rate: Double
    click_price: Price  # as quoted; an exchange's price may lower what is billed
    user: Digest
    fee_rate: Double
    fee: Price
    click_day: Day  # of a click that came before its price
    click_account_day: Day


class Cap(NamedTuple):
    """A limit on one user's impressions."""

    impressions: Whole
    window_ms: Double


class Seen(NamedTuple):
    """An impression that a user has had, or may yet get. A user's record is a stage, then these."""

    at_ms: TimeMs  # of an open bid, when its hold ends
    is_open: Flag


class Win(NamedTuple):
    """The start of a Hold: all that is kept of a plain win, so that a repeat gets the same bid."""

    stage: Byte
    bid: Price
    mu: Single


class Remembered(NamedTuple):
    """When a field of the ledger can be forgotten."""

    field: Digest
    forget_at_ms: TimeMs


class Lapsed(NamedTuple):
    """As Remembered, for one bid that is not known to have won."""

    field: Digest
    forget_at_ms: TimeMs
    bid_at_ms: TimeMs


class Forgotten(NamedTuple):
    """The Terms that priced the last bid to be forgotten. There is one for each way of billing."""

    bills_clicks: Flag
    contract: Double
    fee_rate: Double
    fee: Double
    max_click_price: Double
    urls_valid_until_ms: Double


TERMS, TODAY, LIMIT = Layout(Terms), Layout(Today), Layout(Limit)
TURN, CAP = Layout(Turn), Layout(Cap)
