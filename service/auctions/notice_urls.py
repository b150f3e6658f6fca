"""Signed billing and loss URLs, which an exchange calls with no API key (OpenRTB 2.6, §4.4)."""

import base64
import hmac
import secrets
import struct
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pacing_core.money import MAX_CPM
from service.auctions.ledger import Ticket
from service.errors import Forbidden
from service.store.directory import index_key
from service.store.link import RedisLink

Purpose = Literal["billing", "loss"]

PATH = "/v1/notices"
MACROS: dict[Purpose, str] = {
    "billing": "price=${AUCTION_PRICE}&min_to_win=${AUCTION_MIN_TO_WIN}",
    "loss": "price=${AUCTION_PRICE}&min_to_win=${AUCTION_MIN_TO_WIN}&loss=${AUCTION_LOSS}",
}

_VERSION = 1
_HEAD = struct.Struct("<B12sdIId")  # version, auction's digest, the ticket; then the campaign id
_SIGNATURE_BYTES = 16
_MOST_TOKEN_CHARS = 256
_GENERATED_KEY = index_key("signing_key")


class Claim(NamedTuple):
    campaign_id: str
    digest: bytes
    ticket: Ticket


class Signer:
    """The first key signs and any verifies, so keys can be rotated with no notice lost."""

    def __init__(self, link: RedisLink, keys: Sequence[bytes]) -> None:
        self._link = link
        self._keys = list(keys)
        self.is_loaded = False

    async def load(self) -> None:
        """With no keys set, all hosts share one kept in Redis. It goes on verifying afterwards."""
        if not self.is_loaded:
            async with self._link.session() as redis:
                generated = await redis.get(_GENERATED_KEY)
                if generated is None and not self._keys:
                    await redis.set(_GENERATED_KEY, secrets.token_hex(32), nx=True)
                    generated = await redis.get(_GENERATED_KEY)
            if isinstance(generated, bytes) and not self.is_loaded:
                self._keys.append(generated)
            self.is_loaded = True

    def url(self, base_url: str, purpose: Purpose, claim: Claim) -> str:
        body = _HEAD.pack(_VERSION, claim.digest, *claim.ticket) + claim.campaign_id.encode()
        token = _token(self._keys[0], purpose, body).decode()
        return f"{base_url}{PATH}/{purpose}/{token}?{MACROS[purpose]}"

    def verify(self, purpose: Purpose, token: str) -> Claim:
        forged = Forbidden("the notice URL's signature is not valid")
        if len(token) > _MOST_TOKEN_CHARS:
            raise forged
        try:
            body = base64.urlsafe_b64decode(token + "==")[_SIGNATURE_BYTES:]
        except ValueError:
            raise forged from None
        given = token.encode()
        if not any(hmac.compare_digest(_token(key, purpose, body), given) for key in self._keys):
            raise forged
        _, digest, *ticket = _HEAD.unpack_from(body)
        return Claim(body[_HEAD.size :].decode(), digest, Ticket(*ticket))


def _token(key: bytes, purpose: Purpose, body: bytes) -> bytes:
    signature = hmac.digest(key, purpose.encode() + b":" + body, "sha256")[:_SIGNATURE_BYTES]
    return base64.urlsafe_b64encode(signature + body).rstrip(b"=")


def macro_cpm(text: str | None) -> float | None:
    """None for a macro that is empty, unreplaced, encrypted or otherwise not a price."""
    try:
        cpm = float(text or "")
    except ValueError:
        return None
    return min(cpm, MAX_CPM) if 0 <= cpm < float("inf") else None
