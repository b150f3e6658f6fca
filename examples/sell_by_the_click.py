"""A shop's sponsored listings: pacer ranks the campaigns, prices each click and bills it once.

    PACER_URL=http://localhost:8000 uvicorn examples.sell_by_the_click:app --port 9000

The campaigns have `billing: click`.
"""

import os
import uuid
from typing import NamedTuple

from fastapi import BackgroundTasks, FastAPI, HTTPException
from fastapi.responses import RedirectResponse

from pacer_client import AsyncClient


class Listing(NamedTuple):
    """What one campaign advertises."""

    keyword: str
    page: str
    worth_per_click: float
    click_rate: float  # in place of your model's prediction


LISTINGS = {
    "steel-kettle": Listing("kettle", "https://shop.example/steel-kettle", 0.80, 0.02),
    "glass-kettle": Listing("kettle", "https://shop.example/glass-kettle", 0.50, 0.02),
}
FLOOR_CPM = 1.0

pacer = AsyncClient(
    os.environ.get("PACER_URL", "http://localhost:8000"), api_key=os.environ.get("PACER_BID_KEY")
)
app = FastAPI()


@app.get("/sponsored")
async def sponsored(
    keyword: str, later: BackgroundTasks, user: str | None = None
) -> list[dict[str, str]]:
    auction_id = uuid.uuid4().hex
    candidates = [
        {
            "campaign_id": name,
            "value_cpm": 1000 * listing.worth_per_click * listing.click_rate,
            "click_rate": listing.click_rate,
        }
        for name, listing in LISTINGS.items()
        if listing.keyword == keyword
    ]
    winners = await pacer.auction(
        auction_id, candidates, clearing="second_price", floor_cpm=FLOOR_CPM, user_id=user
    )
    for winner in winners:
        # This counts the impression. Only a click books money.
        later.add_task(
            pacer.spend, winner.campaign_id, auction_id, won=True, price_cpm=winner.price_cpm
        )
    return [
        {"listing": w.campaign_id, "link": f"/go/{w.campaign_id}/{auction_id}"} for w in winners
    ]


@app.get("/go/{campaign_id}/{auction_id}")
async def go(campaign_id: str, auction_id: str, later: BackgroundTasks) -> RedirectResponse:
    """The shopper does not wait for pacer. A second click, or a made-up link, bills nothing."""
    if campaign_id not in LISTINGS:
        raise HTTPException(404, "no such listing")
    later.add_task(pacer.click, campaign_id, auction_id)
    return RedirectResponse(LISTINGS[campaign_id].page)
