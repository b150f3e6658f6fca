"""Auctions, clicks and frequency caps, while Redis's replies are cut and a worker is killed."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from loadtest.caller import Caller
from loadtest.drills.proxy import CuttingProxy
from loadtest.drills.traffic import Traffic, Verdict
from loadtest.servers import Valkey, expect, pacer, wait_for, workers_of

CAP, USERS, SELLERS = 2, 30, 6
SMALL_BUDGET = Decimal("0.5")  # a few clicks
_CAMPAIGNS = {"clicks-small": str(SMALL_BUDGET), "clicks-0": "1000", "clicks-1": "1000"}


class _Sale(NamedTuple):
    """An impression that was sold and clicked."""

    campaign_id: str
    user: int
    price: Decimal


def sell_clicks(folder: Path, wins: int) -> Verdict:
    """Each request is repeated until it is answered, and then once more."""
    with (
        Valkey(folder) as redis,
        CuttingProxy(redis.port) as proxy,
        pacer(folder, "--redis-url", proxy.url) as service,
        Traffic(service.port, wins) as traffic,
        Caller(service.port) as admin,
        ThreadPoolExecutor(SELLERS) as pool,
    ):
        caps = [{"impressions": CAP, "hours": 1}]
        for name, budget in _CAMPAIGNS.items():
            body = {"daily_budget": 1000, "total_budget": budget, "billing": "click"}
            admin.insist(
                "PUT", f"/v1/campaigns/{name}", body | {"delivery": "asap", "frequency_caps": caps}
            )
        proxy.cut_after, proxy.cuts_left = b"clicks-", 12
        selling = [pool.submit(_sell, service.port, seller) for seller in range(SELLERS)]
        wait_for("the cuts", lambda: proxy.cuts_left <= 0)
        for worker in workers_of(service):
            worker.kill()
        sales = [sale for seller in selling for sale in seller.result()]

        most = max(Counter((sale.campaign_id, sale.user) for sale in sales).values())
        expect(most == CAP, f"a user had {most} impressions of a campaign capped at {CAP}")
        for name, budget in _CAMPAIGNS.items():
            days = admin.insist("GET", f"/v1/campaigns/{name}/spend")["days"]
            spent, unbilled, shown = (
                sum(day[n] for day in days) for n in ("spent", "unbilled", "wins")
            )
            prices = [sale.price for sale in sales if sale.campaign_id == name]
            expect(shown == len(prices), f"{name} won {len(prices)} times, and booked {shown}")
            expect(spent + unbilled == sum(prices), f"{name} has {spent} and {unbilled} unbilled")
            expect(0 < spent <= Decimal(budget), f"{name} spent {spent} of {budget}")
        traffic.flow()
        return traffic.reconcile()


def _sell(port: int, seller: int) -> list[_Sale]:
    chance, sales = random.Random(seller), []
    with Caller(port) as caller:
        for user in range(USERS):
            for visit in range(2):
                candidates = [
                    {"campaign_id": name, "value_cpm": chance.randint(1, 9), "click_rate": 0.0625}
                    for name in _CAMPAIGNS
                ]
                names = {"auction_id": f"{seller}-{user}-{visit}"}
                auction = names | {
                    "candidates": candidates,
                    "clearing": "first_price",
                    "user_id": str(user),
                }
                for winner in _twice(caller, "/v1/auction", auction)["winners"]:
                    names["campaign_id"] = winner["campaign_id"]
                    _twice(
                        caller,
                        "/v1/spend",
                        names | {"won": True, "price_cpm": str(winner["price_cpm"])},
                    )
                    _twice(caller, "/v1/click", names)
                    sales.append(_Sale(winner["campaign_id"], user, winner["price_per_click"]))
    return sales


def _twice(caller: Caller, path: str, body: dict[str, Any]) -> Any:
    first, second = (caller.insist("POST", path, body) for _ in range(2))
    if first.get("winners"):
        expect(second == first, f"an auction gave {first}, and its repeat {second}")
    return second
