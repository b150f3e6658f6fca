"""Assembles the HTTP app."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError

from service.auctions.messages import (
    AuctionReply,
    AuctionRequest,
    BidReply,
    BidRequest,
    ClickReply,
    ClickReport,
    ConversionReply,
    ConversionReport,
    SpendReply,
    SpendReport,
)
from service.auctions.notice_macros import MACROS
from service.budgets.settings import AccountSettings, CampaignSettings
from service.budgets.views import AccountView, CampaignView, account_view, campaign_view
from service.errors import Invalid, ServiceError
from service.http.allocator_routes import allocate_route, allocator_routes
from service.http.book_routes import book_routes
from service.http.budget_routes import budget_routes
from service.http.campaign_routes import campaign_routes
from service.http.dispatch import Dispatcher
from service.http.docs_routes import docs_routes
from service.http.fast import BatchRoute, FastRoute
from service.http.health_routes import health_routes
from service.http.metrics_routes import metrics_routes
from service.http.notice_route import NoticeRoute
from service.http.schema import ERRORS, complete_schema
from service.http.status.routes import status_routes
from service.http.timer import RequestTimer
from service.planning import timer
from service.runtime import Runtime


def create_app(runtime: Runtime) -> Dispatcher:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        loops = [
            asyncio.create_task(runtime.stepper.run_forever()),
            asyncio.create_task(runtime.collector.run_forever()),
        ]
        if runtime.config.nightly:
            nightly = timer.run_forever(runtime.budgets, runtime.config.traces)
            loops.append(asyncio.create_task(nightly))
        yield
        for loop in loops:
            loop.cancel()
        await asyncio.gather(*loops, return_exceptions=True)
        await runtime.close()

    app = FastAPI(
        title="pacer",
        version=version("pacer"),
        lifespan=lifespan,
        responses=ERRORS,
        exception_handlers={ServiceError: _refuse, RequestValidationError: _refuse},
        generate_unique_id_function=lambda route: f"{route.tags[0]}_{route.name}".rstrip("_"),
        # FastAPI's own pages load scripts from other hosts.
        docs_url=None,
        redoc_url=None,
    )
    store, request_timer = runtime.budgets, RequestTimer()
    for router in (
        budget_routes(store, "campaign", CampaignSettings, CampaignView, campaign_view),
        campaign_routes(runtime),
        book_routes(runtime),
        budget_routes(store, "account", AccountSettings, AccountView, account_view),
        allocator_routes(runtime.allocators),
        health_routes(runtime.link),
        metrics_routes(runtime, request_timer),
        docs_routes(),
        status_routes(runtime),
    ):
        app.include_router(router)
    fast_routes = _fast_routes(runtime)
    complete_schema(app, fast_routes)
    return Dispatcher(app, fast_routes, runtime.config, request_timer)


def _fast_routes(runtime: Runtime) -> list[FastRoute[Any]]:
    bid = FastRoute(
        "/v1/bid", "Price a bid and hold its money", BidRequest, BidReply, runtime.bidder.bid
    )
    spend = FastRoute(
        "/v1/spend", "Report a win or a loss", SpendReport, SpendReply, runtime.bookkeeper.spend
    )
    click = FastRoute(
        "/v1/click", "Report a click", ClickReport, ClickReply, runtime.bookkeeper.click
    )
    conversion = FastRoute(
        "/v1/conversion",
        "Report a conversion",
        ConversionReport,
        ConversionReply,
        runtime.conversions.count,
    )
    summary = "Choose among campaigns, and hold the winners' money"
    return [
        FastRoute("/v1/auction", summary, AuctionRequest, AuctionReply, runtime.auctioneer.run),
        click,
        BatchRoute(click, {"status": "error"}),
        conversion,
        BatchRoute(conversion, {"status": "error"}),
        bid,
        BatchRoute(bid, {"bid_cpm": None, "reason": "error"}),
        spend,
        BatchRoute(spend, {"status": "error"}),
        allocate_route(runtime.chooser),
        *(NoticeRoute(purpose, runtime.bookkeeper.notices) for purpose in MACROS),
    ]


async def _refuse(_: Request, error: Any) -> Response:
    if isinstance(error, RequestValidationError):
        error = Invalid(list(error.errors()))
    if error.status == 500:
        raise error  # for the dispatcher, which answers every fault
    return Response(error.to_json(), error.status, media_type="application/json")
