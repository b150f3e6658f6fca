"""The routes that change campaigns and accounts."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from fastapi import APIRouter, Body, Header, Response
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SkipValidation,
    create_model,
    model_validator,
)
from pydantic_core import to_json

from service.budgets import editing, removal
from service.budgets.credits import Credit, CreditReply, add_credit
from service.budgets.editing import Order
from service.budgets.settings import AccountSettings, CampaignSettings
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import ServiceError, Unavailable
from service.fields import MAX_BATCH, Id
from service.http.json_bodies import checked_items
from service.http.parameters import PathId
from service.ledger.keys import Kind

IfMatch = Annotated[
    list[str] | None,
    Header(description="The `ETag` that was read. If the settings have changed since: 412."),
]
_OPTIONAL = {name for name, field in CampaignSettings.model_fields.items() if field.default is None}


class _Item(BaseModel):
    """One edit of a batch. Each kind gives `put` and `patch` their types."""

    model_config = ConfigDict(extra="forbid")

    id: Id
    put: Any = None
    patch: Any = None

    @model_validator(mode="after")
    def _has_one_edit(self) -> Self:
        if (self.put is None) == (self.patch is None):
            raise ValueError("give either put or patch")
        return self


class ItemError(BaseModel):
    """What the same edit would have got alone."""

    status: int
    detail: Any


class ItemReply(BaseModel):
    """What became of one edit of a batch."""

    id: str | None
    error: ItemError | None = Field(None, description="Only where the edit failed.")


def changes_model(settings: type[BaseModel]) -> type[BaseModel]:
    """The same fields, none required and none with a default."""
    fields: dict[str, Any] = {
        name: (
            field.rebuild_annotation() | None,
            Field(default_factory=lambda: None, description=field.description),
        )
        for name, field in settings.model_fields.items()
    }
    name = settings.__name__.replace("Settings", "Changes")
    return create_model(name, __config__=ConfigDict(extra="forbid"), **fields)


def _put(name: str, settings: BaseModel, if_match: list[str] | None = None) -> Order:
    return Order(
        name,
        settings.model_dump(exclude_unset=True),
        True,
        ",".join(if_match) if if_match else None,
    )


def _patch(name: str, changes: BaseModel, if_match: list[str] | None = None) -> Order:
    """Null clears a field that is optional. For any other it means not given."""
    given = changes.model_dump(exclude_unset=True)
    fields = {
        field: value for field, value in given.items() if value is not None or field in _OPTIONAL
    }
    return Order(name, fields, False, ",".join(if_match) if if_match else None)


def _order(model: type[_Item], raw: Any) -> Order:
    item = model.model_validate(raw)
    return _patch(item.id, item.patch) if item.put is None else _put(item.id, item.put)


def _item_reply(raw: Any, error: ServiceError | None) -> dict[str, Any]:
    name = raw.get("id") if isinstance(raw, dict) else None
    reply = {"id": name if isinstance(name, str) else None}
    return reply | {"error": {"status": error.status, "detail": error.detail}} if error else reply


def edit_routes(
    store: BudgetStore,
    kind: Kind,
    settings_model: type[AccountSettings],
    view_model: type[BaseModel],
    show: Callable[[Snapshot], Response],
) -> APIRouter:
    router = APIRouter(prefix=f"/v1/{kind}s")
    patch_model = changes_model(settings_model)
    edits: dict[str, Any] = {
        "put": (settings_model | None, None),
        "patch": (patch_model | None, None),
    }
    item_model = create_model(f"{kind.title()}Edit", __base__=_Item, **edits)
    # Each item is checked alone, so that a bad one fails no other.
    items_type: Any = Annotated[
        list[SkipValidation[item_model]],
        Body(max_length=MAX_BATCH),
    ]

    async def apply(order: Order) -> Response:
        return show(await store.read(await editing.apply(store, kind, order)))

    @router.put("/{id}", response_model=view_model, summary=f"Create or replace the {kind}")
    async def put(id: PathId, settings: settings_model, if_match: IfMatch = None) -> Response:  # type: ignore[valid-type]
        """Spend is never reset. A field left out gets its default, but `start` is kept."""
        return await apply(_put(id, settings, if_match))

    @router.patch("/{id}", response_model=view_model, summary="Change the fields named")
    async def patch(id: PathId, changes: patch_model, if_match: IfMatch = None) -> Response:  # type: ignore[valid-type]
        """Null clears a field that is optional."""
        return await apply(_patch(id, changes, if_match))

    @router.post(
        "/batch",
        response_model=list[ItemReply],
        summary=f"Put or patch up to {MAX_BATCH:,} {kind}s",
    )
    async def batch(items: items_type) -> Response:
        """An item that fails gets its `error`, and fails no other."""
        parsed = checked_items(items, lambda item: _order(item_model, item))
        orders = [order for order in parsed if isinstance(order, Order)]
        applied = iter(await editing.apply_batch(store, kind, orders))
        errors = [next(applied) if isinstance(order, Order) else order for order in parsed]
        if errors and errors[0] and all(type(error) is Unavailable for error in errors):
            raise errors[0]
        return Response(to_json([*map(_item_reply, items, errors)]), media_type="application/json")

    @router.put("/{id}/credits/{credit_id}", summary="Add to the total budget, once")
    async def credit(id: PathId, credit_id: PathId, credit: Credit) -> CreditReply:
        """The same id with another amount gets 409."""
        return await add_credit(store, await store.find(kind, id), credit_id, credit.amount)

    @router.delete("/{id}", status_code=204, summary=f"Remove the {kind} and its spend")
    async def delete(id: PathId) -> None:
        await removal.remove(store, kind, id)

    return router
