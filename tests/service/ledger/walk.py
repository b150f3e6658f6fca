"""A random walk through an ad server's life, beside its own record of promises and charges.

It judges pacer by replies alone. Reading a campaign tidies its ledger and could mend a fault before
it shows, so nothing is read until the end.
"""

import random
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import count

from tests.service.journal.books import read_charges, sums_of
from tests.service.ledger.model import CLICK_RATE, REMEMBER, UNIT, Bid, Budget, book, nanos

START = datetime.fromisoformat("2030-03-30T14:30:20+00:00")  # a week and a month are about to end
CAP, CAP_HOURS = 2, 5
ACCOUNTS = [{"daily_budget": 1.5}, {"weekly_budget": 5}, {"total_budget": 5}]
CLICK, FEES = {"billing": "click"}, {"fee_percent": 25, "fee_cpm": 1.5}
CAMPAIGNS = {
    "tokyo": {"daily_budget": 1, "timezone": "Asia/Tokyo", "account": "a"},
    "york": {"total_budget": 3, "timezone": "America/New_York", "account": "a", **FEES},
    "alone": {"daily_budget": 1, "timezone": "Asia/Kathmandu"},
    "clicked": {"daily_budget": 1, "account": "a", "max_cpc": 0.7, **CLICK},
    "monthly": {"monthly_budget": 3, **CLICK, **FEES},
    "expected": {"daily_budget": 1, "holds": "expected"},
    "deal": {"daily_budget": 0.5, "account": "a", "contract_cpm": 150},
}
REPRICINGS = [CLICK, {"billing": "impression"}, FEES, {"fee_percent": 50}]  # of "alone"


class Walk:
    def __init__(self, pacer, seed, names):
        """With only a few of the campaigns, each meets its limits often."""
        self.names = names
        self.pacer, self.chance, self.now = pacer, random.Random(seed), START
        self.account = Budget("/v1/accounts/a", ACCOUNTS[seed % len(ACCOUNTS)])
        self.campaigns, self.deleted, self.bids, self.ids = {}, [], [], count()
        self.moves = {
            self.bid: 10,
            self.auction: 5,
            self.click: 7,
            self.ask_again: 3,
            self.win: 10,
            self.lose: 2,
            self.repeat_a_win: 2,
            self.wait: 4,
            self.edit: 1,
            self.reprice: 0.7,
            self.replace: 0.6,
            self.charge: 0.5,
            self.refund: 1,
            self.pile_up: 0.5,
        }

    async def run(self, moves):
        self.pacer.travel_to(self.now.isoformat())
        await self.pacer.ok("PUT", self.account.path, self.account.settings)
        for name in self.names:
            await self.create(name)
        for move in self.chance.choices(list(self.moves), self.moves.values(), k=moves):
            self.now += timedelta(seconds=1)
            self.pacer.travel_to(self.now.isoformat())
            await move()
            await self.pacer.runtime.stepper.finish()
        await self.compare_books()

    # The model

    def left(self, campaign, for_click=False):
        return [payer.left(self.now, self.bids, for_click) for payer in campaign.payers]

    def impressions(self, campaign, user):
        """Those that count against the cap now, and the open bids."""
        since = self.now - timedelta(hours=CAP_HOURS, seconds=0.5)
        own = [bid for bid in self.bids if bid.campaign is campaign and bid.user == user]
        return sum(
            (b.is_open and self.now < b.ends) or bool(b.won_at and b.won_at > since) for b in own
        )

    def promise(self, campaign, auction, reply, hold_s, user):
        is_capped = user is not None and self.impressions(campaign, user) >= CAP
        assert is_capped == (reply.get("reason") == "frequency_capped")
        ends, dates = self.now + timedelta(seconds=hold_s), campaign.today(self.now)
        bid = Bid(
            campaign, campaign.settings, auction, reply.get("ad_id"), reply, dates, ends, user
        )
        left = self.left(campaign)
        if reply["bid_cpm"] is None:
            short = {"budget_exhausted": 0, "account_budget_exhausted": -1}.get(reply["reason"])
            if short is not None and "holds" not in bid.terms:
                least = bid.cost(nanos(bid.terms.get("contract_cpm", 0.000001)))
                least = least / CLICK_RATE if bid.by_click else least
                assert left[short] < least or campaign.payers[short].is_shared_out, left
            return
        assert bid.cost(bid.most) <= min(left), f"bid {reply} with {left} left"
        if bid.by_click:
            assert bid.click_price <= min(self.left(campaign, for_click=True))
            assert bid.click_price <= bid.terms.get("max_cpc", 9) * UNIT
        self.bids.append(bid)

    def show(self, bid, price):
        if not bid.won_at:
            bid.still_held = bid.cost(price) if bid.by_click and bid.is_open else 0
            bid.is_open, bid.won_at = False, self.now
        bid.price, bid.still_held = price, min(bid.still_held, bid.cost(price))

    def bill(self, campaign, amount):
        """Of what has no money held. Returns the dates of its charge, if it can be paid."""
        if amount > min(self.left(campaign, for_click=True)):
            return None
        book(dates := campaign.today(self.now), amount)
        return dates

    def bill_click(self, bid):
        bid.still_held, bid.click_dates = 0, self.bill(bid.campaign, bid.click_price)
        bid.click = "booked" if bid.click_dates else "unbilled"

    def is_gone(self, bid):
        """So that its notices book nothing."""
        return self.now >= bid.ends + REMEMBER or (
            bid.campaign.deleted_at and not bid.campaign.account
        )

    def pick(self, items):
        items = list(items)
        return self.chance.choice(items[-12:]) if items else None

    def any_campaign(self):
        return self.chance.choice(list(self.campaigns.values()))

    # Asking

    async def create(self, name):
        settings = CAMPAIGNS[name] | {"end": "2031-01-01T00:00:00Z", "delivery": "asap"}
        settings["frequency_caps"] = [{"impressions": CAP, "hours": CAP_HOURS + 0.5 / 3600}]
        account = self.account if "account" in settings else None
        self.campaigns[name] = Budget(f"/v1/campaigns/{name}", settings, account)
        await self.pacer.put(name, **settings)

    async def bid(self, campaign=None, auction=None, ad=None):
        campaign, auction = campaign or self.any_campaign(), auction or str(next(self.ids))
        value_cpm = round(self.chance.uniform(5, 600), 2)
        hold_s = self.chance.choice([45.5, 3000.5, 20_000.5])
        user = self.chance.choice(["ann", "bob", None, None])
        more = {"hold_seconds": hold_s, "notice_urls": True, "user_id": user, "ad_id": ad}
        reply = await self.pacer.bid(
            auction, value_cpm, campaign.name, click_rate=CLICK_RATE, **more
        )
        assert (reply["bid_cpm"] or 0) <= value_cpm or "contract_cpm" in campaign.settings
        self.promise(campaign, auction, reply | {"ad_id": ad}, hold_s, user)

    async def auction(self):
        candidates = [
            {"campaign_id": name, "ad_id": ad, "click_rate": CLICK_RATE}
            | {"value_cpm": self.chance.randint(5, 400)}
            for name in self.campaigns
            for ad in self.chance.choice([[None], ["x", "y"]])
        ]
        clearing = self.chance.choice(["exchange", "second_price", "first_price"])
        hold_s, user = self.chance.choice([45.5, 3000.5]), self.chance.choice(["ann", None])
        body = {"auction_id": str(next(self.ids)), "candidates": candidates, "clearing": clearing}
        body |= {"slots": 2, "hold_seconds": hold_s, "notice_urls": True, "user_id": user}
        reply = await self.pacer.ok("POST", "/v1/auction", body)
        if reply["winners"]:
            assert await self.pacer.ok("POST", "/v1/auction", body) == reply
        for winner in reply["winners"]:
            campaign = self.campaigns[winner["campaign_id"]]
            self.promise(campaign, body["auction_id"], winner, hold_s, user)

    async def ask_again(self):
        bid = self.pick(b for b in self.bids if not (b.campaign.deleted_at or self.is_gone(b)))
        if bid and (bid.won_at or (bid.is_open and self.now < bid.ends)):
            name = bid.campaign.name
            again = await self.pacer.bid(bid.auction, 1, name, click_rate=1, ad_id=bid.ad)
            for field in ("bid_cpm", "price_per_click"):
                assert again.get(field) == bid.reply.get(field)
        elif bid:
            self.bids.remove(bid)
            await self.bid(bid.campaign, bid.auction, bid.ad)

    async def pile_up(self):
        """More holds expire than one call sweeps, and the last of them is asked for again."""
        campaign = self.any_campaign()
        asked = [
            {"campaign_id": campaign.name, "auction_id": str(next(self.ids)), "value_cpm": 0.01}
            | {"hold_seconds": 1 + n / 1000, "click_rate": 1}
            for n in range(150)
        ]
        replies = await self.pacer.ok("POST", "/v1/bid/batch", asked)
        self.now += timedelta(seconds=60)
        self.pacer.travel_to(self.now.isoformat())
        if replies[-1]["bid_cpm"]:
            await self.bid(campaign, asked[-1]["auction_id"])

    # Notices

    async def call(self, url, price=None):
        cpm = "" if price is None else str(Decimal(price) / 10**6)
        await self.pacer.ok("GET", url.replace("${AUCTION_PRICE}", cpm))

    async def report(self, path, bid, **fields):
        """What it booked, in nanos."""
        named = {"campaign_id": bid.campaign.name, "auction_id": bid.auction, "ad_id": bid.ad}
        reply = await self.pacer.ok("POST", path, named | fields)
        return Decimal(reply.get("amount", 0)) * UNIT

    def is_reported(self, bid):
        return bid.is_remembered(self.now) and not self.is_gone(bid) and self.chance.random() < 0.5

    async def win(self):
        if not (bid := self.pick(b for b in self.bids if not b.has_price)):
            return
        told = self.chance.choice([bid.most * 3 // 10, bid.most, None])
        by_report = self.is_reported(bid) and (told is not None or bid.quote is not None)
        before = len(bid.campaign.charges)
        if not self.is_gone(bid):
            self.take_price(bid, told if bid.quote is None else bid.quote)
        if by_report:
            price_cpm = None if told is None else told / 10**6
            booked = await self.report("/v1/spend", bid, won=True, price_cpm=price_cpm)
            assert booked == sum(n for _, n in bid.campaign.charges[before:])
        else:
            await self.call(bid.reply["burl"], told)

    def take_price(self, bid, price):
        """None books the bid, as an estimate."""
        if bid.won_at and price is None:
            return
        is_late = not bid.is_open or self.now >= bid.ends
        was_booked = bid.click_price if bid.click else bid.cost(bid.price) if bid.won_at else 0
        self.show(bid, bid.most if price is None else price)
        bid.has_price = price is not None
        if bid.click == "unbilled":
            self.bill_click(bid)
        elif bid.click:
            book(bid.click_dates, bid.click_price - was_booked)
        elif bid.is_deal and is_late:
            self.bill(bid.campaign, bid.cost(bid.price))
        elif not bid.by_click:
            book(bid.dates, bid.cost(bid.price) - was_booked)

    async def click(self):
        if not (bid := self.pick(b for b in self.bids if b.by_click and not b.click)):
            return
        by_report = self.is_reported(bid)
        if not self.is_gone(bid):
            self.show(bid, bid.most if bid.price is None else bid.price)
            self.bill_click(bid)
        if by_report:
            assert await self.report("/v1/click", bid) == bid.click_price * (bid.click == "booked")
        await self.call(bid.reply["click_url"])

    async def lose(self):
        if bid := self.pick(b for b in self.bids if b.is_open):
            await self.call(bid.reply["lurl"])
            bid.is_open = False

    async def repeat_a_win(self):
        if bid := self.pick(b for b in self.bids if b.has_price):
            await self.call(bid.reply["burl"], bid.most)

    # Time, edits and corrections

    async def wait(self):
        self.now += timedelta(minutes=self.chance.choice([1, 1, 20, 70, 200, 400]))

    async def change(self, payer, changes):
        payer.settings = payer.settings | changes
        await self.pacer.ok("PATCH", payer.path, changes)

    async def edit(self):
        payer = self.chance.choice([self.account, *self.campaigns.values()])
        (name,) = payer.limits
        await self.change(payer, {name: payer.settings[name] * self.chance.choice([0.5, 2])})

    async def reprice(self):
        if "alone" in self.campaigns:
            await self.change(self.campaigns["alone"], self.chance.choice(REPRICINGS))

    async def replace(self):
        campaign = self.any_campaign()
        await self.pacer.ok("DELETE", campaign.path)
        campaign.deleted_at = self.now
        self.deleted.append(campaign)
        await self.create(campaign.name)

    async def correct(self, campaign, date, amount):
        body = {"date": str(date), "amount": str(Decimal(amount) / UNIT)}
        path = f"{campaign.path}/corrections/{next(self.ids)}"
        for status in ("booked", "duplicate"):
            assert await self.pacer.ok("PUT", path, body) == {"status": status}

    async def charge(self):
        campaign = self.any_campaign()
        await self.correct(campaign, campaign.date(self.now), UNIT // 10)
        book(campaign.today(self.now), UNIT // 10)

    async def refund(self):
        """All of one day, so that it is plain what the account must get back, and on which days."""
        campaign = self.any_campaign()
        awaited = [b for b in self.bids if b.campaign is campaign and b.won_at and not b.has_price]
        if not any(not self.is_gone(b) for b in awaited) and (
            charge := self.pick(campaign.charges)
        ):
            date = charge[0][campaign]
            charges = [(dates, n) for dates, n in campaign.charges if dates[campaign] == date]
            await self.correct(campaign, date, -sum(n for _, n in charges))
            for dates, amount in charges:
                book(dates, -amount)

    async def compare_books(self):
        self.pacer.travel_to(self.now.isoformat())
        for payer in (self.account, *self.campaigns.values()):
            charged = Counter()
            for dates, amount in payer.charges:
                charged[str(dates[payer])] += amount
            days = (await self.pacer.ok("GET", f"{payer.path}/spend"))["days"]
            booked = {day["date"]: round(day["spent"] * UNIT) for day in days if day["spent"]}
            assert booked == {date: n for date, n in charged.items() if n}, payer.path
            if "holds" not in payer.settings:
                held = (await self.pacer.ok("GET", payer.path))["total"]["held"]
                bids = [bid for bid in self.bids if payer in bid.dates]
                assert round(held * UNIT) == sum(bid.held(self.now) for bid in bids), payer.path
        charges = [
            {"campaign_id": c.name, "date": str(dates[c]), "amount": Decimal(amount) / UNIT}
            for c in (*self.campaigns.values(), *self.deleted)
            for dates, amount in c.charges
        ]
        assert sums_of((await read_charges(self.pacer))[0]) == sums_of(charges)
