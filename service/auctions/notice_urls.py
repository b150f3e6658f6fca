"""Signed billing, loss and click URLs, which are called with no API key (OpenRTB 2.6, §4.4)."""

import binascii
import hmac
import math
import struct
import time
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple
from urllib.parse import unquote_plus

from pacing_core.money import MAX_CPM
from service.auctions.signing_keys import SigningKeys
from service.errors import Forbidden, ServiceError, Unavailable
from service.ledger.records import TICKET, Ticket

Purpose = Literal["billing", "loss", "click"]

PATH = "/v1/notices"
MACROS: dict[Purpose, str] = {
    "billing": "price=${AUCTION_PRICE}&min_to_win=${AUCTION_MIN_TO_WIN}",
    "loss": "price=${AUCTION_PRICE}&min_to_win=${AUCTION_MIN_TO_WIN}&loss=${AUCTION_LOSS}",
    "click": "",
}
SYNC_EVERY_S = 60

_QUERIES = {purpose: query and f"?{query}" for purpose, query in MACROS.items()}
_MACRO_NAMES = {
    purpose: {pair.partition("=")[0] for pair in query.split("&") if pair}
    for purpose, query in MACROS.items()
}
# A token is a signature, the head, a Ticket and the campaign's id.
_HEAD = struct.Struct("<B12s")  # version, auction's digest
_VERSION = 2
_TICKET_BYTES = {1: 24, 2: TICKET.struct.size}  # by version; the fields that one lacks are 0
_SIGNATURE_BYTES = 16
_MOST_TOKEN_CHARS = 384
_TO_URL_SAFE, _FROM_URL_SAFE = bytes.maketrans(b"+/", b"-_"), bytes.maketrans(b"-_", b"+/")


class NoticeCall(NamedTuple):
    """An exchange's call of a signed URL."""

    purpose: Purpose
    token: str
    query: str


class Claim(NamedTuple):
    """What a token says."""

    campaign_id: str
    digest: bytes
    ticket: Ticket


class Signer:
    """Makes the URLs of a bid, and checks those that are called."""

    def __init__(self, keys: SigningKeys) -> None:
        self._keys = keys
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

    def urls(self, base_url: str, claim: Claim, *purposes: Purpose) -> list[str]:
        head = _HEAD.pack(_VERSION, claim.digest)
        body, key = head + TICKET.pack(claim.ticket) + claim.campaign_id.encode(), self._keys.all[0]
        return [
            f"{base_url}{PATH}/{purpose}/{_token(key, purpose, body).decode()}{_QUERIES[purpose]}"
            for purpose in purposes
        ]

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
                version, digest = _HEAD.unpack_from(body)
                name_at = _HEAD.size + _TICKET_BYTES[version]
                ticket = TICKET.unpack(body[_HEAD.size : name_at].ljust(TICKET.struct.size, b"\0"))
                return Claim(body[name_at:].decode(), digest, ticket)
        return None


def _token(key: bytes, purpose: Purpose, body: bytes) -> bytes:
    mac = _keyed_mac(key, purpose).copy()
    mac.update(body)
    token = binascii.b2a_base64(mac.digest()[:_SIGNATURE_BYTES] + body)
    return token.translate(_TO_URL_SAFE, b"=\n")


@lru_cache(maxsize=64)
def _keyed_mac(key: bytes, purpose: Purpose) -> hmac.HMAC:
    """Setting the key up costs more than signing."""
    return hmac.new(key, purpose.encode() + b":", "sha256")


def macros_of(call: NoticeCall) -> dict[str, str]:
    """What the exchange put in the URL's own macros. Whatever it added is left out."""
    macros: dict[str, str] = {}
    own = _MACRO_NAMES[call.purpose]
    for pair in call.query.split("&"):
        name, _, value = pair.partition("=")
        if name in own and name not in macros:
            macros[name] = unquote_plus(value) if "%" in value or "+" in value else value
    return macros


def macro_cpm(text: str | None) -> float | None:
    """None for a macro that is empty, unreplaced, encrypted or otherwise not a price."""
    if not text or text[0] == "$":  # common, and an exception is slow
        return None
    try:
        cpm = float(text)
    except ValueError:
        return None
    return min(cpm, MAX_CPM) if 0 <= cpm < math.inf else None
