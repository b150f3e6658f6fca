"""The routes that campaigns and accounts have in common."""

import datetime as dt
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field, create_model

from service.budgets import edit_history
from service.budgets.credits import CreditPage, list_credits
from service.budgets.etags import etag
from service.budgets.invoices import SpendByDay, spend_by_day
from service.budgets.progress import Progress, progress
from service.budgets.settings import AccountSettings
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.fields import ID_PATTERN
from service.http.edit_routes import edit_routes
from service.http.parameters import PAGE, After, Limit, PathId
from service.ledger.keys import Kind

_Account = Annotated[str | None, Query(pattern=ID_PATTERN, description="Only its campaigns.")]
_ETAG: dict[int | str, dict[str, Any]] = {
    200: {"headers": {"ETag": {"description": "Of the settings.", "schema": {"type": "string"}}}}
}


def budget_routes(
    store: BudgetStore,
    kind: Kind,
    settings_model: type[AccountSettings],
    view_model: type[BaseModel],
    view: Callable[[Snapshot], BaseModel],
) -> APIRouter:
    router = APIRouter(tags=[f"{kind}s"])
    path = f"/v1/{kind}s"
    page_fields: dict[str, Any] = {
        f"{kind}s": (list[view_model], ...),  # type: ignore[valid-type]
        "lost": (list[str], Field(description="Ids whose balances are missing from Redis.")),
        "next": (str | None, Field(description="Pass as `after`; null on the last page.")),
    }
    page_model = create_model(f"{kind.title()}Page", **page_fields)

    def reply(model: BaseModel) -> Response:
        return Response(model.model_dump_json(), media_type="application/json")

    def show(snapshot: Snapshot) -> Response:
        response = reply(view(snapshot))
        response.headers["ETag"] = etag(snapshot)
        return response

    async def page_of(names: list[str], limit: int) -> Response:
        snapshots = await store.read_many(await store.find_many(kind, names[:limit]))
        page: dict[str, Any] = {
            f"{kind}s": [view(snapshot) for snapshot in snapshots if snapshot.exists],
            "lost": [snapshot.ref.id for snapshot in snapshots if not snapshot.exists],
            "next": names[limit - 1] if len(names) > limit else None,
        }
        return reply(page_model.model_construct(**page))

    async def list_all(after: After = None, limit: Limit = PAGE) -> Response:
        return await page_of(await store.directories[kind].page(after, limit + 1), limit)

    async def list_by_account(
        after: After = None, limit: Limit = PAGE, account: _Account = None
    ) -> Response:
        if account is None:
            return await list_all(after, limit)
        return await page_of(await store.members.page(account, after, limit + 1), limit)

    router.get(path, name="list", response_model=page_model, summary=f"List {kind}s by id")(
        list_by_account if kind == "campaign" else list_all
    )
    router.include_router(edit_routes(store, kind, settings_model, view_model, show))

    @router.get(
        path + "/{id}", response_model=view_model, responses=_ETAG, summary=f"Show the {kind}"
    )
    async def get(id: PathId) -> Response:
        return show(await store.read(await store.find(kind, id)))

    @router.get(path + "/{id}/credits", summary="What was added to the total budget")
    async def credits(
        id: PathId, after: Annotated[int | None, Query(ge=1)] = None, limit: Limit = PAGE
    ) -> CreditPage:
        return await list_credits(store, await store.find(kind, id), after, limit)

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
