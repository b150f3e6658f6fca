"""A random walk through an ad server's life, beside its own record of promises and charges.

It judges pacer by replies alone. Reading a campaign tidies its ledger and could mend a fault before
it shows, so nothing is read until the end.
"""

import random
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import count
from zoneinfo import ZoneInfo

START = datetime.fromisoformat("2030-03-04T14:30:20+00:00")
REMEMBER = timedelta(hours=6)
UNIT = 10**9
CAP, CAP_HOURS, CLICK_RATE = 2, 5, 0.5
CAMPAIGNS = {
    "tokyo": {"daily_budget": 1, "timezone": "Asia/Tokyo", "account": "a"},
    "york": {"total_budget": 3, "timezone": "America/New_York", "account": "a"},
    "alone": {"daily_budget": 1, "timezone": "Asia/Kathmandu"},
    "clicked": {"daily_budget": 1, "account": "a", "billing": "click"},
}


def nanos(cpm):
    return round(Decimal(str(cpm)) * 10**6)


@dataclass(eq=False)
class Budget:
    path: str
    settings: dict
    account: "Budget | None" = None
    deleted: bool = False
    charges: list = field(default_factory=list)  # of (each payer's date, nanos)

    @property
    def payers(self):
        return [self, self.account] if self.account else [self]

    @property
    def name(self):
        return self.path.rpartition("/")[2]

    @property
    def bills_clicks(self):
        return self.settings.get("billing") == "click"

    def date(self, now):
        return now.astimezone(ZoneInfo(self.settings.get("timezone", "UTC"))).date()


@dataclass
class Bid:
    campaign: Budget
    auction: str
    reply: dict
    dates: dict  # by payer
    ends: datetime
    is_open: bool = True
    won_at: datetime | None = None
    user: str | None = None
    still_held: int = 0
    shown_nanos: int | None = None  # of an impression that awaits its click

    @property
    def nanos(self):
        return nanos(self.reply["bid_cpm"])

    def held(self, now):
        if now >= self.ends:
            return 0
        return self.nanos if self.is_open else self.still_held


class Walk:
    def __init__(self, pacer, seed):
        self.pacer, self.chance, self.now = pacer, random.Random(seed), START
        self.account = Budget("/v1/accounts/a", {"daily_budget": 1.5})
        self.campaigns, self.bids, self.ids = {}, [], count()
        self.moves = {
            self.bid: 10,
            self.auction: 4,
            self.click: 3,
            self.ask_again: 3,
            self.win: 7,
            self.lose: 2,
            self.repeat_a_win: 2,
            self.wait: 5,
            self.edit: 1,
            self.replace: 0.6,
            self.charge: 0.5,
            self.refund: 1,
            self.pile_up: 0.3,
        }

    async def run(self, moves):
        self.pacer.travel_to(self.now.isoformat())
        await self.pacer.ok("PUT", self.account.path, self.account.settings)
        for name in CAMPAIGNS:
            await self.create(name)
        for move in self.chance.choices(list(self.moves), self.moves.values(), k=moves):
            self.now += timedelta(seconds=1)
            self.pacer.travel_to(self.now.isoformat())
            await move()
            await self.pacer.runtime.stepper.finish()
        await self.compare_books()

    # The model

    def left(self, payer):
        open_bids = [(bid.dates, bid.held(self.now)) for bid in self.bids]
        used = [(dates[payer], n) for dates, n in payer.charges + open_bids if payer in dates]
        if "total_budget" in payer.settings:
            return round(payer.settings["total_budget"] * UNIT) - sum(n for _, n in used)
        today = sum(n for date, n in used if date == payer.date(self.now))
        return round(payer.settings["daily_budget"] * UNIT) - today

    def impressions(self, campaign, user):
        """Those that count against the cap now, and the open bids."""
        since = self.now - timedelta(hours=CAP_HOURS, seconds=0.5)
        own = [bid for bid in self.bids if bid.campaign is campaign and bid.user == user]
        return sum(
            (b.is_open and self.now < b.ends) or bool(b.won_at and b.won_at > since) for b in own
        )

    def today(self, campaign):
        return {payer: payer.date(self.now) for payer in campaign.payers}

    def book(self, dates, amount):
        for payer in dates:
            payer.charges.append((dates, amount))

    def promise(self, campaign, auction, reply, hold_s, user=None):
        is_capped = user is not None and self.impressions(campaign, user) >= CAP
        assert is_capped == (reply.get("reason") == "frequency_capped")
        left = [self.left(payer) for payer in campaign.payers]
        if reply["bid_cpm"] is None:
            short = {"budget_exhausted": left[0], "account_budget_exhausted": left[-1]}
            least = 0.9 / CLICK_RATE * UNIT if campaign.bills_clicks else 0
            assert short.get(reply["reason"], 0) <= least, f"refused with {left} left"
            return
        ends = self.now + timedelta(seconds=hold_s)
        bid = Bid(campaign, auction, reply, self.today(campaign), ends, user=user)
        assert bid.nanos <= min(left), f"bid {reply} with {left} left"
        self.bids.append(bid)

    def pick(self, items):
        items = list(items)
        return self.chance.choice(items[-12:]) if items else None

    def any_campaign(self):
        return self.chance.choice(list(self.campaigns.values()))

    # The moves

    async def create(self, name):
        settings = CAMPAIGNS[name] | {"delivery": "asap", "end": "2031-01-01T00:00:00Z"}
        settings["frequency_caps"] = [{"impressions": CAP, "hours": CAP_HOURS + 0.5 / 3600}]
        account = self.account if "account" in settings else None
        self.campaigns[name] = Budget(f"/v1/campaigns/{name}", settings, account)
        await self.pacer.put(name, **settings)

    async def bid(self, campaign=None, auction=None):
        campaign, auction = campaign or self.any_campaign(), auction or str(next(self.ids))
        value_cpm = round(self.chance.uniform(0.01, 900), 2)
        hold_s = self.chance.choice([45.5, 3000.5, 20_000.5])
        user = self.chance.choice(["ann", "bob", None])
        more = {
            "hold_seconds": hold_s,
            "notice_urls": True,
            "user_id": user,
            "click_rate": CLICK_RATE,
        }
        reply = await self.pacer.bid(auction, value_cpm, campaign.name, **more)
        assert (reply["bid_cpm"] or 0) <= value_cpm
        self.promise(campaign, auction, reply, hold_s, user)

    async def auction(self):
        candidates = [
            {
                "campaign_id": name,
                "value_cpm": self.chance.randint(1, 400),
                "click_rate": CLICK_RATE,
            }
            for name in self.campaigns
        ]
        clearing = self.chance.choice(["exchange", "second_price", "first_price"])
        body = {"auction_id": str(next(self.ids)), "candidates": candidates, "clearing": clearing}
        body |= {"slots": 2, "hold_seconds": 3000.5, "notice_urls": True, "user_id": "ann"}
        reply = await self.pacer.ok("POST", "/v1/auction", body)
        if reply["winners"]:
            assert await self.pacer.ok("POST", "/v1/auction", body) == reply
        for winner in reply["winners"]:
            # It may hold more than its price, where the rival that set that then dropped out.
            held = await self.pacer.bid(body["auction_id"], 1, winner["campaign_id"], click_rate=1)
            assert (
                winner.get("price_cpm", winner["bid_cpm"]) <= held["bid_cpm"] <= winner["bid_cpm"]
            )
            winner["bid_cpm"] = held["bid_cpm"]
            self.promise(
                self.campaigns[winner["campaign_id"]], body["auction_id"], winner, 3000.5, "ann"
            )

    async def click(self):
        if not (bid := self.pick(b for b in self.bids if b.shown_nanos is not None)):
            return
        price, bid.shown_nanos = int(bid.shown_nanos / CLICK_RATE), None
        status = await self.pacer.click(bid.auction, bid.campaign.name)
        assert (status == "unknown") == (self.now >= bid.ends + REMEMBER)
        bid.still_held = 0
        if status == "booked":
            self.book(self.today(bid.campaign), price)
            for payer in bid.campaign.payers:
                guesses = [b for b in self.bids if b.campaign.bills_clicks and payer in b.dates]
                assert self.left(payer) + sum(b.held(self.now) for b in guesses) >= 0

    async def ask_again(self, bid=None):
        bid = bid or self.pick(b for b in self.bids if not (b.won_at or b.campaign.deleted))
        if bid and bid.is_open and self.now < bid.ends:
            again = await self.pacer.bid(bid.auction, 1, bid.campaign.name, click_rate=1)
            assert nanos(again["bid_cpm"]) == bid.nanos
        elif bid:
            self.bids.remove(bid)
            await self.bid(bid.campaign, bid.auction)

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

    async def call(self, url, price_cpm=""):
        await self.pacer.ok("GET", url.replace("${AUCTION_PRICE}", str(price_cpm)))

    async def win(self):
        if not (bid := self.pick(b for b in self.bids if not b.won_at)):
            return
        price_cpm = round(
            bid.reply.get("price_cpm", bid.reply["bid_cpm"]) * self.chance.choice([0.3, 1]), 6
        )
        campaign, is_held = bid.campaign, bid.is_open and self.now < bid.ends
        if self.now >= bid.ends + REMEMBER or (campaign.deleted and not campaign.account):
            await self.call(bid.reply["burl"], price_cpm)  # books nothing
            bid.user = None
        elif is_held and self.chance.random() < 0.5:
            assert await self.pacer.win(bid.auction, price_cpm, campaign.name) == "booked"
            self.show(bid, nanos(price_cpm))
        else:
            await self.call(bid.reply["burl"], price_cpm)
            self.show(bid, nanos(price_cpm))
        bid.is_open, bid.won_at = False, self.now

    def show(self, bid, price):
        if bid.campaign.bills_clicks:
            bid.shown_nanos, bid.still_held = price, price * bid.is_open
        else:
            self.book(bid.dates, price)

    async def lose(self):
        if bid := self.pick(b for b in self.bids if b.is_open):
            await self.call(bid.reply["lurl"])
            bid.is_open = False

    async def repeat_a_win(self):
        if bid := self.pick(b for b in self.bids if b.won_at):
            await self.call(bid.reply["burl"], bid.reply["bid_cpm"])

    async def wait(self):
        self.now += timedelta(minutes=self.chance.choice([1, 1, 20, 70, 200, 400]))

    async def edit(self):
        payer = self.chance.choice([self.account, *self.campaigns.values()])
        name = "total_budget" if "total_budget" in payer.settings else "daily_budget"
        payer.settings = payer.settings | {name: self.chance.choice([0.5, 1, 2, 4])}
        await self.pacer.ok("PATCH", payer.path, {name: payer.settings[name]})

    async def replace(self):
        campaign = self.any_campaign()
        await self.pacer.ok("DELETE", campaign.path)
        campaign.deleted = True
        await self.create(campaign.name)

    async def correct(self, campaign, date, amount):
        body = {"date": str(date), "amount": str(Decimal(amount) / UNIT)}
        path = f"{campaign.path}/corrections/{next(self.ids)}"
        for status in ("booked", "duplicate"):
            assert await self.pacer.ok("PUT", path, body) == {"status": status}

    async def charge(self):
        campaign = self.any_campaign()
        await self.correct(campaign, campaign.date(self.now), UNIT // 10)
        self.book(self.today(campaign), UNIT // 10)

    async def refund(self):
        """All of one day, so that it is plain what the account must get back, and on which days."""
        campaign = self.any_campaign()
        if charge := self.pick(campaign.charges):
            date = charge[0][campaign]
            charges = [(dates, n) for dates, n in campaign.charges if dates[campaign] == date]
            await self.correct(campaign, date, -sum(n for _, n in charges))
            for dates, amount in charges:
                self.book(dates, -amount)

    async def compare_books(self):
        self.pacer.travel_to(self.now.isoformat())
        for payer in (self.account, *self.campaigns.values()):
            charged = Counter()
            for dates, amount in payer.charges:
                charged[str(dates[payer])] += amount
            days = (await self.pacer.ok("GET", f"{payer.path}/spend"))["days"]
            booked = {day["date"]: round(day["spent"] * UNIT) for day in days if day["spent"]}
            assert booked == {date: n for date, n in charged.items() if n}, payer.path
            remaining = (await self.pacer.ok("GET", payer.path))["period"]["remaining"]
            assert round(remaining * UNIT) == self.left(payer), payer.path
