"""What `/docs` fills its requests with. Left to itself it would set every field, at random."""

from datetime import UTC, datetime
from typing import Any

_ID = "example"  # for each id in a path

_GUIDE = """Every example works as it comes, on a campaign, an account or an allocator called
`example`. PUT that first, then bid, then report the win. Its spend is real, and DELETE removes it.

A click is billed only if you give the campaign `"billing": "click"` and the bid a `click_rate`. A
forecast comes a few minutes after the first win. A trace needs a file of yours, and a notice the
token of a signed URL."""


def _bodies() -> dict[str, Any]:
    """By operation id."""
    bid = {"campaign_id": _ID, "auction_id": "auction-1", "value_cpm": 5}
    win = {"campaign_id": _ID, "auction_id": "auction-1", "won": True, "price_cpm": 2}
    click = {"campaign_id": _ID, "auction_id": "auction-1"}
    conversion = {"campaign_id": _ID, "conversion_id": "order-1", "value": 30}
    another = {"auction_id": "auction-2"}
    return {
        "campaigns_put": {"name": "An example", "daily_budget": 100, "total_budget": 3000},
        "campaigns_patch": {"daily_budget": 150},
        "campaigns_batch": [{"id": f"{_ID}-2", "put": {"daily_budget": 50}}],
        "campaigns_credit": {"amount": 50},
        "campaigns_book_correction": {"date": f"{datetime.now(UTC):%Y-%m-%d}", "amount": 0.25},
        "accounts_put": {"name": "An example of a wallet", "total_budget": 500},
        "accounts_patch": {"name": "A wallet with a new name"},
        "accounts_batch": [{"id": f"{_ID}-2", "put": {"monthly_budget": 900}}],
        "accounts_credit": {"amount": 50},
        "allocators_put": {"capacities": {"news": 1000, "sport": 500}, "horizon": 10_000},
        "allocate": {
            "allocator_id": _ID,
            "request_id": "request-1",
            "options": [{"id": "news", "reward": 1, "uses": {"news": 1}}],
        },
        "auction": {
            "auction_id": "auction-3",
            "floor_cpm": 1,
            "candidates": [{"campaign_id": _ID, "value_cpm": 5}],
        },
        "bid": bid,
        "bid_batch": [bid | another],
        "spend": win,
        "spend_batch": [win | another],
        "click": click,
        "click_batch": [click | another],
        "conversion": conversion,
        "conversion_batch": [conversion | {"conversion_id": "order-2"}],
    }


def add_examples(schema: dict[str, Any]) -> None:
    """Call it each time that the schema is served, since a correction's date is today."""
    schema["info"]["description"], bodies = _GUIDE, _bodies()
    for operation in (each for path in schema["paths"].values() for each in path.values()):
        if (name := operation["operationId"]) in bodies:
            operation["requestBody"]["content"]["application/json"]["example"] = bodies[name]
        for parameter in operation.get("parameters", ()):
            if parameter["in"] == "path" and parameter["name"].endswith("id"):
                parameter["example"] = _ID
