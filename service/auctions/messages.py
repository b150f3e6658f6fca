"""The bodies of bids, auctions and reports. Typed dicts, which validate faster than models."""

from itertools import combinations
from typing import Annotated, Any, Literal, NotRequired

from pydantic import ConfigDict, Field, StrictBool, StrictInt, WithJsonSchema, with_config
from typing_extensions import TypedDict

from service.budgets.settings import Timestamp
from service.fields import WHOLE, Cpc, Cpm, Currency, HoldSeconds, SignedAmount, number_up_to

CampaignId = Annotated[str, Field(min_length=1, max_length=128)]
AuctionId = Annotated[str, Field(min_length=1, max_length=256)]
AdId = Annotated[str, Field(max_length=128, description="A product or creative. Empty means none.")]
UserId = Annotated[
    str, Field(max_length=256, description="For frequency caps. Empty or all zeros means no user.")
]
Booked = Annotated[str, Field(description="What this report booked, as an exact decimal.")]
IsTest = Annotated[StrictBool | None, Field(description="Test traffic: book nothing.")]
Rate = Annotated[
    float, number_up_to(1), WithJsonSchema({"type": "number", "minimum": 0, "maximum": 1})
]
Reason = Literal[
    "paused",
    "not_started",
    "ended",
    "outside_daypart",
    "budget_exhausted",
    "account_budget_exhausted",
    "account_inactive",
    "throttled",
    "below_floor",
    "no_value",
    "already_settled",
    "frequency_capped",
    "error",
]

MOST_CANDIDATES, MOST_SLOTS = 500, 20
Slots = Annotated[StrictInt, Field(ge=1, le=MOST_SLOTS), WHOLE]


class Impression(TypedDict):
    """What a bid and an auction say about the impression on offer."""

    auction_id: AuctionId
    floor_cpm: NotRequired[Cpm | None]
    auction: NotRequired[
        Annotated[
            Literal["second_price", "first_price", "fixed_price"] | None,
            Field(description="In place of the campaign's. A fixed price is the floor."),
        ]
    ]
    hold_seconds: NotRequired[HoldSeconds | None]
    segment: NotRequired[
        Annotated[
            str | None,
            Field(max_length=128, description="First price: a placement with its own win curve."),
        ]
    ]
    user_id: NotRequired[UserId | None]
    notice_urls: NotRequired[Annotated[StrictBool | None, Field(description="Return signed URLs.")]]
    test: NotRequired[
        Annotated[StrictBool | None, Field(description="Price it, but hold and book nothing.")]
    ]


def _having(*names: str) -> dict[str, Any]:
    return {"required": [*names], "properties": {n: {"not": {"type": "null"}} for n in names}}


# A deal's requests need no value, so the schema can only forbid a second one.
_ONE_VALUE: dict[str, Any] = {
    "not": {
        "anyOf": [
            _having(*pair)
            for pair in combinations(("value_cpm", "value_cpc", "conversion_rate"), 2)
        ]
    },
    "if": _having("value_cpc"),
    "then": _having("click_rate"),
}


@with_config(ConfigDict(extra="forbid", json_schema_extra=_ONE_VALUE))
class Candidate(TypedDict):
    """A campaign, and what the impression is worth to it."""

    campaign_id: CampaignId
    ad_id: NotRequired[AdId | None]
    value_cpm: NotRequired[Cpm | None]
    value_cpc: NotRequired[
        Annotated[
            Cpc | None,
            Field(description="What a click is worth. With `click_rate`, in place of `value_cpm`."),
        ]
    ]
    conversion_rate: NotRequired[
        Annotated[
            Rate | None,
            Field(description="Per impression. In place of `value_cpm`, for `conversions`."),
        ]
    ]
    click_rate: NotRequired[
        Annotated[Rate | None, Field(description="Needed where billing is by the click.")]
    ]


@with_config(ConfigDict(extra="forbid", json_schema_extra=_ONE_VALUE))
class BidRequest(Candidate, Impression):
    """Asks what one campaign should bid."""


@with_config(ConfigDict(extra="forbid"))
class AuctionRequest(Impression):
    """Asks which campaigns should get an impression."""

    candidates: Annotated[list[Candidate], Field(max_length=MOST_CANDIDATES)]
    clearing: NotRequired[
        Annotated[
            Literal["exchange", "second_price", "first_price"] | None,
            Field(description="By default `exchange`: the winner's bid goes on to one."),
        ]
    ]
    slots: NotRequired[Annotated[Slots | None, Field(description="By default 1.")]]
    slots_per_account: NotRequired[
        Annotated[
            Slots | None,
            Field(description="The most winners of one account, or of one campaign that has none."),
        ]
    ]
    currency: NotRequired[
        Annotated[
            Currency | None, Field(description="By default the one that most candidates have.")
        ]
    ]
    floor_cpc: NotRequired[Annotated[Cpc | None, Field(description="No click is sold for less.")]]
    price_step: NotRequired[
        Annotated[Cpc | None, Field(description="A price per click is a multiple of this.")]
    ]
    explain: NotRequired[Annotated[StrictBool | None, Field(description="Return `losers`.")]]


@with_config(ConfigDict(extra="forbid"))
class ClickReport(TypedDict):
    """A click on an impression that the campaign won."""

    campaign_id: CampaignId
    auction_id: AuctionId
    ad_id: NotRequired[AdId | None]
    test: NotRequired[IsTest]


@with_config(ConfigDict(extra="forbid"))
class ConversionReport(TypedDict):
    """A conversion that the campaign's impressions brought."""

    campaign_id: CampaignId
    conversion_id: AuctionId
    value: NotRequired[
        Annotated[SignedAmount | None, Field(description="Below 0, a refund: no conversion.")]
    ]
    test: NotRequired[IsTest]
    auction_at: NotRequired[
        Annotated[Timestamp | None, Field(description="When its impression was bought.")]
    ]


_A_WIN_IS_NO_LOSS: dict[str, Any] = {
    "if": {"properties": {"won": {"const": True}}},
    "then": {
        "properties": {
            "sent": {"not": {"const": False}},
            "loss_code": {"enum": [0, None]},
        },
    },
}


@with_config(ConfigDict(extra="forbid", json_schema_extra=_A_WIN_IS_NO_LOSS))
class SpendReport(TypedDict):
    """How an auction ended."""

    campaign_id: CampaignId
    auction_id: AuctionId
    ad_id: NotRequired[AdId | None]
    won: StrictBool
    price_cpm: NotRequired[
        Annotated[
            Cpm | None,
            Field(description="Needed unless pacer set it. On a loss, the clearing price."),
        ]
    ]
    user_id: NotRequired[
        Annotated[UserId | None, Field(description="The bid's, in case pacer has forgotten it.")]
    ]
    click_rate: NotRequired[
        Annotated[Rate | None, Field(description="The bid's, in case pacer has forgotten it.")]
    ]
    min_to_win_cpm: NotRequired[Cpm | None]
    sent: NotRequired[
        Annotated[
            StrictBool | None, Field(description="False if the bid never reached the exchange.")
        ]
    ]
    loss_code: NotRequired[
        Annotated[StrictInt | None, Field(ge=0, description="OpenRTB's loss reason."), WHOLE]
    ]
    test: NotRequired[IsTest]


class ItemError(TypedDict):
    """What a batch's item would have got alone."""

    status: int
    detail: Any


class Offer(TypedDict):
    """What comes with a bid, where it applies."""

    price_per_click: NotRequired[float]
    burl: NotRequired[str]
    lurl: NotRequired[str]
    click_url: NotRequired[str]


class BidReply(Offer):
    """A bid, or why there is none."""

    bid_cpm: float | None
    mu: NotRequired[float]
    reason: NotRequired[Reason]
    error: NotRequired[ItemError]


class Winner(Offer):
    """A candidate that has a slot, and money held for it."""

    campaign_id: str
    ad_id: NotRequired[str]
    bid_cpm: float
    mu: float
    price_cpm: NotRequired[float]


class Loser(TypedDict):
    """A candidate that has no slot."""

    campaign_id: str
    ad_id: NotRequired[str]
    reason: (
        Reason
        | Literal[
            "outbid",
            "unknown_campaign",
            "unavailable",
            "no_click_rate",
            "wrong_value",
            "wrong_currency",
        ]
    )


class AuctionReply(TypedDict):
    """The winners, best first."""

    winners: list[Winner]
    losers: NotRequired[list[Loser]]


class ClickReply(TypedDict):
    """What became of a click."""

    status: Literal["booked", "duplicate", "unbilled", "unknown", "ignored", "error"]
    amount: NotRequired[Booked]
    error: NotRequired[ItemError]


class ConversionReply(TypedDict):
    """What became of a conversion."""

    status: Literal["counted", "duplicate", "ignored", "error"]
    error: NotRequired[ItemError]


class SpendReply(TypedDict):
    """What became of a report."""

    status: Literal["booked", "released", "duplicate", "late", "unbilled", "ignored", "error"]
    amount: NotRequired[Booked]
    error: NotRequired[ItemError]
