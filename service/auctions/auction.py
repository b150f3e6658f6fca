"""One auction's ranking and prices. It reads cached rules and touches no Redis.

Most candidates lose by far, so all but the first pass over them stops near the top.
"""

import math
import random
from itertools import filterfalse, repeat
from operator import attrgetter, contains
from typing import Any

from pacing_core.money import MAX_CLICK_PRICE_NANOS, NANOS_PER_CPM, cpm_to_nanos
from service.auctions.awards import Award
from service.auctions.cached_rules import CachedRule
from service.auctions.messages import AuctionRequest, Candidate, Loser, has_one_value
from service.ledger.records import HoldReply, digest_of

_WEIGHT = attrgetter("weight")
_OVER_A_TIE = 1.001


class Auction:
    """The candidates by their paced bids, and who has dropped out."""

    def __init__(self, request: AuctionRequest, names: list[str], rules: list[CachedRule]) -> None:
        self.request = request
        self.candidates = request["candidates"]
        self.names = names
        self.rules = rules
        self.clearing = request.get("clearing", "exchange")
        self.slots = request.get("slots", 1)
        self.floor = cpm_to_nanos(request.get("floor_cpm") or 0)
        self.refused: dict[int, Any] = {}  # why the ledger turned it down, by place
        self.awards: list[Award] = []  # as stored
        self.held: dict[str, HoldReply] = {}
        self.is_repeat = False
        self._bids: list[float] = [
            bid
            if (bid := (candidate.get(rule.value_field) or 0) * rule.factor) < rule.most
            else rule.most
            for candidate, rule in zip(self.candidates, rules, strict=True)
        ]
        self._unranked = sorted(range(len(rules)), key=self._bids.__getitem__)  # the best is last
        self._ranked: list[int] = []

    def misvalued(self) -> Candidate | None:
        """One with both kinds of value, or neither. Most auctions need no look at each one."""
        if all(self._bids) and not any(map(contains, self.candidates, repeat("conversion_rate"))):
            return None
        return next(filterfalse(has_one_value, self.candidates), None)

    def bid_of(self, place: int) -> int:
        return int(self._bids[place] + 1e-6)  # a value such as 2.13 is a hair under in binary

    def why_out(self, place: int) -> Any:
        """Why a candidate cannot win whatever the others bid, or None."""
        rule, bid = self.rules[place], self.bid_of(place)
        if reason := self.refused.get(place) or rule.reason:
            return reason
        if self.candidates[place].get(rule.value_field) is None:
            return "wrong_value"
        if rule.bills_clicks:
            if not (click_rate := self.candidates[place].get("click_rate")):
                return "no_click_rate"
            # At second price the click may cost less, and the ledger decides.
            if (
                self.clearing != "second_price"
                and min(bid / click_rate, MAX_CLICK_PRICE_NANOS) > rule.left
            ):
                return "budget_exhausted"
        if rule.participation < 1:
            draw = int.from_bytes(digest_of(self.request["auction_id"])[:4], "little") / 2**32
            if draw >= rule.participation:  # as hold.lua draws
                return "throttled"
        return "below_floor" if bid < self.floor else None if bid else "no_value"

    def _at_rank(self, rank: int) -> int | None:
        """The place of the candidate with that rank, counted from 0, if its bid is high enough."""
        bids, unranked, ranked = self._bids, self._unranked, self._ranked
        while rank >= len(ranked):
            if not unranked or self.bid_of(unranked[-1]) < (self.floor or 1):
                return None
            tied = [unranked.pop()]
            while unranked and bids[unranked[-1]] == bids[tied[0]]:
                tied.append(unranked.pop())
            if len(tied) > 1:  # by a draw that a repeat of the auction makes too
                tied.sort(key=lambda p: digest_of(f"{self.request['auction_id']} {self.names[p]}"))
            ranked += tied
        return ranked[rank]

    def next_rival(self, place: int) -> int | None:
        """The best candidate below a ranked one that can bid and is not of the same account."""
        account, rank = self.rules[place].account, self._ranked.index(place) + 1
        while (rival := self._at_rank(rank)) is not None:
            if not ((account and self.rules[rival].account == account) or self.why_out(rival)):
                return rival
            rank += 1
        return None

    def leaders(self) -> list[int]:
        """The places of the best candidates for the slots that have no money held yet."""
        places: list[int] = []
        rank = 0
        while (
            len(places) < self.slots - len(self.held) and (place := self._at_rank(rank)) is not None
        ):
            if not (self.names[place] in self.held or self.why_out(place)):
                places.append(place)
            rank += 1
        return places

    def choose(self) -> list[Award]:
        """The slots as they stand now. One whose money is held keeps its place."""
        awards = [self._repriced(award) for award in self.awards if award.campaign_id in self.held]
        return awards + [
            Award(self.names[p], self.bid_of(p), self._price(p)) for p in self.leaders()
        ]

    def _repriced(self, award: Award) -> Award:
        """Lower, where the rival that set its price has dropped out."""
        if self.is_repeat:
            return award
        price = self._price(self.names.index(award.campaign_id))
        return award._replace(price=min(award.price, price))

    def _price(self, place: int) -> int:
        if self.clearing != "second_price":
            return self.bid_of(place) if self.clearing == "first_price" else 0
        rival = self.next_rival(place)
        return self.floor if rival is None else self.bid_of(rival)

    def tell_losers(self, now_s: float) -> None:
        """Each that could bid learns of the request, and of the bid that it had to beat.

        A rule of weight 4 is told of one auction in four. Weights are powers of two.
        """
        draw = random.getrandbits(30) | 2**30
        most_weight = draw & -draw  # is at least w with a chance of 1/w
        if most_weight < min(map(_WEIGHT, self.rules), default=math.inf):
            return
        to_beat = self.awards[-1].bid if len(self.awards) >= self.slots else self.floor
        is_price = self.clearing == "second_price"
        for place, rule in enumerate(self.rules):
            # The ledger has itself logged those that it held money for or refused.
            is_told = place in self.refused or self.names[place] in self.held
            if rule.weight <= most_weight and not (rule.reason or is_told):
                value, bid = self.candidates[place].get(rule.value_field) or 0, self._bids[place]
                if rule.participation < 1 and self.why_out(place) == "throttled":
                    rule.keep_loss(now_s, value, math.nan, is_price=False)
                else:
                    needed = to_beat if is_price else max(to_beat, bid * _OVER_A_TIE)
                    rule.keep_loss(now_s, value, needed / NANOS_PER_CPM, is_price)

    def losers(self) -> list[Loser]:
        return [
            {"campaign_id": name, "reason": self.why_out(place) or "outbid"}
            for place, name in enumerate(self.names)
            if name not in self.held
        ]
