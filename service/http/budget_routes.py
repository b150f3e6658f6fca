"""The routes that campaigns and accounts have in common."""

import datetime as dt
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field, create_model

from service.budgets import edit_history, editing
from service.budgets.invoices import SpendByDay, spend_by_day
from service.budgets.progress import Progress, progress
from service.budgets.settings import AccountSettings
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.http.parameters import PAGE, After, Limit, PathId
from service.ledger.keys import Kind


def _changes_model(settings: type[BaseModel]) -> type[BaseModel]:
    """The same fields, none required and none with a default."""
    fields: dict[str, Any] = {
        name: (
            field.rebuild_annotation(),
            Field(default_factory=lambda: None, description=field.description),
        )
        for name, field in settings.model_fields.items()
    }
    name = settings.__name__.replace("Settings", "Changes")
    return create_model(name, __config__=ConfigDict(extra="forbid"), **fields)


def budget_routes(
    store: BudgetStore,
    kind: Kind,
    settings_model: type[AccountSettings],
    view_model: type[BaseModel],
    view: Callable[[Snapshot], BaseModel],
) -> APIRouter:
    router = APIRouter(tags=[f"{kind}s"])
    path = f"/v1/{kind}s"
    changes_model = _changes_model(settings_model)
    page_fields: dict[str, Any] = {
        f"{kind}s": (list[view_model], ...),  # type: ignore[valid-type]
        "lost": (list[str], Field(description="Ids whose balances are missing from Redis.")),
        "next": (str | None, Field(description="Pass as `after`; null on the last page.")),
    }
    page_model = create_model(f"{kind.title()}Page", **page_fields)

    def reply(model: BaseModel) -> Response:
        return Response(model.model_dump_json(), media_type="application/json")

    @router.get(path, response_model=page_model, summary=f"List {kind}s by id")
    async def list_(after: After = None, limit: Limit = PAGE) -> Response:
        names = await store.directories[kind].page(after, limit + 1)
        snapshots = await store.read_many(await store.find_many(kind, names[:limit]))
        page: dict[str, Any] = {
            f"{kind}s": [view(snapshot) for snapshot in snapshots if snapshot.exists],
            "lost": [snapshot.ref.id for snapshot in snapshots if not snapshot.exists],
            "next": names[limit - 1] if len(names) > limit else None,
        }
        return reply(page_model.model_construct(**page))

    @router.put(path + "/{id}", response_model=view_model, summary=f"Create or replace the {kind}")
    async def put(id: PathId, settings: settings_model) -> Response:  # type: ignore[valid-type]
        """Spend is never reset. A field left out gets its default, but `start` is kept."""
        return reply(view(await store.read(await editing.put(store, kind, id, settings))))

    @router.patch(path + "/{id}", response_model=view_model, summary="Change the fields named")
    async def patch(id: PathId, changes: changes_model) -> Response:  # type: ignore[valid-type]
        """Null clears a field that is optional."""
        ref = await store.find(kind, id)
        await editing.patch(store, ref, BaseModel.model_dump(changes, exclude_unset=True))
        return reply(view(await store.read(ref)))

    @router.get(path + "/{id}", response_model=view_model, summary=f"Show the {kind}")
    async def get(id: PathId) -> Response:
        return reply(view(await store.read(await store.find(kind, id))))

    @router.delete(path + "/{id}", status_code=204, summary=f"Remove the {kind} and its spend")
    async def delete(id: PathId) -> None:
        await editing.remove(store, kind, id)

    @router.get(path + "/{id}/plan", summary="Planned and actual spend over the period")
    async def plan(id: PathId) -> Progress:
        return await progress(store, await store.find(kind, id))

    @router.get(path + "/{id}/changes", summary="The latest edits, newest first")
    async def changes(id: PathId) -> edit_history.EditHistory:
        snapshot = await store.read(await store.find(kind, id), [edit_history.FIELD])
        return edit_history.read_history(snapshot.fields.get(edit_history.FIELD))

    @router.get(
        path + "/{id}/spend",
        response_model=SpendByDay,
        responses={200: {"content": {"text/csv": {}}}},
        summary="Spend by local day",
    )
    async def spend(
        id: PathId,
        first: Annotated[dt.date | None, Query(alias="from")] = None,
        last: Annotated[dt.date | None, Query(alias="to")] = None,
        format: Literal["json", "csv"] = "json",
    ) -> Response:
        days = await spend_by_day(store, await store.find(kind, id), first, last)
        return Response(days.to_csv(), media_type="text/csv") if format == "csv" else reply(days)

    return router
