"""Who was awarded each recent auction, so that a repeat on any worker gets the same winners."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from service.auctions.messages import Candidate
from service.ledger.records import digest_of
from service.store.batcher import Batcher, Deliver, KeyGroup
from service.store.clock import RedisClock
from service.store.link import RedisLink
from service.store.scripts import load_script

LEAST_KEEP_MS = 120_000

_AWARD = load_script(Path(__file__).parent / "lua" / "award.lua", when_memory_is_full=False)
_HASH_TAGS = 32  # enough to spread over shards, and few enough for auctions to share calls
_HEAD = struct.Struct("<IHH")
_AWARD_TEXT = "%s %d %d %d %d %.9g %s"


class Award(NamedTuple):
    """One slot, as it was quoted. Amounts are nanos. Format 2 stored the first three fields."""

    campaign_id: str
    bid: int
    price: int  # the most that it may be, where an exchange sets it
    click_price: int = 0
    to_beat: int = 0
    mu: float = 0
    ad: str = ""  # an `ad_key`


def ad_key(candidate: Candidate) -> str:
    return digest_of(ad_id).hex() if (ad_id := candidate.get("ad_id")) else ""


# An auction's digest, the awards that it should still have, its new ones, and their time in ms.
Proposal = tuple[bytes, Sequence[Award], Sequence[Award], int]


class Awards:
    """Stores awards before their money is held, so that two workers cannot choose differently."""

    def __init__(self, link: RedisLink, clock: RedisClock) -> None:
        self._tags = [
            KeyGroup([f"{link.key_prefix}:{{x:{n}}}:".encode()]) for n in range(_HASH_TAGS)
        ]
        self._clock = clock
        self._batcher = Batcher(link, _AWARD, self._decode)

    async def propose(self, proposals: Sequence[Proposal], deliver: Deliver) -> None:
        """Delivers the awards that stand in place of each, or None where the proposal does.

        It delivers Unavailable where Redis cannot say. Each hold is still made only once.
        """
        items = []
        for digest, expected, new, keep_ms in proposals:
            tag = self._tags[digest[0] % _HASH_TAGS]
            before, after = _pack(expected) if expected else b"", _pack(new)
            head = _HEAD.pack(max(keep_ms, LEAST_KEEP_MS), len(before), len(after))
            items.append((KeyGroup([tag.keys[0] + digest], tag.slot), head + before + after))
        await self._batcher.submit(items, deliver)

    def _decode(self, reply: list[Any]) -> list[list[Award] | None]:
        redis_ms, *standing = reply
        self._clock.set(redis_ms)
        return [stored and _unpack(stored) for stored in standing]


def _pack(awards: Sequence[Award]) -> bytes:
    return ",".join(map(_AWARD_TEXT.__mod__, awards)).encode()


def _unpack(packed: bytes) -> list[Award]:
    types = Award.__annotations__.values()
    return [
        Award(*(kind(field) for kind, field in zip(types, award.split(" "), strict=False)))
        for award in packed.decode().split(",")
    ]
