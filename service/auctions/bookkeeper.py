"""Takes reports of spend and clicks, and signed notices."""

from collections.abc import Mapping
from typing import Any

from pacing_core.money import cpm_to_nanos, nanos_to_text
from pacing_core.pacing.outcomes import OutcomeType
from service import metrics
from service.auctions.bidder import capped_user
from service.auctions.messages import ClickReport, SpendReply, SpendReport
from service.auctions.notice_macros import NoticeCall, macro_cpm, macros_of
from service.auctions.notice_urls import Claim, Signer
from service.errors import Forbidden, Invalid, NotFound, ServiceError
from service.ledger.call_records import NOTICE, TICKET, UNKNOWN_PRICE, NoticeReply, Ticket
from service.ledger.holds import Ask, Holds
from service.ledger.records import impression_digest
from service.ledger.statuses import ClickStatus, IfUnknown, OddPrice, SpendStatus
from service.store.batcher import Deliver

_STATUSES: dict[int, Any] = {status.value: status.name.lower() for status in SpendStatus}
_CLICK_STATUSES: dict[int, Any] = {status.value: status.name.lower() for status in ClickStatus}
_CLICK_STATUSES[ClickStatus.NOT_BY_CLICK] = "unknown"
# Those that never reach the ledger, which counts the others.
_IGNORED, _FORGED, _UNKNOWN_CAMPAIGN = map(
    metrics.NOTICES.labels, ("ignored", "forged", "unknown_campaign")
)
_ODD_WINS = {odd.value: metrics.ODD_WINS.labels(odd.name.lower()) for odd in OddPrice if odd}

_NO_PRICE = Invalid.field(
    "price_cpm", "is needed when won is true, unless pacer priced the win and still remembers it"
)
_AUDIT = "AUDIT"  # what an exchange puts in a macro when it renders an ad only to check it
_LOSS_CODE_WON = 0
# OpenRTB's codes for a bid under the auction's floor, the deal's floor or another bid.
_LOSS_CODES_OF_PRICE = (100, 101, 102)
_WON, _UNPRICED, _ASK_DELETED = OutcomeType.WON, SpendStatus.NO_PRICE, IfUnknown.ASK_DELETED


class Bookkeeper:
    """Tells the ledger how each auction ended."""

    def __init__(self, holds: Holds, signer: Signer) -> None:
        self._holds = holds
        self._signer = signer

    async def spend(self, reports: list[SpendReport], _: str, deliver: Deliver) -> None:
        asks = []
        for place, report in enumerate(reports):
            won, loss_code = report["won"], report.get("loss_code")
            if won and (report.get("sent") is False or loss_code):
                name = "loss_code" if loss_code else "sent"
                deliver(place, Invalid.field(name, "says that the bid lost, but won is true"))
            elif report.get("test") or (not won and loss_code == _LOSS_CODE_WON):
                _IGNORED.inc()
                deliver(place, {"status": "ignored"})
            else:
                outcome = _WON if won else _loss_type(loss_code, report.get("sent") is not False)
                tells_of_bid = "click_rate" in report or "user_id" in report
                packed = _pack(report, outcome, _unsigned_ticket(report) if tells_of_bid else None)
                asks.append(Ask(place, report["campaign_id"], packed))
        await self._holds.settle(asks, lambda place, settled: deliver(place, _reply(settled)))

    async def click(self, reports: list[ClickReport], _: str, deliver: Deliver) -> None:
        asks = []
        for place, report in enumerate(reports):
            if report.get("test"):
                deliver(place, {"status": "ignored"})
            else:
                asks.append(Ask(place, report["campaign_id"], _pack(report, _WON)))

        def answer(place: int, settled: NoticeReply | ServiceError) -> None:
            failed = isinstance(settled, ServiceError)
            deliver(place, settled if failed else _reply(settled, _CLICK_STATUSES))

        await self._holds.click(asks, answer)

    async def notices(self, calls: list[NoticeCall], _: str, deliver: Deliver) -> None:
        """Delivers None, or an error where the exchange should call again or a URL is not ours.

        The calls all have one purpose.
        """
        asks = []
        for place, claim in enumerate(await self._signer.verify(calls)):
            if isinstance(claim, ServiceError):
                if isinstance(claim, Forbidden):
                    _FORGED.inc()
                deliver(place, claim)
            elif packed := _pack_signed(calls[place], claim):
                asks.append(Ask(place, claim.campaign_id, packed))
            else:
                _IGNORED.inc()
                deliver(place, None)

        def answer(place: int, settled: NoticeReply | ServiceError) -> None:
            reply = _reply(settled)
            failed = isinstance(reply, ServiceError) and not isinstance(reply, NotFound)
            deliver(place, reply if failed else None)

        await (self._holds.click if calls[0].purpose == "click" else self._holds.settle)(
            asks, answer
        )


def _loss_type(loss_code: int | None, was_sent: bool = True) -> OutcomeType:
    """Only being outbid is evidence about prices. A loss with no code is taken for that."""
    is_outbid = was_sent and (loss_code is None or loss_code in _LOSS_CODES_OF_PRICE)
    return OutcomeType.LOST if is_outbid else OutcomeType.UNTESTED


def _pack(
    report: Mapping[str, Any],
    outcome: OutcomeType,
    ticket: Ticket | None = None,
    signed_digest: bytes | None = None,
) -> bytes:
    """A Notice and what follows it, from the ids and prices that a report has."""
    auction_id, ad_id = report["auction_id"], report.get("ad_id")
    price_cpm, min_to_win_cpm = report.get("price_cpm"), report.get("min_to_win_cpm")
    auction, ad = auction_id.encode(), ad_id.encode() if ad_id else b""
    more: bytes = auction + ad + TICKET.pack(ticket) if ticket else auction + ad
    notice = NOTICE.struct.pack(
        signed_digest or impression_digest(auction_id, ad_id),
        len(more),
        outcome,
        UNKNOWN_PRICE if price_cpm is None else cpm_to_nanos(price_cpm),
        UNKNOWN_PRICE if min_to_win_cpm is None else cpm_to_nanos(min_to_win_cpm),
        _ASK_DELETED,
        signed_digest is not None,
        len(auction),
        len(ad),
    )
    return notice + more


def _unsigned_ticket(report: SpendReport) -> Ticket:
    """What a report says of a bid that the ledger may have forgotten."""
    user = capped_user(report["campaign_id"], report)
    return Ticket(click_rate=report.get("click_rate") or 0, user=user)


def _pack_signed(call: NoticeCall, claim: Claim) -> bytes | None:
    """None if the call is to be ignored."""
    macros = macros_of(call)
    is_audit = _AUDIT in map(str.upper, map(str.strip, macros.values()))
    code = macros.get("loss", "").strip()
    loss_code = int(code) if code.isascii() and code.isdigit() else None
    if is_audit or loss_code == _LOSS_CODE_WON or not claim.ticket.valid_until_ms:
        return None
    outcome = _loss_type(loss_code) if call.purpose == "loss" else _WON
    report = {
        "auction_id": claim.auction_id,
        "ad_id": claim.ad_id,
        "price_cpm": macro_cpm(macros.get("price")),
        "min_to_win_cpm": macro_cpm(macros.get("min_to_win")),
    }
    return _pack(report, outcome, claim.ticket, claim.digest)


def _reply(
    settled: NoticeReply | ServiceError, names: Mapping[int, Any] = _STATUSES
) -> SpendReply | ServiceError:
    if isinstance(settled, ServiceError):
        if isinstance(settled, NotFound):
            _UNKNOWN_CAMPAIGN.inc()
        return settled
    status, odd_price, amount = settled
    if odd_price:
        _ODD_WINS[odd_price].inc()
    if amount:
        return {"status": names[status], "amount": nanos_to_text(int(amount))}
    return _NO_PRICE if status == _UNPRICED else {"status": names[status]}
