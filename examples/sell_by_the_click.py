"""A shop's sponsored products: sellers prepay, pacer prices each click and bills it once.

    PACER_URL=http://localhost:8000 uvicorn examples.sell_by_the_click:app --port 9000

Each seller is an account with a `total_budget`, which is a wallet. Its campaigns have `billing:
click`. A real shop would let only the seller and its payment provider reach /sellers.
"""

import os
import uuid
from collections import defaultdict
from decimal import Decimal
from typing import Any, NamedTuple

from fastapi import BackgroundTasks, FastAPI, HTTPException
from fastapi.responses import RedirectResponse

from pacer_client import AsyncClient


class Product(NamedTuple):
    """One of the products that a campaign advertises."""

    campaign_id: str
    keyword: str
    worth_per_click: float
    click_rate: float  # in place of your model's prediction


PRODUCTS = {
    "steel-kettle": Product("anns-kitchen", "kettle", 0.90, 0.02),
    "copper-kettle": Product("anns-kitchen", "kettle", 0.80, 0.02),
    "glass-kettle": Product("bobs-glass", "kettle", 0.50, 0.03),
}

pacer = AsyncClient(
    os.environ.get("PACER_URL", "http://localhost:8000"), api_key=os.environ.get("PACER_API_KEY")
)
app = FastAPI()


@app.get("/sponsored")
async def sponsored(
    keyword: str, later: BackgroundTasks, user: str | None = None
) -> list[dict[str, str | None]]:
    auction_id = uuid.uuid4().hex
    candidates = [
        {
            "campaign_id": product.campaign_id,
            "ad_id": name,
            "value_cpc": product.worth_per_click,
            "click_rate": product.click_rate,
        }
        for name, product in PRODUCTS.items()
        if product.keyword == keyword
    ]
    winners = await pacer.auction(
        auction_id,
        candidates,
        clearing="second_price",
        slots=2,
        slots_per_account=1,
        floor_cpc=0.10,
        price_step=0.01,
        user_id=user,
    )
    for winner in winners:
        # This counts the impression. Only a click books money.
        later.add_task(pacer.spend, winner.campaign_id, auction_id, won=True, ad_id=winner.ad_id)
    return [{"product": w.ad_id, "link": f"/go/{w.ad_id}/{auction_id}"} for w in winners]


@app.get("/go/{product}/{auction_id}")
async def go(product: str, auction_id: str, later: BackgroundTasks) -> RedirectResponse:
    """The shopper does not wait for pacer. A second click, or a made-up link, bills nothing."""
    if product not in PRODUCTS:
        raise HTTPException(404, "no such product")
    later.add_task(pacer.click, PRODUCTS[product].campaign_id, auction_id, ad_id=product)
    return RedirectResponse(f"https://shop.example/{product}")


@app.put("/sellers/{seller}/payments/{payment_id}", status_code=204)
async def top_up(seller: str, payment_id: str, amount: Decimal) -> None:
    """A payment provider may tell of one payment twice. It counts once."""
    await pacer.credit_account(seller, payment_id, amount)


class Books:
    """In place of your database, which would store charges and `after` in one transaction."""

    def __init__(self) -> None:
        self.after: str | None = None
        self.charges: dict[str, dict[str, Any]] = defaultdict(dict)  # by seller, then by id

    async def catch_up(self) -> None:
        while (page := await pacer.charges(self.after, reader="shop"))["charges"]:
            for charge in page["charges"]:
                self.charges[charge["account"]][charge["id"]] = charge
            self.after = page["next"]


books = Books()


@app.get("/sellers/{seller}")
async def statement(seller: str) -> dict[str, Any]:
    """The wallet's balance, and what each click has cost."""
    await books.catch_up()
    lines = [
        {"time": charge["time"], "product": charge["ad_id"], "amount": charge["amount"]}
        for charge in books.charges[seller].values()
    ]
    return {"balance": (await pacer.get_account(seller))["balance"], "lines": lines}
