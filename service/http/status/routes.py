"""The page, and its data. Routes under /internal/ may change with any release."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic_core import to_json

from pacing_core.zones import zone_names
from service.budgets.invoices import spend_by_day
from service.errors import NotFound
from service.http.parameters import PathId
from service.http.status.days import days_csv
from service.http.status.details import read_details
from service.http.status.names import suggest_accounts
from service.http.status.review import Proposal, review
from service.http.status.rows import ListQuery, read_rows
from service.ledger.keys import Kind
from service.runtime import Runtime

_DATA_HEADERS = {"cache-control": "no-store"}
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}
_FILE_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
}


def status_routes(runtime: Runtime) -> APIRouter:
    store = runtime.budgets
    router = APIRouter(tags=["status"], include_in_schema=False)
    files = {
        path.name: (path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in (Path(__file__).parent / "static").iterdir()
        if path.suffix in _MEDIA_TYPES
    }

    @router.get("/")
    async def page() -> Response:
        return await static("index.html")

    @router.get("/static/{name}")
    async def static(name: str) -> Response:
        if name not in files:
            raise NotFound("no such file")
        content, media_type = files[name]
        return Response(content, headers=_FILE_HEADERS, media_type=media_type)

    @router.post("/internal/may-edit")
    async def may_edit() -> Response:
        """Does nothing. A key that may only read is refused before it gets here."""
        return _json({})

    @router.get("/internal/time-zones")
    async def zones() -> Response:
        """The service's own: a browser's list has old names, such as Asia/Calcutta."""
        return _json({"zones": sorted(zone_names())})

    @router.get("/internal/account-names")
    async def accounts(q: Annotated[str, Query(max_length=200)] = "") -> Response:
        return _json({"accounts": await suggest_accounts(store, q)})

    @router.get("/internal/{kind}s")
    async def rows(kind: Kind, query: Annotated[ListQuery, Query()]) -> Response:
        return _json(await read_rows(store, kind, query))

    @router.get("/internal/{kind}s/{id}")
    async def details(kind: Kind, id: PathId) -> Response:
        return _json(await read_details(store, await store.find(kind, id)))

    @router.get("/internal/{kind}s/{id}/charges")
    async def charges(kind: Kind, id: PathId) -> Response:
        """Apart from the rest, since the first search of a long journal is slow."""
        ref = await store.find(kind, id)
        await runtime.collector.catch_up()
        latest = await runtime.feed.latest(ref)
        return _json({"charges": latest, "is_kept": runtime.config.journal_size > 0})

    @router.post("/internal/{kind}s/{id}/review")
    async def review_edit(kind: Kind, id: PathId, proposal: Proposal) -> Response:
        """Changes nothing."""
        return _json(await review(store, kind, id, proposal.changes))

    @router.get("/internal/{kind}s/{id}/days")
    async def export(kind: Kind, id: PathId) -> Response:
        report = await spend_by_day(store, await store.find(kind, id), None, None)
        return Response(days_csv(report), headers=_DATA_HEADERS, media_type="text/csv")

    return router


def _json(body: object) -> Response:
    return Response(to_json(body), headers=_DATA_HEADERS, media_type="application/json")
