"""One auction's ranking and prices. It reads cached rules and touches no Redis."""

import math
from collections.abc import Iterator
from typing import Any

from pacing_core.money import MAX_CLICK_PRICE_NANOS, NANOS_PER_CPM, cpm_to_nanos
from service.auctions.awards import Award
from service.auctions.bidder import value_cpm_of
from service.auctions.cached_rules import CachedRule
from service.auctions.messages import AuctionRequest, Candidate, Loser
from service.ledger.records import HoldReply, digest_of


class Auction:
    """The candidates by their paced bids, and who has dropped out."""

    def __init__(self, request: AuctionRequest, rules: list[CachedRule]) -> None:
        self.request = request
        self.candidates = request["candidates"]
        self.rules = rules
        self.clearing = request.get("clearing", "exchange")
        self.floor = cpm_to_nanos(request.get("floor_cpm") or 0)
        self.place_of = {c["campaign_id"]: place for place, c in enumerate(self.candidates)}
        self.reasons: dict[int, Any] = {}  # why it is out, by a candidate's place
        self.refused: set[int] = set()  # by the ledger
        self.awards: list[Award] = []  # as stored
        self.held: dict[str, HoldReply] = {}
        self.is_repeat = False
        self.misvalued: Candidate | None = None  # one whose value is not of its campaign's kind
        self.bids = [
            min(value_cpm * NANOS_PER_CPM / (1 + rule.mu), rule.most)
            if rule.is_plain
            and (value_cpm := candidate.get("value_cpm"))
            and "conversion_rate" not in candidate
            else self._special_bid(place, candidate, rule)
            for place, (candidate, rule) in enumerate(zip(self.candidates, rules, strict=True))
        ]
        self._order = sorted(range(len(rules)), key=self.bids.__getitem__, reverse=True)
        if len(set(self.bids)) < len(self.bids):
            self._share_ties()

    def _special_bid(self, place: int, candidate: Candidate, rule: CachedRule) -> float:
        """Below zero, and unlike any other, for a candidate that is out."""
        value = value_cpm_of(candidate) * NANOS_PER_CPM * rule.value_scale
        bid = min(value / (1 + rule.mu), rule.most)
        click_rate, reason = candidate.get("click_rate"), rule.reason
        has_rate = candidate.get("conversion_rate") is not None
        is_ambiguous = has_rate == (candidate.get("value_cpm") is not None)
        if is_ambiguous or (not reason and has_rate != rule.takes_rates):
            self.misvalued = candidate
        if not reason and rule.bills_clicks:
            if not click_rate:
                reason = "no_click_rate"
            elif (
                self.clearing != "second_price"
                and min(bid / click_rate, MAX_CLICK_PRICE_NANOS) > rule.left
            ):
                reason = "budget_exhausted"
        if not reason and rule.participation < 1:
            draw = int.from_bytes(digest_of(self.request["auction_id"])[:4], "little") / 2**32
            reason = "throttled" if draw >= rule.participation else None  # as hold.lua draws
        if reason:
            self.reasons[place] = reason
        return -1 - place if reason else bid

    def _share_ties(self) -> None:
        """By a draw that a repeat of the auction makes too. Only those near the top matter."""
        bids, order = self.bids, self._order
        last_bid = bids[order[min(self.request.get("slots", 1), len(order) - 1)]]
        top = [place for place in order if bids[place] >= last_bid]
        auction_id = self.request["auction_id"]
        draws = {p: digest_of(f"{auction_id} {self.candidates[p]['campaign_id']}") for p in top}
        order[: len(top)] = sorted(top, key=lambda p: (bids[p], draws[p]), reverse=True)

    def bid_of(self, place: int) -> int:
        return math.floor(self.bids[place] + 1e-6)  # a value such as 2.13 is a hair under in binary

    def in_running(self, after: int | None = None) -> Iterator[int]:
        """Candidates' places, best first."""
        least = max(self.floor, 1)
        for place in self._order[0 if after is None else self._order.index(after) + 1 :]:
            if self.bid_of(place) < least:
                return
            if place not in self.reasons:
                yield place

    def next_rival(self, place: int) -> int | None:
        """The best candidate below this one that is not of the same account."""
        account = self.rules[place].account
        rivals = (
            p for p in self.in_running(place) if not account or self.rules[p].account != account
        )
        return next(rivals, None)

    def choose(self) -> list[Award]:
        """The slots as they stand now. One whose money is held keeps its place."""
        kept = [award for award in self.awards if award.campaign_id in self.held]
        awards = [self._repriced(award) for award in kept]
        free = self.request.get("slots", 1) - len(kept)
        for place in self.in_running():
            if len(awards) - len(kept) >= free:
                break
            name = self.candidates[place]["campaign_id"]
            if name not in self.held:
                awards.append(Award(name, self.bid_of(place), self._price(place)))
        return awards

    def _repriced(self, award: Award) -> Award:
        """Lower, where the rival that set its price has dropped out."""
        if self.is_repeat:
            return award
        return award._replace(price=min(award.price, self._price(self.place_of[award.campaign_id])))

    def _price(self, place: int) -> int:
        if self.clearing != "second_price":
            return self.bid_of(place) if self.clearing == "first_price" else 0
        rival = self.next_rival(place)
        return self.floor if rival is None else self.bid_of(rival)

    def tell_losers(self, now_s: float) -> None:
        """Each that could bid learns of the request and, at second price, what would have won."""
        slots_are_full = len(self.awards) >= self.request.get("slots", 1)
        for place, rule in enumerate(self.rules):
            if place in self.reasons and self.reasons[place] != "throttled":
                continue  # it is closed, or the ledger has refused it and logged that
            name = self.candidates[place]["campaign_id"]
            if name not in self.held:
                rule.until_sample -= 1
                if rule.until_sample <= 0:
                    price_cpm = math.nan
                    if self.clearing == "second_price" and place not in self.reasons:
                        to_beat = self.awards[-1].bid if slots_are_full else self.floor
                        price_cpm = to_beat / NANOS_PER_CPM
                    value_cpm, bid = value_cpm_of(self.candidates[place]), max(self.bids[place], 0)
                    rule.keep_loss(now_s, value_cpm, bid / NANOS_PER_CPM, price_cpm)

    def losers(self) -> list[Loser]:
        def reason(place: int) -> Any:
            bid = self.bid_of(place)
            usual = "below_floor" if bid < self.floor else "no_value" if bid < 1 else "outbid"
            return self.reasons.get(place, usual)

        return [
            {"campaign_id": name, "reason": reason(place)}
            for name, place in self.place_of.items()
            if name not in self.held
        ]
