"""Answers bid requests, spend reports and notices."""

from collections.abc import Mapping
from typing import Any

from pacing_core.money import NANOS_PER_CPM
from service import metrics
from service.auctions.ledger import Held, Ledger, Settled, Ticket, auction_digest, pack_notice
from service.auctions.messages import BidReply, BidRequest, SpendReply, SpendReport
from service.auctions.notice_urls import Claim, Purpose, Signer, macro_cpm
from service.auctions.statuses import BidStatus, OddPrice, SpendStatus
from service.errors import Conflict, Forbidden, Invalid, NotFound, ServiceError
from service.store.batcher import Deliver

_REASONS = [status.name.lower() for status in BidStatus]
_OUTCOMES: list[Any] = [status.name.lower() for status in SpendStatus]
# Those that never reach the ledger, which counts the others.
_NOTICES = {
    outcome: metrics.NOTICES.labels(outcome)
    for outcome in ("ignored", "forged", "unknown_campaign")
}
_ODD_WINS = {odd.value: metrics.ODD_WINS.labels(odd.name.lower()) for odd in OddPrice}

_AUDIT = "AUDIT"  # what an exchange puts in a macro when it renders an ad only to check it
_LOSS_CODE_WON = "0"


class Desk:
    def __init__(self, ledger: Ledger, signer: Signer, remember_s: int) -> None:
        self._ledger = ledger
        self._signer = signer
        self._remember_ms = remember_s * 1000

    async def bid(self, requests: list[BidRequest], base_url: str, deliver: Deliver) -> None:
        def answer(place: int, held: Held | ServiceError) -> None:
            if isinstance(held, ServiceError):
                deliver(place, held)
            elif held[0]:
                deliver(place, {"bid_cpm": None, "reason": _REASONS[held[0]]})
            else:
                reply: BidReply = {"bid_cpm": held[1] / NANOS_PER_CPM, "mu": held[2]}
                if requests[place].get("notice_urls"):
                    claim = self._claim(requests[place], held)
                    reply["burl"] = self._signer.url(base_url, "billing", claim)
                    reply["lurl"] = self._signer.url(base_url, "loss", claim)
                deliver(place, reply)

        if not self._signer.is_loaded and any(r.get("notice_urls") for r in requests):
            await self._signer.load()
        await self._ledger.hold(requests, answer)

    def _claim(self, request: BidRequest, held: Held) -> Claim:
        _, amount_nanos, _, day, account_day, expires_at_ms = held
        ticket = Ticket()  # books nothing: a test, or an auction that is settled already
        if expires_at_ms:
            ticket = Ticket(amount_nanos, day, account_day, expires_at_ms + self._remember_ms)
        return Claim(request["campaign_id"], auction_digest(request["auction_id"]), ticket)

    async def spend(self, reports: list[SpendReport], _: str, deliver: Deliver) -> None:
        notices = []
        for place, report in enumerate(reports):
            won, price_cpm = report["won"], report.get("price_cpm")
            if won and price_cpm is None:
                deliver(place, Invalid.field("price_cpm", "is needed when won is true"))
            elif report.get("test"):
                _NOTICES["ignored"].inc()
                deliver(place, {"status": "ignored"})
            else:
                digest = auction_digest(report["auction_id"])
                packed = pack_notice(digest, won, price_cpm, report.get("min_to_win_cpm"))
                notices.append((place, report["campaign_id"], packed))
        await self._ledger.settle(notices, lambda i, settled: deliver(i, _spend_reply(settled)))

    async def notice(self, purpose: Purpose, token: str, macros: Mapping[str, str]) -> None:
        """Raises only where the exchange should call again, or the URL is not ours."""
        await self._signer.load()
        try:
            claim = self._signer.verify(purpose, token)
        except Forbidden:
            _NOTICES["forged"].inc()
            raise
        not_a_loss = purpose == "loss" and macros.get("loss") == _LOSS_CODE_WON
        audit = any(value.strip().upper() == _AUDIT for value in macros.values())
        if audit or not_a_loss or not claim.ticket.bid_nanos:
            _NOTICES["ignored"].inc()
            return
        prices = macro_cpm(macros.get("price")), macro_cpm(macros.get("min_to_win"))
        packed = pack_notice(claim.digest, purpose == "billing", *prices, claim.ticket)
        settled: dict[int, Settled | ServiceError] = {}
        await self._ledger.settle([(0, claim.campaign_id, packed)], settled.__setitem__)
        reply = _spend_reply(settled[0])
        if isinstance(reply, ServiceError) and not isinstance(reply, NotFound):
            raise reply


def _spend_reply(settled: Settled | ServiceError) -> SpendReply | ServiceError:
    if isinstance(settled, ServiceError):
        if isinstance(settled, NotFound):
            _NOTICES["unknown_campaign"].inc()
        return settled
    status, odd = settled
    if odd:
        _ODD_WINS[odd].inc()
    if _OUTCOMES[status] == "ledger_full":
        return Conflict("the campaign has spent all that one ledger can count")
    return {"status": _OUTCOMES[status]}
