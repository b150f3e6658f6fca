"""Answers `POST /v1/auction`: ranks the candidates, and holds money for the winners only."""

import time
from collections import Counter
from operator import itemgetter
from typing import Any, cast

from pacing_core.money import NANOS_PER_CPM
from service import metrics
from service.auctions.auction import Auction
from service.auctions.awards import Awards
from service.auctions.bidder import NO_FIXED_PRICE, REASONS, Bidder, lacks_its_price, wrong_value
from service.auctions.cached_rules import CachedRules, LeftOut
from service.auctions.clearing import Clearing
from service.auctions.entrant import Entrant
from service.auctions.evidence import Evidence
from service.auctions.lineup import Lineup
from service.auctions.messages import AuctionReply, AuctionRequest, Candidate, Loser, Winner
from service.errors import Invalid, ServiceError, Unavailable
from service.logs import log_fault
from service.store.batcher import Deliver

MOST_ROUNDS = 4
DEADLINE_S = 2.0  # no round starts after it

_CAMPAIGN_ID = itemgetter("campaign_id")
_FILLED, _EMPTY = map(metrics.AUCTIONS.labels, ("filled", "empty"))
_REASONS: dict[int, Any] = REASONS | {r.value: r.name.lower() for r in LeftOut} | {0: "outbid"}


class Auctioneer:
    """Runs the auctions that arrive together as one group."""

    def __init__(self, bidder: Bidder, rules: CachedRules, awards: Awards) -> None:
        self.evidence = Evidence(rules)
        self._rules = rules
        self._bidder = bidder
        self._clearing = Clearing(bidder.holds, rules, awards)

    async def run(self, requests: list[AuctionRequest], base_url: str, deliver: Deliver) -> None:
        last_start_s = time.monotonic() + DEADLINE_S
        places = await self._open(requests, deliver)
        running, rounds = list(places), 0
        while running:
            unsettled = await self._clearing.round(running, is_first=not rounds)
            rounds += 1
            if rounds == MOST_ROUNDS or time.monotonic() > last_start_s:
                unsettled = set()
            await self._get_ready_to_sign(running)
            for auction in running:
                if auction not in unsettled:
                    deliver(places[auction], self._finish(auction, base_url))
            running = [auction for auction in running if auction in unsettled]
        now_s, filled = self._rules.clock.now_s(), 0
        for auction in places:
            filled += bool(auction.held)
            if not (auction.is_repeat or auction.request.get("test") or _has_failed(auction)):
                self.evidence.keep(auction, now_s)
        _FILLED.inc(filled)
        await self._clearing.store_bids(list(places))

    async def _open(self, requests: list[AuctionRequest], deliver: Deliver) -> dict[Auction, int]:
        """Gives the place of each in the group. Those with a fault are answered at once."""
        names = [[*map(_CAMPAIGN_ID, request["candidates"])] for request in requests]
        campaigns = await self._rules.of(names)
        places, may_mix = {}, len(self._rules.currencies) > 1
        for place, request in enumerate(requests):
            auction = Auction(request, Lineup(request, campaigns[place], may_mix))
            if fault := _fault_in(auction):
                deliver(place, fault)
            else:
                places[auction] = place
        return places

    async def _get_ready_to_sign(self, auctions: list[Auction]) -> None:
        signer = self._bidder.signer
        serials = [
            h.serial for a in auctions if a.request.get("notice_urls") for h in a.held.values()
        ]
        if not all(map(signer.is_ready_for, serials)):
            await signer.get_ready_for(serials)

    def _finish(self, auction: Auction, base_url: str) -> AuctionReply | ServiceError:
        auction.close()
        if auction.lineup.out and (left_out := _left_out(auction)):
            metrics.CANDIDATES_LEFT_OUT.inc(len(left_out))
            log_fault("an auction could not reach a candidate's ledger", campaign=left_out[0])
            if not auction.held:
                why = f"campaign {left_out[0]!r} cannot be reached"
                return Unavailable(f"{why}; it is safe to try again")
        winners = [self._winner(auction, e, base_url) for e in auction.awards if e in auction.held]
        if not winners:
            _EMPTY.inc()
        if not auction.request.get("explain"):
            return {"winners": winners}
        won = {entrant.place for entrant in auction.held}
        losers = [
            cast(Loser, _ids(candidate) | {"reason": _REASONS[auction.why_lost(place)]})
            for place, candidate in enumerate(auction.lineup.candidates)
            if place not in won
        ]
        return {"winners": winners, "losers": losers}

    def _winner(self, auction: Auction, entrant: Entrant, base_url: str) -> Winner:
        """By the ledger's figures, which a repeat gets too."""
        held, winner = auction.held[entrant], _ids(entrant.candidate)
        winner["bid_cpm"], winner["mu"] = held.bid / NANOS_PER_CPM, held.mu
        if auction.clearing != "exchange":
            winner["price_cpm"] = held.price / NANOS_PER_CPM
        if held.click_rate or auction.request.get("notice_urls"):
            winner |= self._bidder.offer(auction.request, entrant.candidate, held, base_url)
        return cast(Winner, winner)


def _ids(candidate: Candidate) -> dict[str, Any]:
    if ad_id := candidate.get("ad_id"):
        return {"campaign_id": candidate["campaign_id"], "ad_id": ad_id}
    return {"campaign_id": candidate["campaign_id"]}


def _left_out(auction: Auction) -> list[str]:
    out, campaigns = auction.lineup.out, auction.lineup.campaigns
    return [campaigns[place].name for place in out if out[place] == LeftOut.UNAVAILABLE]


def _has_failed(auction: Auction) -> bool:
    return not auction.held and bool(_left_out(auction))


def _fault_in(auction: Auction) -> Invalid | None:
    request, lineup = auction.request, auction.lineup
    if len(set(lineup.campaigns)) < len(lineup.campaigns):
        ads = Counter((c["campaign_id"], c.get("ad_id") or "") for c in lineup.candidates)
        (((name, ad_id), count),) = ads.most_common(1)
        if count > 1:
            which = f"with ad_id {ad_id!r}" if ad_id else "and gives no ad_id to tell them apart"
            return Invalid.field("candidates", f"names campaign {name!r} more than once {which}")
    if candidate := lineup.misvalued():
        return wrong_value(candidate, "candidates")
    if auction.clearing != "exchange":
        why = "is the exchange's type, so clearing should be exchange"
        return Invalid.field("auction", why) if request.get("auction") else None
    for name in ("floor_cpc", "price_step"):
        if request.get(name):
            why = "has no effect where an exchange sets the price"
            return Invalid.field(name, f"{why}; clearing should be second_price or first_price")
    return NO_FIXED_PRICE if lacks_its_price(request) else None
