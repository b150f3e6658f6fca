"""Answers `POST /v1/allocate`, many requests to a script call."""

import asyncio
import re
import struct
import time
from contextlib import nullcontext
from functools import lru_cache

from prometheus_client import Counter
from pydantic_core import to_json

from pacing_core.allocation.live import DITHER
from service import metrics
from service.allocators.messages import AllocateReply, AllocateRequest
from service.allocators.snapshot import SAMPLE_BYTES
from service.allocators.store import AllocatorStore, allocator_script
from service.errors import Invalid, ServiceError, Unavailable
from service.fields import ID_PATTERN
from service.ledger.records import digest_of
from service.store.batcher import Batcher, Deliver, Item, KeyGroup

PATIENCE_S = 20.0  # for the steps that a burst runs into
MOST_FAILED_STEPS = 3
# A call's time grows with its bytes, so only a few large requests share one.
LARGE_BYTES = 2_000
MOST_LARGE_PER_CALL = 4

_ALLOCATE = allocator_script("allocate.lua", when_memory_is_full=False)
_HEADER = struct.Struct("<12sI")
_ANY_TIME = nullcontext()
_is_id = re.compile(ID_PATTERN).fullmatch
_CHOSEN, _REPEATED, _STEP_DUE, _UNKNOWN_RESOURCE = b"CRSU"  # as in lua/allocate.lua

_ALLOCATIONS = Counter(
    "pacer_allocations_total",
    "Allocation requests answered: with an option, with none, or as before.",
    ["outcome"],
    registry=metrics.REGISTRY,
)
_WITH_OPTION, _WITH_NONE, _AS_BEFORE = map(_ALLOCATIONS.labels, ("chosen", "none", "repeated"))


class Chooser:
    """Picks an option for each request, in Redis, and runs the steps that a burst waits for."""

    def __init__(self, store: AllocatorStore, remember_s: int, wait_replicas: int) -> None:
        self._store = store
        self._key_group = lru_cache(10_000)(lambda name: KeyGroup(store.keys_of(name)))
        args = [remember_s * 1000, DITHER, SAMPLE_BYTES]
        self._batcher = Batcher(store.link, _ALLOCATE, list, args, wait_replicas)
        self._large_turns = asyncio.Semaphore(MOST_LARGE_PER_CALL)

    async def allocate(self, requests: list[AllocateRequest], _: str, deliver: Deliver) -> None:
        async def answer(place: int, request: AllocateRequest) -> None:
            try:
                deliver(place, await self._answer(request))
            except ServiceError as error:
                deliver(place, error)

        await asyncio.gather(*(answer(*placed) for placed in enumerate(requests)))

    async def _answer(self, request: AllocateRequest) -> AllocateReply | ServiceError:
        name, options = request["allocator_id"], to_json(request["options"])
        if not _is_id(name):
            return self._store.directory.not_found(name)
        header = _HEADER.pack(digest_of(request["request_id"]), len(options))
        reply = await self._submit_between_steps((self._key_group(name), header + options))
        if isinstance(reply, ServiceError):
            return reply
        status, detail = reply[0], reply[1:].decode()
        if status in (_CHOSEN, _REPEATED):
            (_AS_BEFORE if status == _REPEATED else _WITH_OPTION if detail else _WITH_NONE).inc()
            return {"choice": detail or None}
        if status == _UNKNOWN_RESOURCE:
            place = next(i for i, o in enumerate(request["options"]) if detail in o["uses"])
            where = ["body", "options", place, "uses", detail]
            message = f"allocator {name!r} has no such resource"
            return Invalid([{"loc": where, "msg": message, "type": "value_error"}])
        if status == _STEP_DUE:
            return Unavailable(f"allocator {name!r} is catching up; it is safe to try again")
        return await self._store.why_missing(name)

    async def _submit_between_steps(self, item: Item) -> bytes | ServiceError:
        deadline_s = time.monotonic() + PATIENCE_S
        replies: list[bytes] = []
        while True:
            reply = await self._submit(item)
            if isinstance(reply, ServiceError) or reply[0] != _STEP_DUE:
                return reply
            # The reply holds the stored version, so the same one means that no step landed.
            if replies.count(reply) == MOST_FAILED_STEPS or time.monotonic() > deadline_s:
                return reply
            replies.append(reply)
            await asyncio.shield(self._store.stepper.hurry(item[0].keys[0]))

    async def _submit(self, item: Item) -> bytes | ServiceError:
        is_large = len(item[1]) > LARGE_BYTES
        async with self._large_turns if is_large else _ANY_TIME:
            replies: list[bytes | ServiceError] = await self._batcher.replies([item])
        return replies[0]
