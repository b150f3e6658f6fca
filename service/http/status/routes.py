"""The page, and its data. Routes under /internal/ may change with any release."""

from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic_core import to_json

from service.budgets.forecast import ForecastPoint, forecast
from service.budgets.invoices import spend_by_day
from service.budgets.progress import progress
from service.budgets.store import BudgetStore
from service.errors import Conflict, NotFound
from service.http.parameters import PathId
from service.http.status.budget_note import budget_note
from service.http.status.curves import STOPPED, curves
from service.http.status.days import days_csv
from service.http.status.diagnosis import NO_REQUESTS, diagnose
from service.http.status.rows import ListQuery, read_rows
from service.http.status.signs import Signs
from service.ledger.keys import BudgetRef, Kind

DAYS_SHOWN = 31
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

    @router.post("/internal/may-edit")
    async def may_edit() -> Response:
        """Does nothing. A key that may only read is refused before it gets here."""
        return _json()

    @router.get("/internal/{kind}s")
    async def rows(kind: Kind, query: Annotated[ListQuery, Query()]) -> Response:
        return _json(**dict(await read_rows(store, kind, query)))

    @router.get("/internal/{kind}s/{id}")
    async def details(kind: Kind, id: PathId) -> Response:
        ref = await store.find(kind, id)
        so_far, snapshot = await progress(store, ref), await store.read(ref)
        signs = await Signs.read(store, snapshot)
        if signs is None:
            raise await store.why_missing(ref)
        row = diagnose(snapshot, signs)
        assert row.view  # `read` raises if the ledger is lost
        today = date.fromordinal(snapshot.allowance.day.ordinal)
        days = (await spend_by_day(store, ref, today - timedelta(DAYS_SHOWN - 1), today)).days
        days[-1].requests, days[-1].bids = signs.requests, signs.bids
        is_stopped = row.view.status in STOPPED or row.verdict == NO_REQUESTS
        return _json(
            **row.model_dump(mode="json"),
            curves=curves(so_far, is_stopped or not signs.ever_had_requests),
            ever_had_requests=signs.ever_had_requests,
            budget_note=budget_note(row.view),
            other_budgets=await _other_budgets(store, ref) if row.view.period.budget else [],
            days=days[::-1],
            edits=signs.edits,
        )

    @router.get("/internal/{kind}s/{id}/days")
    async def export(kind: Kind, id: PathId) -> Response:
        report = await spend_by_day(store, await store.find(kind, id), None, None)
        return Response(days_csv(report), headers=_DATA_HEADERS, media_type="text/csv")

    return router


async def _other_budgets(store: BudgetStore, ref: BudgetRef) -> list[ForecastPoint]:
    try:
        return (await forecast(store, ref, None)).curve if ref.kind == "campaign" else []
    except Conflict:  # there is nothing to go by yet
        return []


def _json(**fields: object) -> Response:
    return Response(to_json(fields), headers=_DATA_HEADERS, media_type="application/json")
