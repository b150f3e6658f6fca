"""Seeded random auctions, checked against a plain reference of the two rules.

A rival sets a price only if it could have taken the slot at that price, and a winner is billed what
it was quoted. The reference looks at every candidate for every slot, in exact fractions.
"""

import random
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, floor

import pytest

from service.auctions import clearing
from service.auctions.entrant import Entrant
from service.auctions.lineup import Lineup

NANO = Fraction(1, 10**9)


def exact(number):
    return Fraction(str(number or 0))


@dataclass(eq=False)
class Budget:
    """A campaign or an account. Amounts are in the currency, for one impression or one click."""

    settings: dict
    account: "Budget | None" = None
    spent: Fraction = 0
    held: Fraction = 0
    held_for_clicks: Fraction = 0
    shown: Counter = field(default_factory=Counter)
    deal_bid: Fraction = 0

    def __getitem__(self, name):
        return exact(self.settings.get(name))

    @property
    def payers(self):
        return [self, self.account] if self.account else [self]

    @property
    def seller(self):
        return self.account or self

    @property
    def by_click(self):
        return self.settings.get("billing") == "click"

    def cost(self, price):
        return price * (1 + self["fee_percent"] / 100) + self["fee_cpm"] / 1000

    def price(self, cost):
        return (cost - self["fee_cpm"] / 1000) / (1 + self["fee_percent"] / 100)

    def hold(self, cost):
        for payer in self.payers:
            payer.held += cost
            payer.held_for_clicks += cost * self.by_click


@dataclass
class Offer:
    """The prices at which a candidate could take a slot now."""

    candidate: dict
    campaign: Budget
    wanted: Fraction
    most: Fraction
    least: Fraction


def offer_of(campaign, candidate, request):
    rate = exact(candidate.get("click_rate"))
    worth = exact(candidate.get("value_cpm")) / 1000 + exact(candidate.get("value_cpc")) * rate
    if campaign["max_cpc"]:
        worth = min(worth, campaign["max_cpc"] * rate)
    wanted = campaign.deal_bid or campaign.price(worth)
    wanted = min(wanted, campaign["max_bid_cpm"] / 1000 or wanted)
    left = min(p["daily_budget"] - p.spent - p.held for p in campaign.payers)
    most, least = min(wanted, campaign.price(left)), exact(request.get("floor_cpm")) / 1000
    if campaign["contract_cpm"]:
        most = wanted if campaign.cost(campaign["contract_cpm"] / 1000) <= left else 0
    if campaign.by_click:
        room = min(
            p["daily_budget"] - p.spent - p.held + p.held_for_clicks for p in campaign.payers
        )
        most = min(most, campaign.price(room * rate))
        least = max(least, exact(request.get("floor_cpc")) * rate)
        step = exact(request.get("price_step")) or NANO
        if floor(campaign.cost(most) / rate / step) * step < max(campaign.cost(least) / rate, NANO):
            return None
    caps, user = campaign.settings.get("frequency_caps"), request.get("user_id")
    is_capped = caps and user and campaign.shown[user] >= caps[0]["impressions"]
    if is_capped or campaign.settings.get("paused") or most < max(least, NANO):
        return None
    return Offer(candidate, campaign, wanted, most, least)


def reference(campaigns, request):
    """Yields each winner as the reply should give it, and is then told what the reply gave."""
    waiting = [c for c in request["candidates"] if c["campaign_id"] in campaigns]
    currencies = [campaigns[c["campaign_id"]].settings["currency"] for c in waiting]
    currency = request.get("currency") or max(currencies, key=currencies.count, default=None)
    waiting = [c for c, own in zip(waiting, currencies, strict=True) if own == currency]
    slots_of = Counter()
    for _ in range(request["slots"]):
        offers = [offer_of(campaigns[c["campaign_id"]], c, request) for c in waiting]
        most_slots = request.get("slots_per_account") or request["slots"]
        offers = [o for o in offers if o and slots_of[o.campaign.seller] < most_slots]
        if not offers:
            return
        best = max(offers, key=lambda offer: (offer.most, offer.wanted))
        campaign, rate = best.campaign, exact(best.candidate.get("click_rate"))
        rivals = [o.most for o in offers if o.campaign.seller is not campaign.seller]
        price = max([best.least, *rivals]) if request["clearing"] == "second_price" else best.most
        winner = {
            name: best.candidate[name]
            for name in ("campaign_id", "ad_id")
            if name in best.candidate
        }
        if campaign.by_click:
            click = campaign.cost(price) / rate
            if step := exact(request.get("price_step")):
                click = step * min(
                    ceil(click / step), floor(campaign.cost(best.most) / rate / step)
                )
                price = campaign.price(click * rate)
            winner["price_per_click"] = pytest.approx(float(click), rel=0, abs=0 if step else 3e-7)
        price = campaign["contract_cpm"] / 1000 or price
        for name, amount in (("bid_cpm", best.most), ("price_cpm", price)):
            winner[name] = pytest.approx(float(amount) * 1000, rel=0, abs=3e-6)
        waiting.remove(best.candidate)
        slots_of[campaign.seller] += 1
        campaign.shown[request.get("user_id")] += 1
        yield winner


class Market:
    """Draws campaigns and auctions, and keeps the books that the reference goes by."""

    def __init__(self, pacer, seed):
        self.pacer, self.chance, self.seen = pacer, random.Random(seed), Counter()
        self.campaigns, self.accounts = {}, {}

    def maybe(self, share, **fields):
        return fields if self.chance.random() < share else {}

    def amount(self, low, high):
        """With so many digits that two seldom tie."""
        return round(low * (high / low) ** self.chance.random(), 6)

    async def open(self):
        chance, amount, maybe = self.chance, self.amount, self.maybe
        for name in ("poor", "modest", "rich"):
            budget = {"poor": amount(0.02, 0.1), "modest": amount(1, 3), "rich": 10**6}[name]
            self.accounts[name] = Budget({"daily_budget": budget})
            await self.pacer.ok("PUT", f"/v1/accounts/{name}", self.accounts[name].settings)
        for n in range(16):
            account = chance.choice([None, None, *self.accounts])
            settings = {
                "daily_budget": chance.choice([amount(0.01, 0.1), amount(0.3, 3), 10**5]),
                "delivery": "asap",
                "hold_seconds": 3600,
                "account": account,
                "currency": "KRW" if account is None and chance.random() < 0.3 else "USD",
                **maybe(0.2, fee_percent=20),
                **maybe(0.2, fee_cpm=0.25),
                **maybe(0.15, max_bid_cpm=amount(3, 12)),
                **maybe(0.05, paused=True),
            }
            if n % 3 == 0:
                settings["frequency_caps"] = [{"impressions": chance.randint(1, 3), "hours": 9}]
            if n < 2:
                settings["contract_cpm"] = amount(4, 12)
            elif n % 2:
                settings |= {"billing": "click", **maybe(0.3, max_cpc=amount(0.1, 0.6))}
            self.campaigns[f"c{n}"] = Budget(settings, self.accounts.get(account))
            await self.pacer.put(f"c{n}", **settings)
        for name in ("c0", "c1"):  # a deal's paced bid is the policy's to choose
            body = {"auction_id": "?", "candidates": [{"campaign_id": name}], "test": True}
            reply = await self.pacer.ok("POST", "/v1/auction", body | {"clearing": "first_price"})
            for winner in reply["winners"]:
                self.campaigns[name].deal_bid = exact(winner["bid_cpm"]) / 1000

    def candidate(self, name):
        candidate = {"campaign_id": name, "click_rate": self.amount(0.01, 0.05)}
        if name in ("c0", "c1"):
            return {"campaign_id": name}
        if self.chance.random() < 0.5:
            return candidate | {"value_cpc": self.amount(0.05, 1)}
        return candidate | {"value_cpm": self.amount(1, 30)}

    def request(self, number):
        chance, maybe, candidates = self.chance, self.maybe, []
        slots = chance.choice([1, 1, 2, 4])
        names = [*self.campaigns, "nobody"][slots == 1 :]  # more deals than slots go by a draw
        for name in chance.sample(names, chance.randint(1, 12)):
            if name not in ("c0", "c1") and chance.random() < 0.3:
                candidates += [self.candidate(name) | {"ad_id": f"ad {n}"} for n in range(3)]
            else:
                candidates.append(self.candidate(name))
        return {
            "auction_id": f"a{number}",
            "candidates": candidates,
            "clearing": chance.choice(["second_price", "second_price", "first_price"]),
            "slots": slots,
            "user_id": chance.choice([None, "ann", "bob", "cy"]),
            **maybe(0.4, floor_cpm=self.amount(0.5, 6)),
            **maybe(0.3, floor_cpc=0.1),
            **maybe(0.4, price_step=chance.choice([0.01, 0.05])),
            **maybe(0.3, slots_per_account=chance.randint(1, 2)),
            **maybe(0.1, currency=chance.choice(["USD", "KRW"])),
        }

    async def sell(self, request):
        reply = await self.pacer.ok("POST", "/v1/auction", request)
        why = f"differs from the reference: {request}"
        expected, costs = reference(self.campaigns, request), []
        for winner in reply["winners"]:
            assert {k: v for k, v in winner.items() if k != "mu"} == next(expected, None), why
            campaign = self.campaigns[winner["campaign_id"]]
            cost = campaign.cost(exact(winner["price_cpm"]) / 1000)
            costs.append(floor(cost / NANO + Fraction(1, 2)) * NANO)
            campaign.hold(costs[-1])
            self.seen.update([*winner, *campaign.settings])
        assert next(expected, None) is None, why
        is_lost = self.chance.random() < 0.5  # so that nearly empty budgets last
        for winner, cost in zip(reply["winners"], costs, strict=True):
            await (self.lose if is_lost else self.show)(request, winner, cost)
        if not is_lost:
            assert await self.pacer.ok("POST", "/v1/auction", request) == reply

    async def lose(self, request, winner, cost):
        name = winner["campaign_id"]
        assert (
            await self.pacer.lose(request["auction_id"], name, ad_id=winner.get("ad_id"))
            == "released"
        )
        self.campaigns[name].hold(-cost)
        self.campaigns[name].shown[request["user_id"]] -= 1

    async def show(self, request, winner, cost):
        """Perhaps reports it, and perhaps its click."""
        campaign = self.campaigns[winner["campaign_id"]]
        ids = {"auction_id": request["auction_id"], "ad_id": winner.get("ad_id")}
        ids["campaign_id"] = winner["campaign_id"]
        if self.chance.random() < 0.2:
            return
        booked = await self.pacer.ok("POST", "/v1/spend", ids | {"won": True})
        charge = cost
        if campaign.by_click:
            if self.chance.random() < 0.7:
                return
            booked = await self.pacer.ok("POST", "/v1/click", ids)
            charge = exact(winner["price_per_click"])
        campaign.hold(-cost)
        rooms = (p["daily_budget"] - p.spent - p.held + p.held_for_clicks for p in campaign.payers)
        if charge > min(rooms):  # the click of a slot above has had the money
            assert (booked["status"], campaign.by_click) == ("unbilled", True)
            return
        assert (booked["status"], exact(booked.get("amount"))) == ("booked", charge)
        for payer in campaign.payers:
            payer.spent += charge


async def play(pacer, seed, auctions=60):
    pacer.runtime.stepper.poke = lambda *_: None  # so that each paced bid stays as it began
    market = Market(pacer, seed)
    await market.open()
    for number in range(auctions):
        await market.sell(market.request(number))
    for name, campaign in market.campaigns.items():
        total = (await pacer.get(name))["total"]
        assert (exact(total["spent"]), exact(total["held"])) == (campaign.spent, campaign.held)
    return market


@pytest.mark.parametrize("seed", range(4))
async def test_random_auctions_give_what_the_reference_does(pacer, seed):
    market = await play(pacer, seed)
    assert {"ad_id", "price_per_click", "contract_cpm", "frequency_caps"} <= set(market.seen)


def _with_room(**changes):
    bid_within = Entrant.bid_within

    def faulty(self, claims):
        self.room = self.room and self.room._replace(**changes)
        return bid_within(self, claims)

    return Entrant, "bid_within", faulty


def _billed_at_its_bid(sale=clearing._sale):
    def faulty(auction, award):
        return sale(auction, award._replace(price=award.bid, click_price=0))

    return clearing, "_sale", faulty


FAULTS = {
    "a rival that cannot pay for its click": _with_room(click_room=1e18),
    "a rival whose account cannot pay": _with_room(account_left=1e18, account_click_room=1e18),
    "a rival that is capped": _with_room(places=1e18),
    "no rival is checked": (clearing, "_in_doubt", lambda *_: set()),
    "slots count on the same money and caps": (Entrant, "claim", lambda *_: None),
    "a winner is billed more than its price": _billed_at_its_bid(),
    "currencies compete": (Lineup, "_leave_out_other_currencies", lambda *_: None),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_the_reference_catches(pacer, monkeypatch, fault):
    monkeypatch.setattr(*FAULTS[fault])
    with pytest.raises(AssertionError, match="the reference"):
        for seed in range(4):
            await pacer.redis("FLUSHALL")
            await play(pacer, seed)
