"""Who wins each slot of one auction, and at what price. It touches no Redis.

Slots are sold one at a time, the best first. For each, a bid counts only as far as it can be paid
after the slots before. So a rival sets a price only if it could have taken that slot at that price.
"""

from collections.abc import Iterator
from math import ceil

from service.auctions.awards import Award, ad_key
from service.auctions.entrant import Claims, Entrant, floors_of
from service.auctions.lineup import Lineup
from service.auctions.messages import AuctionRequest
from service.ledger.call_records import HoldReply


class Auction:
    """Looks at its candidates from the top down, and no further than it must."""

    def __init__(self, request: AuctionRequest, lineup: Lineup) -> None:
        self.request = request
        self.lineup = lineup
        self.clearing = request.get("clearing") or "exchange"
        self.slots = request.get("slots") or 1
        self.floors = floors_of(
            request.get("floor_cpm"), request.get("floor_cpc"), request.get("price_step")
        )
        self.awards: dict[Entrant, Award] = {}  # best first
        self.stored: list[Award] = []  # as far as this worker knows
        self.held: dict[Entrant, HoldReply] = {}
        self.hold_ms = 0  # the longest of any winner
        self.rivals: list[Entrant] = []  # whose bids have set prices
        self.second_chances: list[int] = []  # places that are out only for this round
        self.is_repeat = False
        self._entrants: dict[int, Entrant] = {}  # those looked at so far, by place
        self._short: dict[int, int] = {}  # why the slots before left it no room, by place

    def clear(self, claims: Claims) -> None:
        """Awards the slots that have no money held. One that has keeps its winner and its price."""
        if self._entrants:
            self.awards = {e: award for e, award in self.awards.items() if e in self.held}
            self.rivals, self._short = [], {}
        while len(self.awards) < self.slots and self._sell_slot(claims):
            pass

    def unchecked(self) -> Iterator[Entrant]:
        """Those that are still in and have not been checked, best first."""
        return (e for e in map(self._contender, self.lineup.order) if e and e.room is None)

    def reopen(self) -> None:
        """For another round, by when money has moved."""
        while self.second_chances:
            del self.lineup.out[self.second_chances.pop()]
        for entrant in self._entrants.values():
            entrant.room = None

    def adopt(self, stored: list[Award]) -> None:
        """Takes the awards that this auction got before, unless they are of other candidates."""
        places = {(c["campaign_id"], ad_key(c)): p for p, c in enumerate(self.lineup.candidates)}
        if all((award.campaign_id, award.ad) in places for award in stored):
            self.awards = {self._entrant(places[a.campaign_id, a.ad]): a for a in stored}
            self.stored, self.is_repeat = stored, True

    def close(self) -> None:
        """No more slots will be sold."""
        self.lineup.out |= self._short

    def why_lost(self, place: int) -> int:
        """A BidStatus or a LeftOut, or 0 if it was outbid."""
        entrant = self._entrant(place)
        return self.lineup.out.get(place) or entrant.why_too_low

    def to_beat(self) -> float:
        """The bid that a loser needed to pass."""
        if len(self.held) < self.slots:
            return self.floors.impression
        return min([award.bid for award in self.awards.values()])

    def _sell_slot(self, claims: Claims) -> bool:
        winner = rival = None
        best = second = 0.0
        full = self._full_sellers() if self.awards else ()
        bids, floor = self.lineup.bids, self.floors.impression or 1
        for place in self.lineup.order:
            # The order is by estimates, which may be a nano out.
            if (most := bids[place] + 1) < second or most <= floor:
                break
            if (entrant := self._contender(place)) is None or entrant.seller in full:
                continue
            is_sibling = winner is not None and entrant.seller == winner.seller
            bid, reason = entrant.bid_within(claims)
            if reason:
                self._short[place] = reason
            elif (
                winner is None
                or bid >= best + 1
                or (bid > best - 1 and self._wins_tie(entrant, winner))
            ):
                if not is_sibling:
                    rival, second = winner, best
                winner, best = entrant, bid
            elif bid > second and not is_sibling:
                rival, second = entrant, bid
        if winner is None:
            return False
        price = to_beat = min(max(second, winner.floor), best)
        if self.clearing != "second_price":
            price = best
        elif rival is not None:
            self.rivals.append(rival)
        self.awards[winner] = award = winner.quote(best, price, to_beat)
        winner.claim(award, claims)
        hold_s = self.request.get("hold_seconds")
        self.hold_ms = ceil(hold_s * 1000) if hold_s else max(self.hold_ms, winner.rule.hold_ms)
        return True

    def _wins_tie(self, entrant: Entrant, leader: Entrant) -> bool:
        """Unless one has been cut from more, by the last bits of a draw that a repeat makes too."""
        if abs(entrant.bid - leader.bid) >= 1:
            return entrant.bid > leader.bid
        draw = self.lineup.draw
        return draw(entrant.place) * 2**12 % 1 > draw(leader.place) * 2**12 % 1

    def _full_sellers(self) -> set[str | float]:
        most = self.request.get("slots_per_account") or self.slots
        sellers = [entrant.seller for entrant in self.awards]
        return {seller for seller in sellers if sellers.count(seller) >= most}

    def _contender(self, place: int) -> Entrant | None:
        """Unless it is out, or has a slot."""
        if place in self.lineup.out:
            return None
        entrant = self._entrant(place)
        return None if entrant.why_too_low or entrant in self.awards else entrant

    def _entrant(self, place: int) -> Entrant:
        if (entrant := self._entrants.get(place)) is None:
            entrant = self._entrants[place] = Entrant(self.request, self.lineup, place, self.floors)
        return entrant
