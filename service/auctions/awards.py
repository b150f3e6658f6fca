"""Who was awarded each recent auction, so that a repeat on any worker gets the same winners."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from service.errors import ServiceError
from service.ledger.records import digest_of
from service.store.batcher import Batcher, Deliver, KeyGroup
from service.store.link import RedisLink
from service.store.scripts import load_script

LEAST_KEEP_S = 120

_AWARD = load_script(Path(__file__).parent / "lua" / "award.lua", when_memory_is_full=False)
_HASH_TAGS = 32  # enough to spread over shards, and few enough for auctions to share calls
_KEEP, _LENGTH = struct.Struct("<I"), struct.Struct("<H")


class Award(NamedTuple):
    """One slot. Amounts are nanos."""

    campaign_id: str
    bid: int
    price: int  # 0 where an exchange sets it


class Proposal(NamedTuple):
    """New awards for an auction, to be stored if it still has the expected ones."""

    auction_id: str
    expected: Sequence[Award]
    new: Sequence[Award]
    keep_s: float


class Awards:
    """Stores awards before their money is held, so that two workers cannot choose differently."""

    def __init__(self, link: RedisLink) -> None:
        self._tags = [
            KeyGroup([f"{link.key_prefix}:{{x:{n}}}:".encode()]) for n in range(_HASH_TAGS)
        ]
        self._batcher = Batcher(link, _AWARD, list)

    async def propose(self, proposals: Sequence[Proposal], deliver: Deliver) -> None:
        """Delivers the awards that stand in place of each, or None where the proposal does.

        It stands too where Redis cannot say: each hold is still made only once.
        """

        def answer(place: int, reply: bytes | ServiceError) -> None:
            deliver(
                place, _unpack(reply[1:]) if isinstance(reply, bytes) and reply != b"+" else None
            )

        items = []
        for auction_id, expected, new, keep_s in proposals:
            digest = digest_of(auction_id)
            tag = self._tags[digest[0] % _HASH_TAGS]
            keep = _KEEP.pack(round(max(keep_s, LEAST_KEEP_S) * 1000))
            items.append(
                (KeyGroup([tag.keys[0] + digest], tag.slot), keep + _pack(expected) + _pack(new))
            )
        await self._batcher.submit(items, answer)


def _pack(awards: Sequence[Award]) -> bytes:
    packed = ",".join([f"{name} {bid} {price}" for name, bid, price in awards]).encode()
    return _LENGTH.pack(len(packed)) + packed


def _unpack(packed: bytes) -> list[Award]:
    awards = (award.split(" ") for award in packed.decode().split(",") if award)
    return [Award(name, int(bid), int(price)) for name, bid, price in awards]
