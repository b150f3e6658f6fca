"""Answers bid requests."""

import math
from zlib import crc32

from pacing_core.money import NANOS_PER_CPM, cpm_to_nanos
from service.auctions.messages import BidReply, BidRequest
from service.auctions.notice_urls import Claim, Signer
from service.errors import ServiceError
from service.ledger.holds import Ask, Holds
from service.ledger.records import (
    CAMPAIGNS_AUCTION,
    EXTRAS,
    HOLD_REQUEST,
    Extras,
    HoldReply,
    Ticket,
    digest_of,
)
from service.ledger.statuses import BidStatus
from service.store.batcher import Deliver

_NO_EXTRAS = EXTRAS.pack(Extras())
_REASONS = {status.value: status.name.lower() for status in BidStatus}


class Bidder:
    """Turns a request into a hold, and the hold into a bid with its signed URLs."""

    def __init__(self, holds: Holds, signer: Signer) -> None:
        self._holds = holds
        self._signer = signer

    async def bid(self, requests: list[BidRequest], base_url: str, deliver: Deliver) -> None:
        unsigned: dict[int, HoldReply] = {}  # these wait for the signing key, and no other does

        def answer(place: int, held: HoldReply | ServiceError) -> None:
            if isinstance(held, ServiceError):
                deliver(place, held)
            elif held.status:
                deliver(place, {"bid_cpm": None, "reason": _REASONS[held.status]})
            elif not requests[place].get("notice_urls"):
                deliver(place, {"bid_cpm": held.bid / NANOS_PER_CPM, "mu": held.mu})
            elif self._signer.is_ready_for(held.serial):
                deliver(place, self._with_urls(requests[place], held, base_url))
            else:
                unsigned[place] = held

        asks = [Ask(place, r["campaign_id"], _pack(r)) for place, r in enumerate(requests)]
        await self._holds.hold(asks, answer)
        if unsigned:
            await self._signer.get_ready_for(held.serial for held in unsigned.values())
            for place, held in unsigned.items():
                deliver(place, self._with_urls(requests[place], held, base_url))

    def _with_urls(self, request: BidRequest, held: HoldReply, base_url: str) -> BidReply:
        ticket = Ticket()  # books nothing: a test, or an auction that is settled already
        if held.valid_until_ms:
            ticket = Ticket(
                held.bid,
                held.day,
                held.account_day,
                held.valid_until_ms,
                held.bid_at_ms,
                held.serial,
            )
        claim = Claim(request["campaign_id"], digest_of(request["auction_id"]), ticket)
        burl, lurl = self._signer.urls(base_url, claim, "billing", "loss")
        return {"bid_cpm": held.bid / NANOS_PER_CPM, "mu": held.mu, "burl": burl, "lurl": lurl}


def _pack(request: BidRequest) -> bytes:
    """A HoldRequest."""
    floor_cpm, hold_s = request.get("floor_cpm"), request.get("hold_seconds")
    segment = request.get("segment")
    return (
        HOLD_REQUEST.struct.pack(
            digest_of(request["auction_id"]),
            request.get("test", False),
            CAMPAIGNS_AUCTION,
            cpm_to_nanos(request["value_cpm"]),
            cpm_to_nanos(floor_cpm) if floor_cpm else 0,
            math.ceil(hold_s * 1000) if hold_s else 0,
            crc32(segment.encode()) or 1 if segment else 0,
            False,
        )
        + _NO_EXTRAS
    )
