"""Credits: amounts that are added to a total budget, each once.

A credit is stored by the same commit as the budget that it changes. The ledger's field
`credit:<id>` has its amount, and `credits:<n>` the nth of all `credits`, for the list.
"""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from pacing_core.money import MAX_AMOUNT
from service.budgets import editing
from service.budgets.advance import Edit
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import Conflict, Invalid
from service.fields import Money, SignedAmount
from service.ledger.keys import BudgetRef


class Credit(BaseModel):
    """An amount to add to the total budget."""

    model_config = ConfigDict(extra="forbid")

    amount: SignedAmount = Field(description="Negative to take money back.")


class CreditReply(BaseModel):
    """Whether the credit is new, and the budget now."""

    status: Literal["booked", "duplicate"]
    total_budget: Money | None


class BookedCredit(BaseModel):
    """A credit, and when it was added."""

    id: str
    amount: Money
    time: datetime


class CreditPage(BaseModel):
    """Some of the credits."""

    credits: list[BookedCredit] = Field(description="Newest first.")
    next: str | None = Field(description="Pass as `after`; null on the last page.")


async def add_credit(store: BudgetStore, ref: BudgetRef, name: str, amount: Decimal) -> CreditReply:
    field, is_new = f"credit:{name}", False

    def edit(read: Snapshot) -> Edit:
        nonlocal is_new
        is_new = field not in read.fields
        if not is_new:
            if Decimal(read.fields[field].decode()) != amount:
                raise Conflict(f"credit {name!r} is already booked with another amount")
            return Edit()
        given = read.settings.model_dump() | {"total_budget": _total_after(read, amount)}
        raised = editing.settings_edit(read, given, read.settings.currency, has_campaigns=False)
        count, now = read.integer("credits") + 1, datetime.fromtimestamp(read.now_s, UTC)
        raised.fields[field] = str(amount).encode()
        raised.fields["credits"] = b"%d" % count
        raised.fields[f"credits:{count}"] = to_json({"id": name, "amount": amount, "time": now})
        return raised

    after = await store.update(ref, edit, [field, "credits", *editing.FIELDS])
    if ref.account_ref:
        await store.tell_accounts(await store.read_many([ref.account_ref]), wait=True)
    status: Literal["booked", "duplicate"] = "booked" if is_new else "duplicate"
    return CreditReply(status=status, total_budget=after.settings.total_budget)


def _total_after(read: Snapshot, amount: Decimal) -> Decimal:
    total = read.settings.total_budget
    if total is None:
        raise Conflict(f"{read.ref} has no total_budget to add to: set one first, which may be 0")
    if not 0 <= total + amount <= MAX_AMOUNT:
        raise Invalid.field("amount", f"would take total_budget outside 0 to {MAX_AMOUNT:,}")
    return total + amount


async def list_credits(
    store: BudgetStore, ref: BudgetRef, after: int | None, limit: int
) -> CreditPage:
    count = (await store.read(ref, ["credits"])).integer("credits")
    newest = count if after is None else min(count, after - 1)
    numbers = range(newest, max(newest - limit, 0), -1)
    names = [f"credits:{number}" for number in numbers]
    stored = (await store.read(ref, names)).fields
    return CreditPage(
        credits=[
            BookedCredit.model_validate_json(stored[name]) for name in names if name in stored
        ],
        next=str(numbers[-1]) if numbers and numbers[-1] > 1 else None,
    )
