"""The routes that only campaigns have."""

from typing import Annotated

from fastapi import APIRouter, Query, Request

from pacing_core.money import MAX_AMOUNT
from pacing_core.pacing.inputs import Fit
from pacing_core.traces.options import TraceOptions
from service.budgets.corrections import Correction, CorrectionReply, correct
from service.budgets.forecast import Forecast, forecast
from service.budgets.progress import PlanSummary, plan_summary
from service.http.parameters import PathId
from service.runtime import Runtime

_RAW_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class UploadOptions(TraceOptions):
    """How to read an uploaded trace, and how to lay it over the period."""

    fit: Fit = "clock"


def campaign_routes(runtime: Runtime) -> APIRouter:
    router = APIRouter(tags=["campaigns"])
    store = runtime.budgets

    @router.put(
        "/v1/campaigns/{id}/trace",
        summary="Plan from a trace, with effect at once",
        openapi_extra={"requestBody": {"required": True, "content": _RAW_FILE}},
    )
    async def upload_trace(
        id: PathId, options: Annotated[UploadOptions, Query()], request: Request
    ) -> PlanSummary | None:
        """`fit=clock` matches local time of day; `stretch` maps the trace onto the period."""
        ref = await store.find("campaign", id)
        reading = TraceOptions(**options.model_dump(exclude={"fit"}))
        await runtime.uploads.plan(ref, request.stream(), options.fit, reading)
        return plan_summary(await store.read(ref, ["plan"]))

    @router.put("/v1/campaigns/{id}/corrections/{correction_id}", summary="Book a correction once")
    async def book_correction(
        id: PathId, correction_id: PathId, correction: Correction
    ) -> CorrectionReply:
        return await correct(store, await store.find("campaign", id), correction_id, correction)

    @router.get("/v1/campaigns/{id}/forecast", summary="What another budget would buy in a period")
    async def get_forecast(
        id: PathId, budget: Annotated[float | None, Query(ge=0, le=MAX_AMOUNT)] = None
    ) -> Forecast:
        """By default for the period's own budget. A 409 until there is a plan or a win."""
        return await forecast(store, await store.find("campaign", id), budget)

    return router
