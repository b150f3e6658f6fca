"""The page, and its data. Routes under /internal/ may change with any release."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic_core import to_json

from service.budgets.progress import progress
from service.budgets.store import BudgetStore
from service.errors import NotFound
from service.http.parameters import PathId
from service.http.status.curves import curves
from service.http.status.diagnosis import diagnose

PAGE_SIZE = 50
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


def status_routes(store: BudgetStore) -> APIRouter:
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

    @router.get("/internal/campaigns")
    async def campaigns(
        q: Annotated[str, Query(max_length=200)] = "",
        page: Annotated[int, Query(ge=1, le=1_000_000)] = 1,
    ) -> Response:
        ids, matches = await store.ranking.page((page - 1) * PAGE_SIZE, PAGE_SIZE, q.strip())
        rows = [diagnose(snapshot) async for snapshot in store.read_in_slices("campaign", ids)]
        # Ranks date from each campaign's last step; the figures shown are newer.
        rows.sort(key=lambda row: row.id)
        rows.sort(key=lambda row: row.urgency, reverse=True)
        return _json(rows=rows, matches=matches, page_size=PAGE_SIZE)

    @router.get("/internal/campaigns/{id}")
    async def campaign(id: PathId) -> Response:
        ref = await store.find("campaign", id)
        so_far = await progress(store, ref)
        row = diagnose(await store.read(ref))
        assert row.campaign  # `read` raises if the ledger is lost
        return _json(**dict(row), curves=curves(so_far, row.campaign.status))

    return router


def _json(**fields: object) -> Response:
    headers = {"cache-control": "no-store"}
    return Response(to_json(fields), headers=headers, media_type="application/json")
