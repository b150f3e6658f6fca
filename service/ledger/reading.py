"""A ledger at one instant, as read.lua gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from service.ledger.keys import BudgetRef
from service.ledger.records import TERMS, TERMS_FIELD, TODAY, Terms, Today


class Shortfall(NamedTuple):
    """Why a budget that has money left can buy nothing with it."""

    needed_nanos: int
    left_nanos: int
    for_click: bool


class AccountTerms(NamedTuple):
    """What a campaign's reading shows of its account."""

    terms: Terms
    today: Today

    @property
    def left_nanos(self) -> int:
        return self.today.left

    @property
    def shortfall(self) -> Shortfall | None:
        return _shortfall(self.today) if self.today.was_refused else None


@dataclass(frozen=True)
class Reading:
    """A ledger at one instant."""

    ref: BudgetRef
    now_s: float
    fields: dict[str, bytes] = field(default_factory=dict)  # those asked for that exist
    outcomes: bytes = b""
    account: AccountTerms | None = None
    untidy: bool = False  # more holds or remembered wins are past their time
    remembered: int = 0
    earlier_days: Sequence[bytes | None] = ()  # the spend of each, from yesterday back
    read_at_us: int = 0  # by the clock of the journal's charges

    @property
    def exists(self) -> bool:
        return "today" in self.fields

    def integer(self, name: str) -> int:
        return int(self.fields.get(name, 0))

    @property
    def terms(self) -> Terms:
        return TERMS.unpack(self.fields[TERMS_FIELD])

    @cached_property
    def today(self) -> Today:
        if not self.exists:
            return Today._make([0] * len(Today._fields))
        return TODAY.unpack(self.fields["today"])

    @property
    def spent_nanos(self) -> int:
        return self.integer("earlier_spent") + self.today.spent

    @property
    def held_nanos(self) -> int:
        return self.integer("earlier_held") + self.today.held

    @property
    def spent_by_day(self) -> dict[int, int]:
        """For today and the rest of any week or month that has it."""
        today = self.today
        earlier = enumerate(self.earlier_days, 1)
        return {today.day: today.spent} | {today.day - n: int(s) for n, s in earlier if s}

    @property
    def left_nanos(self) -> int:
        """Of the tightest limit."""
        return self.today.left

    @property
    def shortfall(self) -> Shortfall | None:
        """Where the last request was refused for want of money, and would be again."""
        return _shortfall(self.today) if self.today.was_refused else None

    @property
    def bids_are_cut(self) -> bool:
        """Whether the last bid was cut to what is left, and would be again."""
        return not self.today.was_refused and _shortfall(self.today) is not None

    def on_day(self, column: str, day: int) -> int:
        """A day's counter. Its field, `<column>:<day>`, must have been asked for."""
        if column in ("spent", "held", "wins") and day == (today := self.today).day:
            return int(getattr(today, column))
        return self.integer(f"{column}:{day}")


def _shortfall(today: Today) -> Shortfall | None:
    left = today.click_room if today.needed_for_click else today.left
    if not today.needed or left >= today.needed:
        return None
    return Shortfall(int(today.needed), left, bool(today.needed_for_click))
