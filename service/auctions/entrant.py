"""One candidate near the top of an auction: what it can pay, and what it would be quoted."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from pacing_core.money import NANOS_PER_UNIT, cost_of, cpm_to_nanos, price_for, whole_nanos
from service.auctions.awards import Award, ad_key
from service.auctions.bidder import user_of
from service.auctions.lineup import Lineup
from service.auctions.messages import AuctionRequest
from service.ledger.call_records import Room
from service.ledger.statuses import BidStatus

MOST_WINS_PER_S = 1000  # of one payer, where an auction goes without an exact check of its money


class Floors(NamedTuple):
    """What a seller asks of every price, in nanos. 0 asks nothing."""

    impression: int
    click: int
    click_step: int


@lru_cache(maxsize=1024)  # most auctions have the same few
def floors_of(floor_cpm: float | None, floor_cpc: float | None, price_step: float | None) -> Floors:
    click, step = (round((amount or 0) * NANOS_PER_UNIT) for amount in (floor_cpc, price_step))
    return Floors(cpm_to_nanos(floor_cpm or 0), click, step)


@dataclass(slots=True)
class Claims:
    """What the slots given so far will take from the ledger, once they are held."""

    costs: dict[str | float, int] = field(default_factory=dict)  # by campaign and by account
    firm_costs: dict[float, int] = field(default_factory=dict)  # of an account's, not for clicks
    shown: dict[tuple[str, str | None], int] = field(default_factory=dict)  # by campaign and user


class Entrant:
    """Its bid and prices are those of one impression, without fees."""

    __slots__ = (
        "bid",
        "campaign",
        "candidate",
        "click_rate",
        "floor",
        "floors",
        "name",
        "place",
        "room",
        "rule",
        "seller",
        "user",
        "why_too_low",
    )

    def __init__(self, request: AuctionRequest, lineup: Lineup, place: int, floors: Floors) -> None:
        self.place = place
        self.candidate = candidate = lineup.candidates[place]
        self.campaign = lineup.campaigns[place]
        self.rule = rule = self.campaign.rule
        self.bid = bid = lineup.exact_bid(place)  # with money to spare
        self.floors = floors
        self.user = user_of(request) if rule.has_caps else None
        self.name = candidate["campaign_id"]
        self.seller = rule.account or self.name  # whose entrants do not compete with each other
        self.click_rate = 0.0
        self.floor: float = floors.impression
        if rule.bills_clicks:
            self.click_rate = candidate.get("click_rate") or 0
            self.floor = max(self.floor, floors.click * self.click_rate)
        self.room: Room | None = None  # once it has been checked
        self.why_too_low = 0  # a BidStatus, if no price lies between its floor and its bid
        if not self._can_be_sold_at(bid):
            has_floor = self.floor or (self.click_rate and floors.click_step)
            self.why_too_low = BidStatus.BELOW_FLOOR if has_floor else BidStatus.NO_VALUE

    def has_ample_room(self, age_s: float = 0) -> bool:
        """Whether no cap applies, and its money as last read would outlast wins for so long."""
        rule = self.rule
        most = rule.with_fees(rule.contract or self.bid) / (self.click_rate or 1)
        return self.user is None and self.campaign.left >= MOST_WINS_PER_S * (1 + age_s) * most

    def bid_within(self, claims: Claims) -> tuple[float, int]:
        """Its bid, cut to what it can pay after those claims, and 0. Or else 0 and a BidStatus."""
        room, rule = self.room, self.rule
        if room is None or room.is_known:
            return self.bid, 0
        if room.places <= claims.shown.get((self.name, self.user), 0):
            return 0, BidStatus.FREQUENCY_CAPPED
        own = self._cut(room.left - claims.costs.get(self.name, 0), room.click_room)
        if not self._can_be_sold_at(own):
            return 0, BidStatus.BUDGET_EXHAUSTED
        accounts = self._cut(
            room.account_left - claims.costs.get(rule.account, 0),
            room.account_click_room - claims.firm_costs.get(rule.account, 0),
        )
        if not self._can_be_sold_at(accounts):
            return 0, BidStatus.ACCOUNT_BUDGET_EXHAUSTED
        return min(own, accounts), 0

    def quote(self, bid: float, price: float, to_beat: float) -> Award:
        """`price` is what the auction asks of a winner with that bid."""
        click_price = 0
        if self.click_rate:
            click_price = self.click_price(price)
            if step := self.floors.click_step:
                click_price = step * min(-(-click_price // step), self.click_price(bid) // step)
                price = round(self.rule.without_fees(click_price * self.click_rate))
                price = min(max(price, 0), bid)
        price = self.rule.contract or price
        amounts = whole_nanos(bid), whole_nanos(price), click_price, whole_nanos(to_beat)
        return Award(self.name, *amounts, self.rule.mu, ad_key(self.candidate))

    def claim(self, award: Award, claims: Claims) -> None:
        if self.room is None or self.room.is_known:
            return
        rule, costs, pair = self.rule, claims.costs, (self.name, self.user)
        cost = cost_of(award.price, rule.fee_rate, rule.fee)
        costs[self.name] = costs.get(self.name, 0) + cost
        claims.shown[pair] = claims.shown.get(pair, 0) + 1
        if account := rule.account:
            costs[account] = costs.get(account, 0) + cost
            if not self.click_rate:
                claims.firm_costs[account] = claims.firm_costs.get(account, 0) + cost

    def click_price(self, price: float) -> int:
        """With fees. 0 unless it is billed by the click."""
        return round(self.rule.with_fees(price) / self.click_rate) if self.click_rate else 0

    def _cut(self, left: float, click_room: float) -> float:
        rule, bid = self.rule, self.bid
        if rule.contract:  # its bid is only its rank
            return bid if left >= cost_of(rule.contract, rule.fee_rate, rule.fee) else 0
        if left < math.inf:
            bid = min(bid, price_for(left, rule.fee_rate, rule.fee))
        if self.click_rate:
            bid = min(bid, rule.without_fees(click_room * self.click_rate))
        return bid

    def _can_be_sold_at(self, bid: float) -> bool:
        """Whether some price lies between its floor and that bid."""
        if bid < 1 or not self.click_rate:
            return bid >= 1 and bid >= self.floor
        most = self.click_price(bid)
        most -= most % (self.floors.click_step or 1)
        return most >= max(self.click_price(self.floor), 1)
