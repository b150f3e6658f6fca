"""The Redis keys of a campaign or an account.

A campaign in an account takes the account's hash tag, so that one script can hold both budgets.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from service.config import DEFAULT_KEY_PREFIX

Kind = Literal["campaign", "account"]

LEDGER_SUFFIX = b"ledger"


class KeyPlace(IntEnum):
    """Where each of a budget's keys lies in KEYS, counted from its first."""

    LEDGER = 0
    OUTCOMES = 1
    DEADLINES = 2  # a campaign's holds, or an account's campaigns, by when they next expire
    REMEMBERED = 3  # only campaigns have it
    ACCOUNT = 4  # where the keys of a campaign's account begin


@dataclass(frozen=True)
class BudgetRef:
    """Names a campaign or an account."""

    kind: Kind
    id: str
    account: str | None = None  # of a campaign
    deleted_serial: int | None = None  # of a deleted campaign, whose account still awaits notices

    def __str__(self) -> str:
        return f"{self.kind} {self.id!r}"

    @property
    def account_ref(self) -> "BudgetRef | None":
        return BudgetRef("account", self.account) if self.account else None


@dataclass(frozen=True)
class Keys:
    """The keys of one service's ledgers."""

    prefix: str = DEFAULT_KEY_PREFIX

    def named(self, ref: BudgetRef, name: str) -> bytes:
        if not ref.account:
            return f"{self.prefix}:{{{ref.kind[0]}:{ref.id}}}:{name}".encode()
        own = ref.id if ref.deleted_serial is None else f"{ref.id}#{ref.deleted_serial}"
        return f"{self.prefix}:{{a:{ref.account}}}:{own}:{name}".encode()

    def ledger(self, ref: BudgetRef) -> bytes:
        return self.named(ref, "ledger")

    def own(self, ref: BudgetRef) -> list[bytes]:
        """In the order of KeyPlace."""
        rest = ["deadlines", "remembered"] if ref.kind == "campaign" else ["expiries"]
        return [self.named(ref, name) for name in ("ledger", "outcomes", *rest)]

    def with_account(self, ref: BudgetRef) -> list[bytes]:
        return self.own(ref) + (self.own(ref.account_ref) if ref.account_ref else [])

    def owner(self, ledger_key: bytes) -> BudgetRef:
        tag, _, rest = ledger_key.decode().removeprefix(f"{self.prefix}:{{").partition("}:")
        if tag.startswith("c:"):
            return BudgetRef("campaign", tag[2:])
        if rest == "ledger":
            return BudgetRef("account", tag[2:])
        name, _, serial = rest.removesuffix(":ledger").partition("#")
        return BudgetRef("campaign", name, tag[2:], int(serial) if serial else None)
