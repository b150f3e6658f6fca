"""What lists filter and sort a campaign or an account by. It stays true until its next step."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from pacing_core.money import NANOS_PER_UNIT
from pacing_core.pacing.levels import Floats, Mask
from service.budgets.allowance import Allowance
from service.budgets.planned import STRETCH, planned_shares, two_stretches
from service.budgets.snapshot import Snapshot
from service.budgets.status import own_status
from service.ledger.keys import BudgetRef
from service.ledger.statuses import BidStatus

_MOST_TURNS = 12  # enough for five spells of active hours a day
_LOST = 255

# A row is this, then the account's id, a space and the name. Times count from `listed_s`.
_DAY = np.dtype([("from_s", "<f4"), ("spent", "<f4"), ("budget", "<f4"), ("money", "u1")])
_HEAD = np.dtype(
    [
        ("listed_s", "<f8"),  # rank.lua reads it
        ("target_binds", "?"),
        ("turns_until_s", "<f4", _MOST_TURNS - 1),
        ("turns_closed", "u1", _MOST_TURNS),  # a BidStatus, or 0 while open
        ("days", _DAY, 2),  # today and tomorrow
        ("planned", STRETCH, 2),
    ]
)
_NUMBERS = struct.Struct(f"<d?{_MOST_TURNS - 1}f{_MOST_TURNS}B" + 2 * "fffB")
_SOME_LEFT, _SPENT, _OVERSPENT = range(3)


class Listing(NamedTuple):
    """One row of the index. It leaves out what an account does to its campaigns."""

    ref: BudgetRef
    row: bytes

    @classmethod
    def of(cls, snapshot: Snapshot, coming: Sequence[Allowance] = ()) -> Self:
        """`coming` are the allowances that the ledger will turn to with no step."""
        if not snapshot.exists:
            return cls.lost(snapshot.ref, snapshot.now_s)
        now_s, first = snapshot.now_s, snapshot.allowance
        turns = [first, *coming][:_MOST_TURNS]
        turns += turns[-1:] * (_MOST_TURNS - len(turns))
        days = today = _day(snapshot, first)
        tomorrow = next((turn for turn in coming if turn.day.ordinal > first.day.ordinal), None)
        days += _day(snapshot, tomorrow) if tomorrow else today
        numbers = _NUMBERS.pack(
            now_s,
            "target_binds" in snapshot.fields,
            *[(turn.valid_until_s or math.inf) - now_s for turn in turns[:-1]],
            *[turn.closed or 0 for turn in turns],
            *days,
        )
        planned = two_stretches(snapshot.fields, budget=today[2])
        return cls._named(snapshot.ref, numbers + planned, snapshot.settings.name)

    @classmethod
    def lost(cls, ref: BudgetRef, now_s: float) -> Self:
        head = np.zeros(1, _HEAD)
        head["listed_s"], head["turns_closed"], head["planned"]["length_s"] = now_s, _LOST, 1
        return cls._named(ref, head.tobytes(), None)

    @classmethod
    def _named(cls, ref: BudgetRef, head: bytes, name: str | None) -> Self:
        folded = ((name or "").strip() or ref.id).casefold()
        return cls(ref, head + f"{ref.account or ''} {folded}".encode())


def _day(snapshot: Snapshot, allowance: Allowance) -> tuple[float, ...]:
    budget, spent, _ = snapshot.period_balance(snapshot.settings, allowance)
    when_open = replace(allowance, closed=None) if allowance.closed else allowance
    money = _SOME_LEFT
    if own_status(snapshot, when_open) == "budget_exhausted":
        money = _OVERSPENT if snapshot.room_nanos(snapshot.settings, allowance) < 0 else _SPENT
    from_s = allowance.day.start_s - snapshot.now_s
    return from_s, spent / NANOS_PER_UNIT, budget / NANOS_PER_UNIT, money


def account_of(row: bytes) -> bytes:
    return row[_HEAD.itemsize : row.index(b" ", _HEAD.itemsize)]


def name_of(row: bytes) -> bytes:
    """Folded, for comparing. One with no name has its id."""
    return row[row.index(b" ", _HEAD.itemsize) + 1 :]


class Columns:
    """Many rows as they stand at one time, as arrays."""

    spent: Floats
    budget: Floats
    off_plan: Floats  # spent minus planned, as a share of the budget
    may_bid: Mask
    is_spent: Mask
    is_broken: Mask  # overspent, or lost
    is_lost: Mask
    target_binds: Mask

    def __init__(self, rows: Iterable[bytes], now_s: float) -> None:
        size = _HEAD.itemsize
        heads = np.frombuffer(b"".join([row[:size] for row in rows]), _HEAD)
        each, passed_s = np.arange(len(heads)), now_s - heads["listed_s"]
        turn = (heads["turns_until_s"] <= passed_s[:, np.newaxis]).sum(axis=1)
        day = heads["days"][each, (heads["days"]["from_s"][:, 1] <= passed_s).astype(np.intp)]
        self._closed = heads["turns_closed"][each, turn]
        has_ended = self.is_closed(BidStatus.ENDED)
        has_plan = (self._closed == 0) | self.is_closed(BidStatus.OUTSIDE_DAYPART)

        self.spent, self.budget = day["spent"], day["budget"]
        self.is_lost = self._closed == _LOST
        self.is_broken = self.is_lost | ((day["money"] == _OVERSPENT) & ~has_ended)
        self.is_spent = (self._closed == 0) & (day["money"] != _SOME_LEFT)
        self.may_bid = (self._closed == 0) & (day["money"] == _SOME_LEFT)
        self.target_binds = heads["target_binds"] & has_plan
        gap = self.spent / np.maximum(self.budget, 1e-9) - planned_shares(heads["planned"], now_s)
        # Where the target binds, the budget is meant to go unspent.
        is_meant_to_keep_up = has_plan & (self.budget > 0) & ~(self.target_binds & (gap <= 0))
        self.off_plan = np.where(is_meant_to_keep_up, gap, 0.0)

    def is_closed(self, why: BidStatus) -> Mask:
        return np.asarray(self._closed == why)


def off_plan(snapshot: Snapshot) -> float:
    """One budget's gap, as lists have it."""
    return float(Columns([Listing.of(snapshot).row], snapshot.now_s).off_plan[0])
