"""The bodies of the bid and spend routes. Typed dicts, which validate faster than models."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field, StrictBool, with_config
from typing_extensions import TypedDict

from service.fields import Cpm, HoldSeconds

CampaignId = Annotated[str, Field(min_length=1, max_length=128)]
AuctionId = Annotated[str, Field(min_length=1, max_length=256)]


@with_config(ConfigDict(extra="forbid"))
class BidRequest(TypedDict):
    campaign_id: CampaignId
    auction_id: AuctionId
    value_cpm: Cpm
    floor_cpm: NotRequired[Cpm | None]
    hold_seconds: NotRequired[HoldSeconds | None]
    segment: NotRequired[
        Annotated[
            str | None,
            Field(max_length=128, description="First price: a placement with its own win curve."),
        ]
    ]
    notice_urls: NotRequired[Annotated[StrictBool, Field(description="Return `burl` and `lurl`.")]]
    test: NotRequired[
        Annotated[StrictBool, Field(description="Price it, but hold and book nothing.")]
    ]


_A_WIN_HAS_A_PRICE: dict[str, Any] = {
    "if": {"properties": {"won": {"const": True}}},
    "then": {"required": ["price_cpm"], "properties": {"price_cpm": {"not": {"type": "null"}}}},
}


@with_config(ConfigDict(extra="forbid", json_schema_extra=_A_WIN_HAS_A_PRICE))
class SpendReport(TypedDict):
    campaign_id: CampaignId
    auction_id: AuctionId
    won: StrictBool
    price_cpm: NotRequired[
        Annotated[Cpm | None, Field(description="Needed on a win. On a loss, the clearing price.")]
    ]
    min_to_win_cpm: NotRequired[Cpm | None]
    test: NotRequired[Annotated[StrictBool, Field(description="Test traffic: book nothing.")]]


class ItemError(TypedDict):
    """What a batch's item would have got alone."""

    status: int
    detail: Any


class BidReply(TypedDict):
    bid_cpm: float | None
    mu: NotRequired[float]
    reason: NotRequired[str]
    burl: NotRequired[str]
    lurl: NotRequired[str]
    error: NotRequired[ItemError]


class SpendReply(TypedDict):
    status: Literal["booked", "released", "duplicate", "late", "ignored", "error"]
    error: NotRequired[ItemError]
