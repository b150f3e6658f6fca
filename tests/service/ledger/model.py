"""An ad server's own record of pacer's promises and charges, and what they leave of each limit."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

REMEMBER = timedelta(hours=6)
UNIT = 10**9
CLICK_RATE = 0.5
WINDOWS = {
    "daily_budget": lambda date: date,
    "weekly_budget": lambda date: date.isocalendar()[:2],
    "monthly_budget": lambda date: (date.year, date.month),
    "total_budget": lambda date: None,
}


def nanos(cpm):
    return round(Decimal(str(cpm)) * 10**6)


@dataclass(eq=False)
class Budget:
    path: str
    settings: dict
    account: "Budget | None" = None
    deleted_at: datetime | None = None
    charges: list = field(default_factory=list)  # of (each payer's date, nanos)

    @property
    def payers(self):
        return [self, self.account] if self.account else [self]

    @property
    def name(self):
        return self.path.rpartition("/")[2]

    @property
    def limits(self):
        return {name: round(self.settings[name] * UNIT) for name in WINDOWS.keys() & self.settings}

    @property
    def is_shared_out(self):
        """Whether a day may get less than the limits leave it, by a share that only pacer knows."""
        return bool({"weekly_budget", "monthly_budget"} & self.limits.keys())

    def date(self, now):
        """A deleted campaign's day never ends."""
        zone = ZoneInfo(self.settings.get("timezone", "UTC"))
        return (self.deleted_at or now).astimezone(zone).date()

    def today(self, now):
        return {payer: payer.date(now) for payer in self.payers}

    def left(self, now, bids, for_click=False):
        """By the limit that the user has set. A click comes before what is held for others."""
        holds = [(b.dates, b.held(now)) for b in bids if not (for_click and b.by_click)]
        used = [(dates[self], n) for dates, n in self.charges + holds if self in dates]
        ((name, amount),) = self.limits.items()
        window = WINDOWS[name](self.date(now))
        return amount - sum(n for date, n in used if WINDOWS[name](date) == window)


def book(dates, amount):
    for payer in dates:
        payer.charges.append((dates, amount))


@dataclass(eq=False)
class Bid:
    campaign: Budget
    terms: dict  # the campaign's settings when it was made
    auction: str
    ad: str | None
    reply: dict
    dates: dict  # by payer
    ends: datetime
    user: str | None
    is_open: bool = True
    still_held: int = 0  # for its click
    won_at: datetime | None = None
    price: int | None = None  # as told, or as assumed
    has_price: bool = False
    click: str | None = None  # "booked" or "unbilled"
    click_dates: dict | None = None

    @property
    def by_click(self):
        return self.terms.get("billing") == "click"

    @property
    def is_deal(self):
        return "contract_cpm" in self.terms

    @property
    def quote(self):
        """The price, where pacer has set it."""
        cpm = self.terms.get("contract_cpm", self.reply.get("price_cpm"))
        return None if cpm is None else nanos(cpm)

    @property
    def most(self):
        return nanos(self.reply["bid_cpm"]) if self.quote is None else self.quote

    @property
    def click_price(self):
        quoted = round(self.reply["price_per_click"] * UNIT)
        if self.price is None or self.price >= self.most:
            return quoted
        return min(quoted, int(self.cost(self.price) / CLICK_RATE))

    def cost(self, price):
        share = math.floor(price * self.terms.get("fee_percent", 0) / 100 + 0.5)
        return price + share + nanos(self.terms.get("fee_cpm", 0))

    def held(self, now):
        """For expected holds, the least that it may be."""
        if now >= self.ends:
            return 0
        if not self.is_open:
            return self.still_held
        is_a_share = self.terms.get("holds") == "expected" and self.quote is None
        return 0 if is_a_share else self.cost(self.most)

    def is_remembered(self, now):
        """Whether a report will do, or only a signed URL."""
        return self.won_at or self.quote is not None or (self.is_open and now < self.ends)
