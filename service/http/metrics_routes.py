"""`GET /metrics`"""

import asyncio
import os
from dataclasses import dataclass

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, Metric, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from service.errors import Unavailable
from service.http.gauges import Gauges, read_gauges
from service.http.timer import RequestTimer
from service.metrics import REGISTRY
from service.processes import METRICS_DIR_VARIABLE
from service.runtime import Runtime
from service.slices import Slices


@dataclass(frozen=True)
class _OneFamily:
    """A collector of one metric, so that a scrape is rendered in pieces."""

    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


def metrics_routes(runtime: Runtime, timer: RequestTimer) -> APIRouter:
    router = APIRouter(tags=["operations"])
    under_way: asyncio.Task[bytes] | None = None

    @router.get("/metrics", response_class=PlainTextResponse, summary="Prometheus metrics")
    async def metrics() -> Response:
        """Answers with Redis down too: then `pacer_redis_up` is 0."""
        nonlocal under_way
        # Scrapes that overlap share one reading, so that they cannot pile up on the bids.
        if under_way is None or under_way.done():
            under_way = asyncio.create_task(_scrape(runtime, timer))
        return Response(await asyncio.shield(under_way), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return router


async def _scrape(runtime: Runtime, timer: RequestTimer) -> bytes:
    limit = runtime.config.metrics_campaigns
    try:
        gauges = await read_gauges(runtime.budgets, runtime.allocators, runtime.feed, limit)
        redis_up = True
    except Unavailable:
        gauges, redis_up = Gauges(), False
    gauges.add("redis_up", redis_up)
    timer.flush()
    parts, slices = [], Slices()
    for family in _counted_by_workers():
        await slices.rest_if_due()
        parts.append(generate_latest(_OneFamily(family)))
    for text in gauges.families():
        await slices.rest_if_due()
        parts.append(text)
    return b"".join(parts)


def _counted_by_workers() -> list[Metric]:
    if METRICS_DIR_VARIABLE in os.environ:
        return list(MultiProcessCollector(None).collect())  # type: ignore[no-untyped-call]
    return list(REGISTRY.collect())
