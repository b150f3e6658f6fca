"""The Redis keys of a campaign or an account, in the order of store/lua/ledger.lua.

A campaign in an account takes the account's hash tag, so that one script can hold both budgets.
"""

from dataclasses import dataclass
from typing import Literal, Self

from service.store.directory import index_key

Kind = Literal["campaign", "account"]

LEDGER_SUFFIX = b"ledger"
# Campaign ids scored by how far spend is from plan, as a share of the budget. Trouble ranks above
# any distance: from 1 to 2 when overspent, and LOST_SCORE when the ledger is missing.
OFF_PLAN = index_key("campaign:off_plan")
LOST_SCORE = 3
NAMES = index_key("campaign:names")


@dataclass(frozen=True)
class BudgetRef:
    kind: Kind
    id: str
    account: str | None = None  # of a campaign

    def __str__(self) -> str:
        return f"{self.kind} {self.id!r}"

    @classmethod
    def from_ledger_key(cls, key: bytes) -> Self:
        tag, _, rest = key.decode().removeprefix("pacer:{").partition("}:")
        if tag.startswith("c:"):
            return cls("campaign", tag[2:])
        if rest == "ledger":
            return cls("account", tag[2:])
        return cls("campaign", rest.removesuffix(":ledger"), tag[2:])

    def key(self, name: str) -> bytes:
        if self.account:
            return f"pacer:{{a:{self.account}}}:{self.id}:{name}".encode()
        return f"pacer:{{{self.kind[0]}:{self.id}}}:{name}".encode()

    @property
    def ledger(self) -> bytes:
        return self.key("ledger")

    @property
    def account_ref(self) -> "BudgetRef | None":
        return BudgetRef("account", self.account) if self.account else None

    @property
    def keys(self) -> list[bytes]:
        if self.kind == "account":
            return [self.key(name) for name in ("ledger", "outcomes", "expiries")]
        own = [self.key(name) for name in ("ledger", "outcomes", "auctions", "deadlines")]
        return own + (self.account_ref.keys if self.account_ref else [])

    @property
    def keys_with_remembered(self) -> list[bytes]:
        return self.keys + ([self.key("remembered")] if self.kind == "campaign" else [])
