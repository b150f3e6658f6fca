"""What bids and notices send to the ledger, and what it answers. Amounts are nanos.

None is stored, but a signed URL carries a Ticket, so a change to that is a new format version.
"""

from typing import NamedTuple

from service.ledger.layout import Byte, Day, Digest, Double, Flag, Layout, Short, Single, Whole

UNKNOWN_PRICE = -1
NO_USER = bytes(12)
CAMPAIGNS_AUCTION = 255  # in place of an AuctionType


class HoldRequest(NamedTuple):
    """Asks for a bid."""

    id: Digest
    more_bytes: Short  # of its RequestExtras, if it has any
    test: Flag
    has_urls: Flag
    auction: Byte
    value: Double
    floor: Double  # or the price, where that is fixed or is a sale's
    hold_ms: Whole  # 0 for the campaign's
    segment_hash: Whole  # 0 for none


class RequestExtras(NamedTuple):
    """What only some requests have."""

    value_kind: Byte  # a ValueKind
    click_rate: Double
    user: Digest
    # Where pacer's own auction has set the price. See bidder.Sale.
    sale_bid: Double
    click_price: Double
    to_beat: Double


class HoldReply(NamedTuple):
    """A bid and its terms, or why there is none. From `day` on it is 0 unless a notice can book."""

    status: Byte  # a BidStatus or an Obstacle
    bid: Double
    mu: Single
    priced_by: Byte
    price: Double  # where pacer has set it
    click_rate: Double  # 0 unless it is billed by the click
    click_price: Double
    fee_rate: Double
    fee: Double
    day: Day
    account_day: Day
    valid_until_ms: Double
    bid_at_ms: Double
    serial: Double


class Room(NamedTuple):
    """Whether a candidate could take a slot at the floor, and what it has to pay with."""

    status: Byte  # a BidStatus or an Obstacle
    left: Double
    account_left: Double  # infinite where there is no account
    click_room: Double
    account_click_room: Double
    places: Double  # how many more impressions the user may get
    is_known: Flag  # it is held or won already, so asking for its hold is a repeat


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
    # Not in a URL of format 2.
    mu: Single = 0
    priced_by: Byte = 0
    price: Double = 0
    click_price: Double = 0
    fee_rate: Double = 0
    fee: Double = 0


class Notice(NamedTuple):
    """Tells how an auction ended. Its two ids follow as text, and then perhaps a Ticket."""

    id: Digest
    more_bytes: Short
    outcome: Byte  # an OutcomeType
    price: Double
    min_to_win: Double
    if_unknown: Byte  # an IfUnknown
    is_signed: Flag  # else a Ticket has only what the report said of its click rate and user
    auction_id_bytes: Short
    ad_id_bytes: Short


class NoticeReply(NamedTuple):
    """What was done about a notice."""

    status: Byte  # a SpendStatus or an Obstacle
    odd_price: Byte  # an OddPrice
    amount: Double  # what it booked


REQUEST_EXTRAS, ROOM = Layout(RequestExtras), Layout(Room)
HOLD_REQUEST, HOLD_REPLY = Layout(HoldRequest), Layout(HoldReply)
TICKET, NOTICE, NOTICE_REPLY = Layout(Ticket), Layout(Notice), Layout(NoticeReply)
