"""Answers bid requests."""

import math
from typing import Any, cast
from zlib import crc32

from pacing_core.money import MAX_CLICK_PRICE_NANOS, NANOS_PER_CPM, NANOS_PER_UNIT, cpm_to_nanos
from pacing_core.pacing.outcomes import AuctionType
from service.auctions.messages import (
    BidReply,
    BidRequest,
    Candidate,
    Impression,
    Offer,
    has_one_value,
)
from service.auctions.notice_urls import Claim, Signer
from service.errors import Invalid, ServiceError
from service.ledger.holds import Ask, Holds
from service.ledger.records import (
    CAMPAIGNS_AUCTION,
    EXTRAS,
    HOLD_REQUEST,
    NO_USER,
    Extras,
    HoldReply,
    Ticket,
    digest_of,
    user_digest,
)
from service.ledger.statuses import BidStatus
from service.store.batcher import Deliver

REASONS: dict[int, Any] = {status.value: status.name.lower() for status in BidStatus}
NO_FIXED_PRICE = Invalid.field("floor_cpm", "is needed, and above 0, where auction is fixed_price")

_AUCTIONS = {None: CAMPAIGNS_AUCTION} | {type_.name.lower(): type_.value for type_ in AuctionType}
_NO_EXTRAS = EXTRAS.pack(Extras())
_NO_CLICK_RATE = Invalid.field("click_rate", "is needed, and above 0, where billing is click")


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
            elif not (held.by_click or "notice_urls" in requests[place]):
                deliver(place, {"bid_cpm": held.bid / NANOS_PER_CPM, "mu": held.mu})
            elif requests[place].get("notice_urls") and not self.signer.is_ready_for(held.serial):
                unsigned[place] = held
            else:
                deliver(place, self._reply(requests[place], held, base_url))

        asks = []
        for place, request in enumerate(requests):
            if "auction" in request and lacks_its_price(request):
                deliver(place, NO_FIXED_PRICE)
            elif not has_one_value(request):
                deliver(place, wrong_value(request))
            else:
                asks.append(Ask(place, request["campaign_id"], pack_request(request, request)))
        await self.holds.hold(asks, answer)
        if unsigned:
            await self.signer.get_ready_for(held.serial for held in unsigned.values())
            for place, held in unsigned.items():
                deliver(place, self._reply(requests[place], held, base_url))

    def _reply(self, request: BidRequest, held: HoldReply, base_url: str) -> BidReply:
        offer = self.offer(request, request, held, held.bid, base_url)
        return cast(BidReply, {"bid_cpm": held.bid / NANOS_PER_CPM, "mu": held.mu, **offer})

    def offer(
        self,
        impression: Impression,
        candidate: Candidate,
        held: HoldReply,
        most: float,
        base_url: str,
    ) -> Offer:
        """`most` is what the impression may cost, in nanos. The signer must be ready."""
        offer: Offer = {}
        click_rate = (candidate.get("click_rate") or 0) * held.by_click
        if click_rate:
            click_nanos = min(math.floor(most / click_rate), MAX_CLICK_PRICE_NANOS)
            offer["price_per_click"] = click_nanos / NANOS_PER_UNIT
        if impression.get("notice_urls"):
            ticket = Ticket()  # books nothing: a test, or an auction that is settled already
            if held.valid_until_ms:
                ticket = Ticket(
                    most,
                    held.day,
                    held.account_day,
                    held.valid_until_ms,
                    held.bid_at_ms,
                    held.serial,
                    click_rate,
                    _user(impression, candidate),
                )
            claim = Claim(candidate["campaign_id"], digest_of(impression["auction_id"]), ticket)
            offer["burl"], offer["lurl"] = self.signer.urls(base_url, claim, "billing", "loss")
            if click_rate:
                (offer["click_url"],) = self.signer.urls(base_url, claim, "click")
        return offer


def lacks_its_price(impression: Impression) -> bool:
    return impression.get("auction") == "fixed_price" and not impression.get("floor_cpm")


def _rate_nanos(candidate: Candidate) -> float:
    """A conversion rate counts as a CPM: the conversions of a thousand impressions."""
    return (candidate.get("conversion_rate") or 0) * 1000 * NANOS_PER_CPM


def wrong_value(candidate: Candidate, field: str | None = None) -> Invalid:
    """For one that has both kinds of value, neither, or the wrong one for its campaign."""
    has_value, has_rate = (
        candidate.get(name) is not None for name in ("value_cpm", "conversion_rate")
    )
    name, message = "value_cpm", "is needed, or conversion_rate where the objective is conversions"
    if has_value and has_rate:
        name, message = "conversion_rate", "should come in place of value_cpm, not beside it"
    elif has_value:
        name, message = (
            "conversion_rate",
            "is needed in place of value_cpm: the objective is conversions",
        )
    elif has_rate:
        message = "is needed in place of conversion_rate: the objective is not conversions"
    if field:
        return Invalid.field(field, f"for campaign {candidate['campaign_id']!r}, {name} {message}")
    return Invalid.field(name, message)


def pack_request(
    impression: Impression, candidate: Candidate, sale_bid: float = 0, sale_price: float = 0
) -> bytes:
    """A HoldRequest and its Extras. In a sale, our own auction has set the bid and the price."""
    floor_cpm, hold_s = impression.get("floor_cpm"), impression.get("hold_seconds")
    segment, extras = impression.get("segment"), _NO_EXTRAS
    value_cpm = candidate.get("value_cpm")
    if sale_bid or value_cpm is None or "click_rate" in candidate or "user_id" in impression:
        click_rate, user = candidate.get("click_rate") or 0, _user(impression, candidate)
        extras = EXTRAS.struct.pack(sale_bid, click_rate, user, value_cpm is None, 1)
    head = HOLD_REQUEST.struct.pack(
        digest_of(impression["auction_id"]),
        impression.get("test", False),
        AuctionType.SECOND_PRICE if sale_bid else _AUCTIONS[impression.get("auction")],
        _rate_nanos(candidate) if value_cpm is None else cpm_to_nanos(value_cpm),
        sale_price if sale_bid else cpm_to_nanos(floor_cpm) if floor_cpm else 0,
        math.ceil(hold_s * 1000) if hold_s else 0,
        crc32(segment.encode()) or 1 if segment else 0,
        extras is not _NO_EXTRAS,
    )
    return head + extras


def _user(impression: Impression, candidate: Candidate) -> bytes:
    user_id = impression.get("user_id")
    return user_digest(candidate["campaign_id"], user_id) if user_id else NO_USER
