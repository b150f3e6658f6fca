"""The books: charges, reports and corrections, and what `pacer export` and `reconcile` ask."""

import datetime as dt
from typing import Annotated, Literal

from fastapi import APIRouter, Body, Query, Request, Response
from pydantic import BaseModel, Field

from service.budgets.corrections import CorrectionReply, Corrections, correct, list_corrections
from service.budgets.invoices import check_order
from service.budgets.report import Report, ReportRow, campaign_page, report
from service.budgets.report_csv import csv_lines, exact_csv
from service.errors import LedgerLost
from service.fields import ID_PATTERN, Id
from service.http.parameters import PAGE, After, Limit, PathId
from service.journal.charges import Charge
from service.journal.feed import MOST_PER_READ, Cursor
from service.journal.restoring import (
    LedgerDays,
    LostCharges,
    LostCorrection,
    ledger_days,
    remind_ledgers,
    restore,
)
from service.ledger.journal_deletions import deletions_since
from service.ledger.journal_reminders import Charged
from service.runtime import Runtime

_From = Annotated[dt.date | None, Query(alias="from", description="The first local day.")]
_To = Annotated[dt.date | None, Query(alias="to", description="The last local day.")]


class Charges(BaseModel):
    """A page of the journal, oldest first."""

    charges: list[Charge]
    next: str = Field(description="Pass as `after`, now or later.")


def _reply(model: BaseModel, exclude_none: bool = False) -> Response:
    return Response(model.model_dump_json(exclude_none=exclude_none), media_type="application/json")


def book_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(tags=["books"])
    store, feed = runtime.budgets, runtime.feed

    @router.get(
        "/v1/charges",
        response_model=Charges,
        responses={410: {"description": "The journal no longer has the place named by `after`."}},
        summary="Follow the journal of charges",
    )
    async def charges(
        after: Annotated[str | None, Query(description="The `next` of the last reply.")] = None,
        limit: Annotated[int, Query(ge=1, le=MOST_PER_READ)] = MOST_PER_READ,
        reader: Annotated[
            str | None,
            Query(pattern=ID_PATTERN, description="Names you in `pacer_journal_unread_charges`."),
        ] = None,
    ) -> Response:
        """Without `after` it starts at the oldest charge that is kept."""
        cursor = Cursor.parse(after) if after else None
        await runtime.collector.catch_up()
        found, end = await feed.read(cursor, limit)
        if reader or cursor:
            await feed.readers.note(reader or "unnamed", end.position)
        return _reply(Charges(charges=found, next=str(end)))

    @router.get(
        "/v1/report",
        response_model=Report,
        responses={200: {"content": {"text/csv": {}}}},
        summary="Each campaign's sums over a run of days",
    )
    async def get_report(
        request: Request,
        first: _From = None,
        last: _To = None,
        account: Annotated[str | None, Query(pattern=ID_PATTERN)] = None,
        format: Literal["json", "csv"] = "json",
        after: After = None,
        limit: Limit = PAGE,
    ) -> Response:
        """CSV has every row, unless `limit` is given. Its next page is then in the header Link."""
        check_order(first, last)

        async def page_after(name: str | None) -> Report:
            return await report(
                store, await campaign_page(store, account, name, limit), first, last
            )

        page = await page_after(after)
        if format == "json":
            return _reply(page)
        columns = [*ReportRow.model_fields]
        parts = [exact_csv(columns, [])]
        while True:
            if page.lost:  # a file has no place to say that a row is missing
                raise LedgerLost(f"campaign {page.lost[0]!r}")
            parts.append(csv_lines(columns, map(vars, page.rows)))
            if page.next is None or "limit" in request.query_params:
                break
            page = await page_after(page.next)
        link = f'<?{request.url.include_query_params(after=page.next).query}>; rel="next"'
        return Response("".join(parts), 200, {"link": link} if page.next else None, "text/csv")

    @router.get(
        "/v1/campaigns/{id}/corrections",
        response_model=Corrections,
        summary="List a campaign's corrections",
    )
    async def corrections(id: PathId) -> Response:
        found = await list_corrections(store, await store.find("campaign", id))
        return _reply(found, exclude_none=True)

    router.include_router(_command_routes(runtime), include_in_schema=False)
    return router


def _command_routes(runtime: Runtime) -> APIRouter:
    router, store = APIRouter(prefix="/internal/journal"), runtime.budgets

    @router.get("")
    async def journal(deleted_since_s: float = 0, sweep: bool = False) -> dict[str, object]:
        if sweep:
            await runtime.collector.sweep()
        return {
            "size": runtime.feed.size,
            "remember_s": runtime.config.remember_seconds,
            "now_s": await runtime.link.now_s(),
            "deleted_at_s": await deletions_since(runtime.link, deleted_since_s),
        }

    @router.get("/days")
    async def days(first: dt.date, last: dt.date, after: After = None) -> LedgerDays:
        return await ledger_days(store, await campaign_page(store, None, after, PAGE), first, last)

    @router.post("/reminders/batch")
    async def reminders(charged: dict[Id, list[Charged]]) -> dict[str, str]:
        await remind_ledgers(store, charged, runtime.config.remember_seconds)
        return {"status": "ok"}

    @router.post("/{id}/charges")
    async def restore_charges(
        id: PathId, days: Annotated[list[LostCharges], Body(embed=True)]
    ) -> dict[str, int]:
        return {"booked": await restore(store, await store.find("campaign", id), days)}

    @router.post("/{id}/corrections")
    async def restore_correction(id: PathId, lost: LostCorrection) -> CorrectionReply:
        ref = await store.find("campaign", id)
        return await correct(store, ref, lost.id, lost.correction, lost.restores)

    return router
