"""Signed billing, loss and click URLs, which are called with no API key (OpenRTB 2.6, §4.4)."""

import binascii
import hmac
import struct
import time
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from service.auctions.messages import Candidate
from service.auctions.notice_macros import MACROS, NoticeCall, Purpose, query_of
from service.auctions.signing_keys import SigningKeys
from service.errors import Forbidden, ServiceError, Unavailable
from service.ledger.call_records import TICKET, Ticket
from service.ledger.records import impression_digest

PATH = "/v1/notices"
SYNC_EVERY_S = 60

# A token is a signature and a body. That is the head, a Ticket less any zeros at its end, and the
# ids of the auction, the ad and the campaign.
_HEAD = struct.Struct("<BBHH")  # the version, and the sizes of all that follows but the last
_VERSION = 3
# In earlier versions the head has the auction's digest, and the Ticket has a fixed size.
_OLD_HEAD, _OLD_TICKET_BYTES = struct.Struct("<B12s"), {1: 24, 2: 60}
_SIGNATURE_BYTES = 16
_MOST_TOKEN_CHARS = 2560  # with the longest ids, in four bytes to a character
_TO_URL_SAFE, _FROM_URL_SAFE = bytes.maketrans(b"+/", b"-_"), bytes.maketrans(b"-_", b"+/")


class Claim(NamedTuple):
    """What a token says."""

    campaign_id: str
    auction_id: str  # empty in a token of an earlier version
    ad_id: str
    digest: bytes
    ticket: Ticket


class Signer:
    """Makes the URLs of a bid, and checks those that are called."""

    def __init__(self, keys: SigningKeys, with_min_to_win: bool = True) -> None:
        self._keys = keys
        self._queries = {purpose: query_of(purpose, with_min_to_win) for purpose in MACROS}
        self._ready_serials: set[float] = set()
        self._ready_until_s = 0.0

    def is_ready_for(self, serial: float) -> bool:
        """A campaign not seen before may mean that Redis has been emptied, and lacks our key."""
        return serial in self._ready_serials and time.monotonic() < self._ready_until_s

    async def get_ready_for(self, serials: Iterable[float]) -> None:
        try:
            await self._keys.sync()
        except Unavailable:
            if not self._keys.all:
                raise
        self._ready_serials.update(serials)
        self._ready_until_s = time.monotonic() + SYNC_EVERY_S

    def urls(
        self, base_url: str, candidate: Candidate, auction_id: str, ticket: Ticket
    ) -> dict[Purpose, str]:
        packed = TICKET.pack(ticket).rstrip(b"\0")
        auction, ad = auction_id.encode(), (candidate.get("ad_id") or "").encode()
        head = _HEAD.pack(_VERSION, len(packed), len(auction), len(ad))
        body = head + packed + auction + ad + candidate["campaign_id"].encode()
        key = self._keys.all[0]
        return {
            purpose: f"{base_url}{PATH}/{purpose}/{_token(key, purpose, body).decode()}{query}"
            for purpose, query in self._queries.items()
            if purpose != "click" or ticket.click_rate
        }

    async def verify(self, calls: Sequence[NoticeCall]) -> Sequence[Claim | ServiceError]:
        claims = [self._claim(call) for call in calls]
        if all(claims):
            return [claim for claim in claims if claim]
        refusal: ServiceError = Forbidden("the notice URL's signature is not valid")
        try:
            await self._keys.sync()  # another host may have a key that is new to this one
        except Unavailable as error:
            refusal = error
        return [self._claim(call) or refusal for call in calls]

    def _claim(self, call: NoticeCall) -> Claim | None:
        if len(call.token) > _MOST_TOKEN_CHARS:
            return None
        given = call.token.encode()
        try:
            body = binascii.a2b_base64(given.translate(_FROM_URL_SAFE) + b"==")[_SIGNATURE_BYTES:]
        except ValueError:
            return None
        for key in self._keys.all:
            if hmac.compare_digest(_token(key, call.purpose, body), given):
                return _claim_in(body)
        return None


def _claim_in(body: bytes) -> Claim:
    if body[0] in _OLD_TICKET_BYTES:
        version, digest = _OLD_HEAD.unpack_from(body)
        name_at = _OLD_HEAD.size + _OLD_TICKET_BYTES[version]
        ticket = _ticket(body[_OLD_HEAD.size : name_at])
        return Claim(body[name_at:].decode(), "", "", digest, ticket)
    _, ticket_bytes, auction_bytes, ad_bytes = _HEAD.unpack_from(body)
    auction_at = _HEAD.size + ticket_bytes
    ad_at = auction_at + auction_bytes
    auction_id, ad_id = body[auction_at:ad_at].decode(), body[ad_at : ad_at + ad_bytes].decode()
    digest, ticket = impression_digest(auction_id, ad_id), _ticket(body[_HEAD.size : auction_at])
    return Claim(body[ad_at + ad_bytes :].decode(), auction_id, ad_id, digest, ticket)


def _ticket(packed: bytes) -> Ticket:
    return TICKET.unpack(packed.ljust(TICKET.struct.size, b"\0"))


def _token(key: bytes, purpose: Purpose, body: bytes) -> bytes:
    mac = _keyed_mac(key, purpose).copy()
    mac.update(body)
    token = binascii.b2a_base64(mac.digest()[:_SIGNATURE_BYTES] + body)
    return token.translate(_TO_URL_SAFE, b"=\n")


@lru_cache(maxsize=64)
def _keyed_mac(key: bytes, purpose: Purpose) -> hmac.HMAC:
    """Setting the key up costs more than signing."""
    return hmac.new(key, purpose.encode() + b":", "sha256")
