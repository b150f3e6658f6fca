"""Reads ledgers, and commits steps, edits, corrections and removals to them."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

from service import metrics
from service.errors import Invalid, ServiceError
from service.ledger.journal import Outboxes
from service.ledger.keys import BudgetRef, Keys, Kind
from service.ledger.reading import AccountTerms, Reading
from service.ledger.records import LIMIT, TERMS, TERMS_FIELD, TODAY, Limit
from service.ledger.scripts import ledger_script
from service.ledger.statuses import Obstacle
from service.ledger.upgrade import upgrade
from service.store.directory import Directory
from service.store.link import Arg, Call, RedisLink
from service.store.scripts import flatten

DELETE = b""  # as a field's value
TIDY_PER_CALL = 500  # holds expired and wins forgotten: a few milliseconds of Redis
TIDY_CALLS = 40  # per read; the rest waits for the next
READS_PER_TRIP = 25
# A conversion's id is known for this long, while it is among its campaign's latest.
CONVERSION_REMEMBER_S, MOST_CONVERSION_IDS = 30 * 86_400, 100_000

_BALANCE_FIELDS = ("version", TERMS_FIELD, "today", "earlier_spent", "earlier_held")
_READ = ledger_script("read.lua")
_COMMIT = ledger_script("commit.lua")
_CONVERT = ledger_script("convert.lua", when_memory_is_full=False)
_REMOVE = ledger_script("remove.lua")


Read = TypeVar("Read", bound=Reading)


@dataclass(frozen=True)
class Commit:
    """What a step or an edit writes."""

    fields: Mapping[str, bytes]
    counts: Mapping[str, int]  # to add to these fields
    day: int
    limits: Sequence[Limit]
    restarts_history: bool
    history_point: bytes


class Conversion(NamedTuple):
    """One to be counted."""

    id: bytes
    day: int
    account_day: int
    value_nanos: str
    outcome: bytes  # for the campaign's next step


def pack_limits(limits: Sequence[Limit]) -> bytes:
    return b"".join(map(LIMIT.pack, limits))


class Ledger:
    """All campaigns' and accounts' ledgers. Bids and notices reach them through `Holds`."""

    def __init__(self, link: RedisLink) -> None:
        self.link = link
        self.keys = Keys(link.key_prefix)
        self.outboxes = Outboxes(link)
        self.directories: dict[Kind, Directory] = {
            "campaign": Directory(link, "campaign"),
            "account": Directory(link, "account"),
        }

    async def read(
        self, ref: BudgetRef, fields: Sequence[str] = (), outcome_bytes: int = 0
    ) -> Reading:
        """Releases expired holds first."""
        if ref.kind == "account":
            await self._expire_members_holds(ref)
        names = (*_BALANCE_FIELDS, *fields)
        call = self._read_call(ref, names, outcome_bytes)
        for _ in range(TIDY_CALLS):
            reply = await self.link.run(_READ, *call)
            if reply[1] == Obstacle.STALE:
                await upgrade(self.link, self.keys, ref)
                reply = await self.link.run(_READ, *call)
            reading = _reading(ref, names, reply)
            if not reading.untidy:
                break
        return reading

    async def read_many(
        self, refs: Sequence[BudgetRef], fields: Sequence[str] = (), outcome_bytes: int = 0
    ) -> list[Reading]:
        """A quick look, a few at a time so that bids get a turn."""
        names, readings = (*_BALANCE_FIELDS, *fields), []
        for first in range(0, len(refs), READS_PER_TRIP):
            some = refs[first : first + READS_PER_TRIP]
            calls = [self._read_call(ref, names, outcome_bytes) for ref in some]
            for ref, reply in zip(some, await self.link.run_many(_READ, calls), strict=True):
                if isinstance(reply, ServiceError):
                    raise reply
                if reply[1] == Obstacle.STALE:
                    readings.append(await self.read(ref, fields, outcome_bytes))
                else:
                    readings.append(_reading(ref, names, reply))
        return readings

    async def history(self, ref: BudgetRef) -> bytes:
        async with self.link.session() as redis:
            points: Any = await redis.get(self.keys.named(ref, "history"))
        return points or b""

    async def commit(self, read: Read, commit: Commit) -> Read | None:
        """The ledger as it stands afterwards. None if another commit has landed since `read`."""
        after = _after(read, commit, await self.link.run(_COMMIT, *self._commit_call(read, commit)))
        if isinstance(after, ServiceError):
            raise after
        return after

    async def commit_many(
        self, commits: Sequence[tuple[Read, Commit]]
    ) -> list[Read | ServiceError | None]:
        """In one round trip."""
        replies = await self.link.run_many(_COMMIT, [self._commit_call(*pair) for pair in commits])
        return [_after(*pair, reply) for pair, reply in zip(commits, replies, strict=True)]

    def _commit_call(self, read: Reading, commit: Commit) -> Call:
        ref = read.ref
        args: list[Arg] = [
            *_shape(ref),
            read.integer("version"),
            secrets.randbits(48) + 1,
            commit.day,
            pack_limits(commit.limits),
            len(read.outcomes),
            int(commit.restarts_history),
            commit.history_point,
            len(commit.counts),
            *flatten({name: b"%d" % count for name, count in commit.counts.items()}),
            *flatten(commit.fields),
        ]
        return [self.keys.named(ref, "history"), *self.keys.with_account(ref)], args

    async def convert(self, ref: BudgetRef, conversions: Sequence[Conversion]) -> list[bool] | None:
        """Whether each was new. None if the ledger is gone."""
        keys = [self.keys.named(ref, "conversions"), *self.keys.with_account(ref)]
        args: list[Arg] = [
            int(bool(ref.account)),
            CONVERSION_REMEMBER_S * 1000,
            MOST_CONVERSION_IDS,
        ]
        args += [part for conversion in conversions for part in cast(tuple[Arg, ...], conversion)]
        counted = await self.link.run(_CONVERT, keys, args)
        return None if counted is None else [*map(bool, counted)]

    async def remove(self, ref: BudgetRef) -> bool:
        """With all its holds. False for an account that still has campaigns."""
        others = (self.keys.named(ref, name) for name in ("history", "auctions", "conversions"))
        keys = [*others, *self.keys.with_account(ref)]
        return bool(await self.link.run(_REMOVE, keys, _shape(ref)))

    async def members(self, account: BudgetRef) -> list[BudgetRef]:
        """Its campaigns, with the deleted ones that still await notices."""
        async with self.link.session() as redis:
            ledgers: Any = await redis.zrange(self.keys.named(account, "expiries"), 0, -1)
        return [*map(self.keys.owner, ledgers)]

    async def _expire_members_holds(self, account: BudgetRef) -> None:
        expiries, now_ms = self.keys.named(account, "expiries"), await self.link.now_s() * 1000
        async with self.link.session() as redis:
            ledgers: Any = await redis.zrangebyscore(expiries, "-inf", now_ms, 0, TIDY_PER_CALL)
        for reading in await self.read_many([*map(self.keys.owner, ledgers)]):
            if reading.untidy:
                await self.read(reading.ref)
            elif not reading.exists:
                # Its holds are lost with it and stay held; do not look for them again and again.
                async with self.link.session() as redis:
                    await redis.zadd(expiries, {self.keys.ledger(reading.ref): "inf"}, xx=True)

    def _read_call(self, ref: BudgetRef, fields: Sequence[str], outcome_bytes: int) -> Call:
        return self.keys.with_account(ref), [*_shape(ref), TIDY_PER_CALL, outcome_bytes, *fields]


def _shape(ref: BudgetRef) -> list[Arg]:
    return [ref.kind, int(bool(ref.account))]


def _reading(ref: BudgetRef, names: Sequence[str], reply: list[Any]) -> Reading:
    now_ms, obstacle, *rest = reply
    if obstacle:
        return Reading(ref, now_ms / 1000)
    untidy, expired, remembered, outcomes, account, values, earlier_days, at_us = rest
    if expired:
        metrics.EXPIRED_HOLDS.inc(expired)
    return Reading(
        ref=ref,
        now_s=now_ms / 1000,
        fields={name: value for name, value in zip(names, values, strict=True) if value},
        outcomes=outcomes,
        account=AccountTerms(TERMS.unpack(account[0]), TODAY.unpack(account[1]))
        if account
        else None,
        untidy=bool(untidy),
        remembered=remembered,
        earlier_days=earlier_days,
        read_at_us=int(at_us),
    )


def _after(read: Read, commit: Commit, reply: Any) -> Read | ServiceError | None:
    if isinstance(reply, ServiceError):
        return reply
    if isinstance(reply, int):
        return Invalid.field("account", f"no account {read.ref.account!r}") if reply else None
    fields = {**read.fields, **commit.fields, **dict(zip(_BALANCE_FIELDS, reply, strict=True))}
    earlier_days = read.earlier_days
    if read.exists and (days_on := commit.day - read.today.day):
        earlier_days = [*[None] * (days_on - 1), b"%d" % read.today.spent, *earlier_days]
    fields = {name: value for name, value in fields.items() if value}
    return replace(read, fields=fields, outcomes=b"", earlier_days=earlier_days)
