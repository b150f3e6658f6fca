"""Settles a group of auctions with Redis: checks those near the top, stores the awards, and holds.

Each of the three is one round trip for the whole group.
"""

from contextlib import suppress
from itertools import islice
from typing import Any

from service.auctions.auction import Auction
from service.auctions.awards import Award, Awards
from service.auctions.bidder import Sale, pack_request
from service.auctions.cached_rules import LONG_PATIENCE_S, PATIENCE_S, CachedRules, LeftOut
from service.auctions.entrant import Claims, Entrant
from service.auctions.messages import MOST_CANDIDATES
from service.errors import ServiceError
from service.ledger.call_records import HoldReply, Room
from service.ledger.holds import Ask, Holds
from service.ledger.statuses import BidStatus
from service.store.deadline import deadline

# How many more than the doubtful ones each check of an auction takes in. Most need one or none.
SPARES = (0, 12, MOST_CANDIDATES)

_NO_MONEY = (BidStatus.BUDGET_EXHAUSTED, BidStatus.ACCOUNT_BUDGET_EXHAUSTED)
_WORTH_A_CHECK = (*_NO_MONEY, LeftOut.UNAVAILABLE)
_HAS_THE_SLOT = (BidStatus.PLACED, BidStatus.ALREADY_SETTLED)

Entry = tuple[Auction, Entrant]


class Clearing:
    """Runs rounds. Another is needed only where a hold is refused, as after a race."""

    def __init__(self, holds: Holds, rules: CachedRules, awards: Awards) -> None:
        self._holds = holds
        self._rules = rules
        self._awards = awards

    async def round(self, auctions: list[Auction], is_first: bool) -> set[Auction]:
        """Returns those that have a slot whose hold was refused."""
        for auction in () if is_first else auctions:
            auction.reopen()
        await self._choose(auctions, is_first)
        await self._store({a: list(a.awards.values()) for a in auctions})
        return await self._hold(auctions, is_first)

    async def store_bids(self, auctions: list[Auction]) -> None:
        """Where the ledger has shaded a bid, a repeat needs it once the ledger has forgotten."""
        changed = {
            a: [
                a.awards[e]._replace(
                    bid=int(held.bid), mu=held.mu, click_price=int(held.click_price)
                )
                for e, held in a.held.items()
            ]
            for a in auctions
            if a.clearing == "exchange"
            and not a.is_repeat
            and any(held.bid != a.awards[e].bid for e, held in a.held.items())
        }
        await self._store(changed)

    async def _choose(self, auctions: list[Auction], is_first: bool) -> None:
        """Clears the auctions, until they depend on no candidate that is in doubt."""
        now_s, is_busy = self._rules.clock.now_s(), len(auctions) > 1
        _clear(auctions)
        for spares in SPARES:
            entries = []
            for auction in auctions:
                if doubtful := _in_doubt(auction, now_s, is_first, is_busy):
                    doubtful.update(islice(auction.unchecked(), spares and len(doubtful) + spares))
                    entries += [(auction, entrant) for entrant in doubtful]
            if not entries:
                return
            unanswered = await self._check(entries)
            left_out = [entry for entry in unanswered if not is_first or _needs_answer(entry)]
            for auction, entrant in left_out:
                auction.lineup.out[entrant.place] = LeftOut.UNAVAILABLE
            _clear(auctions)
            if unanswered and not left_out:
                return  # by the last known rules: the holds have the last word

    async def _check(self, entries: list[Entry]) -> list[Entry]:
        """Returns those for which Redis gave no answer in time."""
        unanswered = dict(enumerate(entries))

        def take(place: int, room: Room | ServiceError) -> None:
            auction, entrant = unanswered.pop(place)
            if isinstance(room, ServiceError) or room.status:
                self._refuse(auction, entrant, room)
                return
            entrant.room = room
            rooms = (room.click_room, room.account_click_room) if entrant.click_rate else ()
            entrant.campaign.left = min(room.left, room.account_left, *rooms)
            entrant.campaign.left_at_s = self._rules.clock.now_s()

        asks = []
        for place, (auction, entrant) in enumerate(entries):
            floor = entrant.quote(entrant.bid, min(entrant.floor, entrant.bid), 0)
            sale = Sale(floor.bid, floor.price, floor.click_price)
            packed = pack_request(auction.request, entrant.candidate, sale)
            asks.append(Ask(place, entrant.name, packed))
        patience_s = LONG_PATIENCE_S if any(map(_needs_answer, entries)) else PATIENCE_S
        with suppress(TimeoutError):
            async with deadline(patience_s):
                await self._holds.check(asks, take)
        return list(unanswered.values())

    async def _store(self, awards: dict[Auction, list[Award]]) -> None:
        auctions = [auction for auction in awards if not auction.request.get("test")]
        proposals = [(a.lineup.digest, a.stored, awards[a], a.hold_ms) for a in auctions]
        for auction in auctions:
            auction.stored = awards[auction]

        def take(place: int, stored: list[Award] | ServiceError | None) -> None:
            if isinstance(stored, list):
                auctions[place].adopt(stored)

        if proposals:
            with suppress(TimeoutError):
                async with deadline(PATIENCE_S):
                    await self._awards.propose(proposals, take)

    async def _hold(self, auctions: list[Auction], is_first: bool) -> set[Auction]:
        entries: list[Entry] = []
        asks, unsettled = [], set()
        for auction in auctions:
            for entrant, award in auction.awards.items():
                if entrant not in auction.held:
                    packed = pack_request(auction.request, entrant.candidate, _sale(auction, award))
                    asks.append(Ask(len(entries), entrant.name, packed))
                    entries.append((auction, entrant))
        replies: list[Any] = [None] * len(asks)
        await self._holds.hold(asks, replies.__setitem__)
        for (auction, entrant), reply in zip(entries, replies, strict=True):
            if isinstance(reply, HoldReply) and reply.status in _HAS_THE_SLOT:
                auction.held[entrant] = (
                    _as_awarded(auction, entrant, reply) if reply.status else reply
                )
                continue
            unsettled.add(auction)
            self._refuse(auction, entrant, reply)
            # A check may yet find that it can pay less, or that a slow hold was made after all.
            if is_first and auction.lineup.out[entrant.place] in _WORTH_A_CHECK:
                auction.second_chances.append(entrant.place)
        return unsettled

    def _refuse(
        self, auction: Auction, entrant: Entrant, refusal: Room | HoldReply | ServiceError
    ) -> None:
        """The ledger has turned down what the cached rule allowed."""
        if isinstance(refusal, ServiceError):
            auction.lineup.out[entrant.place] = LeftOut.by(refusal)
            self._rules.note_failure(entrant.campaign, refusal)
            return
        auction.lineup.out[entrant.place] = refusal.status
        if refusal.status in _NO_MONEY:
            entrant.campaign.left = 0
        elif refusal.status != BidStatus.FREQUENCY_CAPPED:
            entrant.campaign.good_until_s = 0


def _clear(auctions: list[Auction]) -> None:
    """In turn, so that those of one group do not all count on the same last money."""
    claims = Claims()
    for auction in auctions:
        auction.clear(Claims() if auction.request.get("test") else claims)


def _in_doubt(auction: Auction, now_s: float, is_first: bool, is_busy: bool) -> set[Entrant]:
    """Those that decide a slot or a price, and whose money or caps need an exact check."""
    doubtful = set()
    for winner in auction.awards:
        # Its hold is a check of its own, so an old reading will do until one is refused.
        if not (winner.room or winner in auction.held or (is_first and winner.has_ample_room())):
            doubtful.add(winner)
    for rival in auction.rivals:
        age_s = max(now_s - rival.campaign.left_at_s, 0)
        if not (rival.room or (is_first and is_busy and rival.has_ample_room(age_s))):
            doubtful.add(rival)
    return doubtful


def _needs_answer(entry: Entry) -> bool:
    """A rival that may be capped or short of money: no hold would show its price to be wrong."""
    auction, entrant = entry
    return entrant in auction.rivals and not entrant.has_ample_room()


def _as_awarded(auction: Auction, entrant: Entrant, settled: HoldReply) -> HoldReply:
    """For a win whose bid the ledger had forgotten."""
    award = auction.awards[entrant]
    return settled._replace(
        bid=award.bid,
        mu=award.mu,
        price=award.price,
        click_rate=entrant.click_rate,
        click_price=award.click_price,
    )


def _sale(auction: Auction, award: Award) -> Sale | None:
    if auction.clearing == "exchange":
        return None
    return Sale(award.bid, award.price, award.click_price, award.to_beat)
