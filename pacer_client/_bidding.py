"""Asking for bids. It is tried once, since the auction will not wait."""

import logging
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, Literal, TypedDict, Unpack

from ._replies import Bid, Winner, answer, batch_answer, describe, from_reply, item_refusal
from ._steps import Outcome, Request, Settings, Steps, as_json, given

_log = logging.getLogger("pacer_client")
_UNREACHABLE = Bid(bid_cpm=None, reason="unreachable")

Cpm = float | Decimal


class AuctionOptions(TypedDict, total=False):
    """The optional fields that describe an auction."""

    floor_cpm: Cpm | None
    hold_seconds: float | None
    segment: str | None
    auction: Literal["second_price", "first_price", "fixed_price"] | None
    user_id: str | None
    notice_urls: bool
    test: bool


class BidOptions(AuctionOptions, total=False):
    """The optional fields of a bid."""

    value_cpc: Cpm | None
    click_rate: float | None
    conversion_rate: float | None
    ad_id: str | None


class ClearingOptions(AuctionOptions, total=False):
    """The optional fields of an auction among campaigns."""

    clearing: Literal["exchange", "second_price", "first_price"] | None
    slots: int | None
    slots_per_account: int | None
    currency: str | None
    floor_cpc: Cpm | None
    price_step: Cpm | None


def bid(
    self: Settings,
    campaign_id: str,
    auction_id: str,
    value_cpm: Cpm | None = None,
    **options: Unpack[BidOptions],
) -> Steps[Bid]:
    """Asks once. If pacer does not answer in time, the reason for no bid is "unreachable"."""
    body = {"campaign_id": campaign_id, "auction_id": auction_id, "value_cpm": value_cpm, **options}
    outcome = yield Request("POST", "/v1/bid", self._bid_timeout_s, as_json(given(body)))
    if (reply := answer(outcome, "bid_cpm")) is None:
        _warn_unreachable(outcome)
        return _UNREACHABLE
    return from_reply(Bid, reply)


def bid_batch(self: Settings, bids: Iterable[Mapping[str, Any]]) -> Steps[list[Bid]]:
    """Each item holds the arguments of `bid`. One that is turned down has the reason "refused"."""
    items = [given(item) for item in bids]
    if not items:
        return []
    outcome = yield Request("POST", "/v1/bid/batch", self._bid_timeout_s, as_json(items))
    if (replies := batch_answer(outcome, "bid_cpm", len(items))) is None:
        _warn_unreachable(outcome)
        return [_UNREACHABLE] * len(items)
    return list(map(_batch_bid, replies))


def auction(
    self: Settings,
    auction_id: str,
    candidates: Iterable[Mapping[str, Any]],
    **options: Unpack[ClearingOptions],
) -> Steps[list[Winner]]:
    """The winners, best first. There are none if pacer does not answer in time."""
    body = {"auction_id": auction_id, "candidates": list(map(given, candidates)), **options}
    if not body["candidates"]:
        return []
    outcome = yield Request("POST", "/v1/auction", self._bid_timeout_s, as_json(given(body)))
    if (reply := answer(outcome, "winners")) is None:
        _warn_unreachable(outcome)
        return []
    return [from_reply(Winner, winner) for winner in reply["winners"]]


def _batch_bid(reply: dict[str, Any]) -> Bid:
    if refusal := item_refusal(reply):
        return Bid(bid_cpm=None, reason="refused", error=refusal)
    return _UNREACHABLE if reply.get("error") else from_reply(Bid, reply)


def _warn_unreachable(outcome: Outcome) -> None:
    _log.warning("no bid, pacer is unreachable: %s", describe(outcome))
