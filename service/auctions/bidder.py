"""Answers bid requests."""

import math
from typing import Any, NamedTuple, cast
from zlib import crc32

from pacing_core.money import NANOS_PER_CPM, NANOS_PER_UNIT, cpm_to_nanos, whole_nanos
from pacing_core.pacing.outcomes import AuctionType
from service.auctions.messages import (
    BidReply,
    BidRequest,
    Candidate,
    Impression,
    Offer,
    SpendReport,
)
from service.auctions.notice_urls import Signer
from service.errors import Invalid, ServiceError
from service.ledger.call_records import (
    CAMPAIGNS_AUCTION,
    HOLD_REQUEST,
    NO_USER,
    REQUEST_EXTRAS,
    HoldReply,
    Ticket,
)
from service.ledger.holds import Ask, Holds
from service.ledger.records import impression_digest, user_digest
from service.ledger.statuses import BidStatus, ValueKind
from service.store.batcher import Deliver

REASONS: dict[int, Any] = {status.value: status.name.lower() for status in BidStatus}
NO_FIXED_PRICE = Invalid.field("floor_cpm", "is needed, and above 0, where auction is fixed_price")

_AUCTIONS = {None: CAMPAIGNS_AUCTION} | {type_.name.lower(): type_.value for type_ in AuctionType}
_NO_CLICK_RATE = Invalid.field("click_rate", "is needed, and above 0, where billing is click")
_VALUE_FIELDS = ("value_cpm", "value_cpc", "conversion_rate")
_LEAST_DEVICE_ID_CHARS = 16  # a shorter run of zeros may be a user's number


class Sale(NamedTuple):
    """What pacer's own auction has settled for a winner, in nanos."""

    bid: float
    price: float  # a deal pays its own, whatever this is
    click_price: float = 0  # fees included; 0 for the cost of `price` over the click rate
    to_beat: float = 0  # the least bid that would have won


_NO_SALE = Sale(0, 0)


class Bidder:
    """Turns a request into a hold, and the hold into a bid with its signed URLs."""

    def __init__(self, holds: Holds, signer: Signer) -> None:
        self.holds = holds
        self.signer = signer

    async def bid(self, requests: list[BidRequest], base_url: str, deliver: Deliver) -> None:
        unsigned: dict[int, HoldReply] = {}  # these wait for the signing key, and no other does

        def answer(place: int, held: HoldReply | ServiceError) -> None:
            if isinstance(held, ServiceError):
                deliver(place, held)
            elif held.status == BidStatus.NO_CLICK_RATE:
                deliver(place, _NO_CLICK_RATE)
            elif held.status == BidStatus.WRONG_VALUE:
                deliver(place, wrong_value(requests[place]))
            elif held.status:
                deliver(place, {"bid_cpm": None, "reason": REASONS[held.status]})
            elif not (held.click_rate or "notice_urls" in requests[place]):
                deliver(place, {"bid_cpm": held.bid / NANOS_PER_CPM, "mu": held.mu})
            elif requests[place].get("notice_urls") and not self.signer.is_ready_for(held.serial):
                unsigned[place] = held
            else:
                deliver(place, self._reply(requests[place], held, base_url))

        asks = []
        for place, request in enumerate(requests):
            if "auction" in request and lacks_its_price(request):
                deliver(place, NO_FIXED_PRICE)
            elif ("value_cpc" in request or "conversion_rate" in request) and is_misvalued(request):
                deliver(place, wrong_value(request))
            else:
                asks.append(Ask(place, request["campaign_id"], pack_request(request, request)))
        await self.holds.hold(asks, answer)
        if unsigned:
            await self.signer.get_ready_for(held.serial for held in unsigned.values())
            for place, held in unsigned.items():
                deliver(place, self._reply(requests[place], held, base_url))

    def _reply(self, request: BidRequest, held: HoldReply, base_url: str) -> BidReply:
        offer = self.offer(request, request, held, base_url)
        return cast(BidReply, {"bid_cpm": held.bid / NANOS_PER_CPM, "mu": held.mu, **offer})

    def offer(
        self, impression: Impression, candidate: Candidate, held: HoldReply, base_url: str
    ) -> Offer:
        """The signer must be ready."""
        offer: Offer = {}
        if held.click_rate:
            offer["price_per_click"] = held.click_price / NANOS_PER_UNIT
        if impression.get("notice_urls"):
            ticket = _ticket(held, capped_user(candidate["campaign_id"], impression))
            urls = self.signer.urls(base_url, candidate, impression["auction_id"], ticket)
            offer["burl"], offer["lurl"] = urls["billing"], urls["loss"]
            if held.click_rate:
                offer["click_url"] = urls["click"]
        return offer


def _ticket(held: HoldReply, user: bytes) -> Ticket:
    """With no `valid_until_ms` it books nothing: a test, or a win whose bid had no URLs."""
    return Ticket(
        held.bid,
        held.day,
        held.account_day,
        held.valid_until_ms,
        held.bid_at_ms,
        held.serial,
        held.click_rate,
        user,
        held.mu,
        held.priced_by,
        held.price,
        held.click_price,
        held.fee_rate,
        held.fee,
    )


def lacks_its_price(impression: Impression) -> bool:
    return impression.get("auction") == "fixed_price" and not impression.get("floor_cpm")


def value_nanos(candidate: Candidate) -> float:
    """Of one impression. A conversion rate counts as an amount: the conversions that it brings."""
    if (value_cpm := candidate.get("value_cpm")) is not None:
        return cpm_to_nanos(value_cpm)
    if (value_cpc := candidate.get("value_cpc")) is not None:
        # Not rounded, so that the click's price comes back exact, but never a hair under a nano.
        nanos = round(value_cpc * NANOS_PER_UNIT) * (candidate.get("click_rate") or 0)
        return max(nanos, whole_nanos(nanos))
    return (candidate.get("conversion_rate") or 0) * 1000 * NANOS_PER_CPM


def _values_given(candidate: Candidate) -> list[str]:
    return [name for name in _VALUE_FIELDS if candidate.get(name) is not None]


def is_misvalued(candidate: Candidate) -> bool:
    """Whatever its campaign. One with no value at all may be a deal."""
    given = _values_given(candidate)
    return len(given) > 1 or (given == ["value_cpc"] and candidate.get("click_rate") is None)


def wrong_value(candidate: Candidate, field: str | None = None) -> Invalid:
    """For one that `is_misvalued`, or that lacks the kind of value that its campaign needs."""
    given = _values_given(candidate)
    name, message = "value_cpm", "is needed, or conversion_rate where the objective is conversions"
    if len(given) > 1:
        name, message = given[1], f"should come in place of {given[0]}, not beside it"
    elif is_misvalued(candidate):
        name, message = "click_rate", "is needed with value_cpc"
    elif given == ["conversion_rate"]:
        message = "is needed in place of conversion_rate: the objective is not conversions"
    elif given:
        name = "conversion_rate"
        message = f"is needed in place of {given[0]}: the objective is conversions"
    if field:
        return Invalid.field(field, f"for campaign {candidate['campaign_id']!r}, {name} {message}")
    return Invalid.field(name, message)


def pack_request(impression: Impression, candidate: Candidate, sale: Sale | None = None) -> bytes:
    """A HoldRequest, and its RequestExtras if it needs any."""
    floor_cpm, hold_s = impression.get("floor_cpm"), impression.get("hold_seconds")
    segment, value_cpm, extras = impression.get("segment"), candidate.get("value_cpm"), b""
    if sale or value_cpm is None or "click_rate" in candidate or "user_id" in impression:
        extras = _pack_extras(impression, candidate, sale or _NO_SALE)
    head = HOLD_REQUEST.struct.pack(
        impression_digest(impression["auction_id"], candidate.get("ad_id")),
        len(extras),
        impression.get("test") or False,
        impression.get("notice_urls") or False,
        AuctionType.SECOND_PRICE if sale else _AUCTIONS[impression.get("auction")],
        value_nanos(candidate) if value_cpm is None else cpm_to_nanos(value_cpm),
        sale.price if sale else cpm_to_nanos(floor_cpm) if floor_cpm else 0,
        math.ceil(hold_s * 1000) if hold_s else 0,
        crc32(segment.encode()) or 1 if segment else 0,
    )
    return head + extras


def _pack_extras(impression: Impression, candidate: Candidate, sale: Sale) -> bytes:
    kind = ValueKind.AMOUNT
    if candidate.get("value_cpm") is None and candidate.get("value_cpc") is None:
        kind = ValueKind.NONE if candidate.get("conversion_rate") is None else ValueKind.RATE
    user = capped_user(candidate["campaign_id"], impression)
    return REQUEST_EXTRAS.struct.pack(
        kind, candidate.get("click_rate") or 0, user, sale.bid, sale.click_price, sale.to_beat
    )


def user_of(message: Impression | SpendReport) -> str | None:
    """A device that may not be tracked has an id of all zeros."""
    user_id = message.get("user_id")
    if not user_id or (len(user_id) >= _LEAST_DEVICE_ID_CHARS and not user_id.strip("0-")):
        return None
    return user_id


def capped_user(campaign_id: str, message: Impression | SpendReport) -> bytes:
    user_id = user_of(message)
    return user_digest(campaign_id, user_id) if user_id else NO_USER
