"""Answers `POST /v1/auction`: ranks the candidates, and holds money for the winners only."""

from collections import Counter
from contextlib import suppress
from operator import itemgetter
from typing import Any, NamedTuple, cast

from pacing_core.money import NANOS_PER_CPM
from service import metrics
from service.auctions.auction import Auction
from service.auctions.awards import Award, Awards, Proposal
from service.auctions.bidder import (
    NO_FIXED_PRICE,
    REASONS,
    Bidder,
    lacks_its_price,
    pack_request,
    wrong_value,
)
from service.auctions.cached_rules import PATIENCE_S, CachedRules
from service.auctions.messages import AuctionReply, AuctionRequest, Winner
from service.errors import Invalid, NotFound, ServiceError, Unavailable
from service.ledger.holds import Ask
from service.ledger.records import HoldReply
from service.ledger.statuses import BidStatus
from service.store.batcher import Deliver
from service.store.deadline import deadline

_CAMPAIGN_ID = itemgetter("campaign_id")
_FILLED, _EMPTY = map(metrics.AUCTIONS.labels, ("filled", "empty"))


class _Entrant(NamedTuple):
    """One candidate of one auction."""

    auction: Auction
    place: int


class Auctioneer:
    """Runs auctions in rounds: a candidate whose hold is refused makes way for the next."""

    def __init__(self, bidder: Bidder, rules: CachedRules, awards: Awards) -> None:
        self._bidder = bidder
        self._rules = rules
        self._awards = awards

    async def run(self, requests: list[AuctionRequest], base_url: str, deliver: Deliver) -> None:
        names = [list(map(_CAMPAIGN_ID, request["candidates"])) for request in requests]
        rule_of = (await self._rules.of(set().union(*names))).__getitem__
        running = {}
        for place, request in enumerate(requests):
            auction = Auction(request, names[place], list(map(rule_of, names[place])))
            if fault := _fault_in(auction):
                deliver(place, fault)
            else:
                running[place] = auction
        while running:
            auctions = list(running.values())
            await self._drop_capped_rivals(auctions)
            await self._award(auctions)
            unsettled = await self._hold(auctions)
            await self._get_ready_to_sign(auctions)
            for place, auction in list(running.items()):
                if auction not in unsettled:
                    deliver(place, self._finish(running.pop(place), base_url))

    async def _drop_capped_rivals(self, auctions: list[Auction]) -> None:
        """A campaign that may not show to this user must not set the price for another."""
        auctions = [
            a for a in auctions if a.clearing == "second_price" and a.request.get("user_id")
        ]
        while auctions:
            rivals = [
                _Entrant(auction, place)
                for auction in auctions
                for place in set(map(auction.next_rival, auction.leaders()))
                if place is not None and auction.rules[place].has_caps
            ]
            tests = [
                pack_request(a.request | {"test": True}, a.candidates[p], 1) for a, p in rivals
            ]
            auctions = []
            for (auction, place), reply in zip(rivals, await self._ask(rivals, tests), strict=True):
                if isinstance(reply, HoldReply) and reply.status == BidStatus.FREQUENCY_CAPPED:
                    auction.refused[place] = "frequency_capped"
                    auctions.append(auction)

    async def _award(self, auctions: list[Auction]) -> None:
        proposed, proposals = [], []
        for auction in auctions:
            request, expected, auction.awards = auction.request, auction.awards, auction.choose()
            if not request.get("test"):
                keep_s = request.get("hold_seconds") or 0
                proposals.append(Proposal(request["auction_id"], expected, auction.awards, keep_s))
                proposed.append(auction)

        def adopt(place: int, stored: list[Award] | None) -> None:
            auction = proposed[place]
            # Another set of candidates under the same id is another auction.
            if stored and all(award.campaign_id in auction.names for award in stored):
                auction.awards, auction.is_repeat = stored, True

        with suppress(TimeoutError):
            async with deadline(PATIENCE_S):
                await self._awards.propose(proposals, adopt)

    async def _hold(self, auctions: list[Auction]) -> set[Auction]:
        """Returns those that need another round."""
        entrants, requests, unsettled = [], [], set()
        for auction in auctions:
            for name, bid, price in auction.awards:
                place = auction.names.index(name)
                if name not in auction.held and place not in auction.refused:
                    sale_bid = 0 if auction.clearing == "exchange" else bid
                    entrants.append(_Entrant(auction, place))
                    requests.append(
                        pack_request(auction.request, auction.candidates[place], sale_bid, price)
                    )
        for (auction, place), reply in zip(
            entrants, await self._ask(entrants, requests), strict=True
        ):
            if isinstance(reply, HoldReply) and not reply.status:
                auction.held[auction.names[place]] = reply
            else:
                auction.refused[place] = _reason(reply)
                unsettled.add(auction)
                self._rules.doubt(auction.rules[place], auction.refused[place])
        return unsettled

    async def _ask(
        self, entrants: list[_Entrant], requests: list[bytes]
    ) -> list[HoldReply | ServiceError]:
        replies: list[Any] = [None] * len(entrants)
        asks = [
            Ask(i, auction.names[place], requests[i]) for i, (auction, place) in enumerate(entrants)
        ]
        await self._bidder.holds.hold(asks, replies.__setitem__)
        return replies

    async def _get_ready_to_sign(self, auctions: list[Auction]) -> None:
        signer = self._bidder.signer
        serials = [
            h.serial for a in auctions if a.request.get("notice_urls") for h in a.held.values()
        ]
        if not all(map(signer.is_ready_for, serials)):
            await signer.get_ready_for(serials)

    def _finish(self, auction: Auction, base_url: str) -> AuctionReply | ServiceError:
        request = auction.request
        if not auction.held and set(map(auction.why_out, range(len(auction.names)))) == {
            "unavailable"
        }:
            return Unavailable("no candidate's ledger can be reached; it is safe to try again")
        auction.awards = [award for award in auction.awards if award.campaign_id in auction.held]
        if not (auction.is_repeat or request.get("test")):
            auction.tell_losers(self._rules.now_s())
        winners = [self._winner(auction, award, base_url) for award in auction.awards]
        (_FILLED if winners else _EMPTY).inc()
        if request.get("explain"):
            return {"winners": winners, "losers": auction.losers()}
        return {"winners": winners}

    def _winner(self, auction: Auction, award: Award, base_url: str) -> Winner:
        name, held = award.campaign_id, auction.held[award.campaign_id]
        winner: Winner = {"campaign_id": name, "bid_cpm": held.bid / NANOS_PER_CPM, "mu": held.mu}
        most = held.bid
        if auction.clearing != "exchange":
            most = min(award.price, held.bid)
            winner["bid_cpm"], winner["price_cpm"] = award.bid / NANOS_PER_CPM, most / NANOS_PER_CPM
        if held.by_click or "notice_urls" in auction.request:
            candidate = auction.candidates[auction.names.index(name)]
            offer = self._bidder.offer(auction.request, candidate, held, most, base_url)
            winner = cast(Winner, {**winner, **offer})
        return winner


def _fault_in(auction: Auction) -> Invalid | None:
    if len(set(auction.names)) < len(auction.names):
        ((name, _),) = Counter(auction.names).most_common(1)
        return Invalid.field("candidates", f"names campaign {name!r} more than once")
    if candidate := auction.misvalued():
        return wrong_value(candidate, "candidates")
    if auction.request.get("auction") and auction.clearing != "exchange":
        return Invalid.field("auction", "is the exchange's type, so clearing should be exchange")
    return NO_FIXED_PRICE if lacks_its_price(auction.request) else None


def _reason(refusal: HoldReply | ServiceError) -> str:
    if isinstance(refusal, ServiceError):
        return "unknown_campaign" if isinstance(refusal, NotFound) else "unavailable"
    return str(REASONS[refusal.status])
