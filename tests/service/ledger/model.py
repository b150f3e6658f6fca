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
CAMPAIGNS = {
    "tokyo": {"daily_budget": 1, "timezone": "Asia/Tokyo", "account": "a"},
    "york": {"total_budget": 3, "timezone": "America/New_York", "account": "a"},
    "alone": {"daily_budget": 1, "timezone": "Asia/Kathmandu"},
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

    @property
    def nanos(self):
        return nanos(self.reply["bid_cpm"])


class Walk:
    def __init__(self, pacer, seed):
        self.pacer, self.chance, self.now = pacer, random.Random(seed), START
        self.account = Budget("/v1/accounts/a", {"daily_budget": 1.5})
        self.campaigns, self.bids, self.ids = {}, [], count()
        self.moves = {
            self.bid: 10,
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
        open_bids = [(b.dates, b.nanos) for b in self.bids if b.is_open and self.now < b.ends]
        used = [(dates[payer], n) for dates, n in payer.charges + open_bids if payer in dates]
        if "total_budget" in payer.settings:
            return round(payer.settings["total_budget"] * UNIT) - sum(n for _, n in used)
        today = sum(n for date, n in used if date == payer.date(self.now))
        return round(payer.settings["daily_budget"] * UNIT) - today

    def today(self, campaign):
        return {payer: payer.date(self.now) for payer in campaign.payers}

    def book(self, dates, amount):
        for payer in dates:
            payer.charges.append((dates, amount))

    def promise(self, campaign, auction, reply, hold_s):
        left = [self.left(payer) for payer in campaign.payers]
        if reply["bid_cpm"] is None:
            short = {"budget_exhausted": left[0], "account_budget_exhausted": left[-1]}
            assert short.get(reply["reason"], 0) <= 0, f"refused with {left} left"
            return
        assert nanos(reply["bid_cpm"]) <= min(left), f"bid {reply} with {left} left"
        ends = self.now + timedelta(seconds=hold_s)
        self.bids.append(Bid(campaign, auction, reply, self.today(campaign), ends))

    def pick(self, items):
        items = list(items)
        return self.chance.choice(items[-12:]) if items else None

    def any_campaign(self):
        return self.chance.choice(list(self.campaigns.values()))

    # The moves

    async def create(self, name):
        settings = CAMPAIGNS[name] | {"delivery": "asap", "end": "2031-01-01T00:00:00Z"}
        account = self.account if "account" in settings else None
        self.campaigns[name] = Budget(f"/v1/campaigns/{name}", settings, account)
        await self.pacer.put(name, **settings)

    async def bid(self, campaign=None, auction=None):
        campaign, auction = campaign or self.any_campaign(), auction or str(next(self.ids))
        value_cpm = round(self.chance.uniform(0.01, 900), 2)
        hold_s = self.chance.choice([45.5, 3000.5, 20_000.5])
        more = {"hold_seconds": hold_s, "notice_urls": True}
        reply = await self.pacer.bid(auction, value_cpm, campaign.name, **more)
        assert (reply["bid_cpm"] or 0) <= value_cpm
        self.promise(campaign, auction, reply, hold_s)

    async def ask_again(self, bid=None):
        bid = bid or self.pick(b for b in self.bids if not (b.won_at or b.campaign.deleted))
        if bid and bid.is_open and self.now < bid.ends:
            again = await self.pacer.bid(bid.auction, 1, bid.campaign.name)
            assert again["bid_cpm"] == bid.reply["bid_cpm"]
        elif bid:
            self.bids.remove(bid)
            await self.bid(bid.campaign, bid.auction)

    async def pile_up(self):
        """More holds expire than one call sweeps, and the last of them is asked for again."""
        campaign = self.any_campaign()
        asked = [
            {"campaign_id": campaign.name, "auction_id": str(next(self.ids)), "value_cpm": 0.01}
            | {"hold_seconds": 1 + n / 1000}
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
        price_cpm = round(bid.reply["bid_cpm"] * self.chance.choice([0.3, 1]), 6)
        campaign, is_held = bid.campaign, bid.is_open and self.now < bid.ends
        if self.now >= bid.ends + REMEMBER or (campaign.deleted and not campaign.account):
            await self.call(bid.reply["burl"], price_cpm)  # books nothing
        elif is_held and self.chance.random() < 0.5:
            assert await self.pacer.win(bid.auction, price_cpm, campaign.name) == "booked"
            self.book(bid.dates, nanos(price_cpm))
        else:
            await self.call(bid.reply["burl"], price_cpm)
            self.book(bid.dates, nanos(price_cpm))
        bid.is_open, bid.won_at = False, self.now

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
