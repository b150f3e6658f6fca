"""A bidder for an OpenRTB exchange: pacer picks the campaign and the bid for each impression.

    PACER_URL=http://localhost:8000 uvicorn examples.buy_on_an_exchange:app --port 9000

The exchange reports wins and losses straight to pacer, by the signed URLs in each bid.
"""

import os
from typing import Any

from fastapi import FastAPI, Response
from pydantic import BaseModel

from pacer_client import AsyncClient

# In place of your targeting and your model: what a thousand impressions are worth, by site.
VALUES_CPM = {
    "running.example": {"running-shoes": 6.0, "rain-jackets": 2.5},
    "weather.example": {"rain-jackets": 4.0},
}

pacer = AsyncClient(
    os.environ.get("PACER_URL", "http://localhost:8000"), api_key=os.environ.get("PACER_BID_KEY")
)
app = FastAPI()


class Impression(BaseModel):
    """One slot on offer."""

    id: str
    bidfloor: float = 0


class BidRequest(BaseModel):
    """The fields of OpenRTB's request that this bidder reads."""

    id: str
    imp: list[Impression]
    site: dict[str, Any] = {}
    user: dict[str, Any] = {}
    at: int = 2  # the auction's type: 1 is first price


@app.post("/bid", response_model=None)
async def bid(request: BidRequest) -> dict[str, Any] | Response:
    values_cpm = VALUES_CPM.get(request.site.get("domain", ""), {})
    candidates = [{"campaign_id": name, "value_cpm": value} for name, value in values_cpm.items()]
    bids = []
    for impression in request.imp:
        # There is no winner if no campaign can pay, or if pacer does not answer in time.
        for winner in await pacer.auction(
            f"{request.id}:{impression.id}",
            candidates,
            floor_cpm=impression.bidfloor,
            auction="first_price" if request.at == 1 else "second_price",
            user_id=request.user.get("id"),
            notice_urls=True,
        ):
            names = {"id": impression.id, "impid": impression.id, "cid": winner.campaign_id}
            bids.append(
                {**names, "price": winner.bid_cpm, "burl": winner.burl, "lurl": winner.lurl}
            )
    return {"id": request.id, "seatbid": [{"bid": bids}]} if bids else Response(status_code=204)
