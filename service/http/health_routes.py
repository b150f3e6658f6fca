"""Liveness and readiness."""

from fastapi import APIRouter

from service.store.link import RedisLink
from service.store.readiness import check_ready


def health_routes(link: RedisLink) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/healthz", summary="The process is alive")
    async def healthz() -> dict[str, str]:
        return {"status": "alive"}

    @router.get("/readyz", summary="A script can write to Redis")
    async def readyz() -> dict[str, str]:
        await check_ready(link)
        return {"status": "ready"}

    return router
