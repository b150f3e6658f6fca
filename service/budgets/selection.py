"""Which campaigns or accounts a list shows, and in what order."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from pacing_core.pacing.levels import Floats, Mask
from service.budgets.listing import Columns, account_of, name_of
from service.ledger.statuses import BidStatus

ON_PLAN_WITHIN = 0.05  # of the budget

Filter = Literal[
    "bidding",
    "behind",
    "ahead",
    "target_binds",
    "broken",
    "budget_exhausted",
    "account",
    "paused",
    "outside_daypart",
    "not_started",
    "ended",
]
Sort = Literal["urgency", "name", "off_plan", "spent", "budget"]
Ranked = list[tuple[Any, bytes]]  # each sort key, with its id


class Selection(BaseModel):
    """A search, filters and an order."""

    q: str = Field("", max_length=200)
    status: Filter | None = None
    account: str | None = Field(None, max_length=200)
    sort: Sort = "urgency"
    reverse: bool = False

    @property
    def depends_on_accounts(self) -> bool:
        return self.status in ("bidding", "account")

    @property
    def _text(self) -> bytes:
        return self.q.strip().casefold().encode()

    def ranked(
        self, rows: Mapping[bytes, bytes], now_s: float, stopped_accounts: Collection[bytes] = ()
    ) -> Ranked:
        """Those that match among these rows of the index, in order."""
        if text := self._text:
            rows = {
                id: row for id, row in rows.items() if text in id.lower() + b"\n" + name_of(row)
            }
        if account := (self.account or "").encode():
            rows = {id: row for id, row in rows.items() if account_of(row) == account}
        columns = Columns(rows.values(), now_s)
        is_stopped = np.zeros(len(rows), bool)
        if stopped_accounts:
            is_stopped[:] = [account_of(row) in stopped_accounts for row in rows.values()]
        keys = self._keys(rows.values(), columns)
        kept = zip(keys, rows, self._keeps(columns, is_stopped).tolist(), strict=True)
        return sorted([(key, id) for key, id, is_kept in kept if is_kept], reverse=self.reverse)

    def _keeps(self, columns: Columns, is_stopped: Mask) -> Mask:
        match self.status:
            case None:
                return np.ones(len(is_stopped), bool)
            case "bidding":
                return columns.may_bid & ~is_stopped
            case "account":
                return columns.may_bid & is_stopped
            case "behind":
                return columns.off_plan < -ON_PLAN_WITHIN
            case "ahead":
                return columns.off_plan > ON_PLAN_WITHIN
            case "target_binds":
                return columns.target_binds
            case "broken":
                return columns.is_broken
            case "budget_exhausted":
                return columns.is_spent
        return columns.is_closed(BidStatus[self.status.upper()])

    def _keys(self, rows: Iterable[bytes], columns: Columns) -> Iterable[Any]:
        """Rising order is the one that a user wants first."""
        if self.sort == "name":
            text = self._text  # one whose whole name was searched for comes first
            return (b"" if name == text else name for name in map(name_of, rows))
        gap = np.abs(columns.off_plan)
        urgency = gap / (1 + gap) + columns.is_broken + columns.is_lost  # trouble before any gap
        numbers: dict[Sort, Floats] = {
            "urgency": -urgency,
            "off_plan": columns.off_plan,
            "spent": -columns.spent,
            "budget": -columns.budget,
        }
        return list(numbers[self.sort].tolist())
