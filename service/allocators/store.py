"""Creates, reads, steps and removes allocators."""

import secrets
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from service.allocators.settings import AllocatorSettings
from service.allocators.snapshot import FORMAT, SAMPLE_BYTES, AllocatorSnapshot, Write
from service.errors import Conflict, ServiceError, Unavailable
from service.store.directory import Directory, Entry, Stage, ledger_lost
from service.store.link import RedisLink
from service.store.scripts import Script, load_script
from service.store.stepper import Stepper

FORGET_PER_CALL = 1_000
FORGET_EVERY_S = 60  # traffic forgets as it goes; this is for when it stops
EDIT_ATTEMPTS = 20


def allocator_script(name: str, when_memory_is_full: bool = True) -> Script:
    return load_script(Path(__file__).parent / "lua" / name, {}, when_memory_is_full)


_READ = allocator_script("read.lua")
_COMMIT = allocator_script("commit.lua")


class AllocatorStore:
    """All allocators, by name."""

    def __init__(self, link: RedisLink, stepper: Stepper) -> None:
        self.link = link
        self.stepper = stepper
        self.directory = Directory(link, "allocator")
        stepper.register(b"allocator", self._step)

    def keys_of(self, name: str) -> list[bytes]:
        parts = "allocator", "choices", "remembered", "sample"
        return [f"{self.link.key_prefix}:{{l:{name}}}:{part}".encode() for part in parts]

    async def read(self, name: str) -> AllocatorSnapshot:
        (snapshot,) = await self.read_many([name])
        if not snapshot.fields:
            raise await self.why_missing(name)
        return snapshot

    async def read_many(self, names: Sequence[str]) -> list[AllocatorSnapshot]:
        """One that is missing has no fields."""
        replies = await self.link.run_many(_READ, [(self.keys_of(name), [0, 0]) for name in names])
        return [_snapshot(name, reply) for name, reply in zip(names, replies, strict=True)]

    async def why_missing(self, name: str) -> ServiceError:
        (entry,) = await self.directory.entries([name])
        # Read again: it may have been in the making when it was missed.
        if entry is None or entry.stage != Stage.READY or (await self.read_many([name]))[0].fields:
            return self.directory.not_found(name)
        return ledger_lost(f"allocator {name!r}")

    async def put(self, name: str, settings: AllocatorSettings) -> None:
        """Creates it, or replaces its settings. Use is kept, for every resource that stays."""
        for _ in range(EDIT_ATTEMPTS):
            entry = await self.directory.claim(name)
            (old,) = await self.read_many([name])
            if not old.fields and entry.stage == Stage.READY:
                raise Conflict(str(await self.why_missing(name)))
            if old.fields and old.settings == settings:
                break
            # The sample names resources by their number.
            renumbered = (
                not old.fields or old.settings.capacities.keys() != settings.capacities.keys()
            )
            if await self._commit(old, old.edit(settings), drop_sample=renumbered):
                break
        else:
            raise Unavailable(f"allocator {name!r} is busy; it is safe to try again")
        ready = Entry(Stage.READY)
        if await self.directory.swap(name, entry, ready) != ready:
            if not (await self.directory.entries([name]))[0]:
                await self._unlink(name)
            raise Conflict(f"allocator {name!r} was deleted while it was being written")

    async def remove(self, name: str) -> None:
        entry = await self.directory.find(name, any_stage=True)
        deleting = await self.directory.mark_deleting(name, entry)
        await self._unlink(name)
        await self.directory.swap(name, deleting, None)

    async def _unlink(self, name: str) -> None:
        async with self.link.session() as redis:
            await redis.unlink(*self.keys_of(name))
        await self.stepper.schedule(self.keys_of(name)[0], None)

    async def _step(self, key: bytes) -> None:
        name = key.decode().partition("{l:")[2].partition("}")[0]
        reply = await self.link.run(_READ, self.keys_of(name), [FORGET_PER_CALL, SAMPLE_BYTES])
        snapshot = _snapshot(name, reply)
        if not snapshot.fields:
            raise await self.why_missing(name)
        if snapshot.step_is_due:
            await self._commit(snapshot, snapshot.step())  # if it loses, another has stepped
        wait_s = 0 if snapshot.more_to_forget else FORGET_EVERY_S
        await self.stepper.schedule(key, snapshot.now_s + wait_s)

    async def _commit(
        self, read: AllocatorSnapshot, writes: list[Write], drop_sample: bool = False
    ) -> bool:
        # Versions are random, so that one from before a DELETE cannot match one from after.
        writes = [*writes, ("HSET", "version", secrets.token_hex(8))]
        args = [read.fields.get("version", b""), int(drop_sample), *chain(*writes)]
        return bool(await self.link.run(_COMMIT, self.keys_of(read.id), args))


def _snapshot(name: str, reply: Any) -> AllocatorSnapshot:
    if isinstance(reply, Unavailable):
        raise reply
    now_ms, more_to_forget, flat, sample = reply
    fields = {field.decode(): value for field, value in zip(flat[::2], flat[1::2], strict=True)}
    if fields and fields.get("format") != FORMAT:
        raise Unavailable(f"allocator {name!r} was stored by another version of pacer")
    return AllocatorSnapshot(name, now_ms / 1000, bool(more_to_forget), fields, sample)
