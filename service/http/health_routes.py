"""Liveness and readiness."""

from fastapi import APIRouter

from service.store.link import RedisLink


def health_routes(link: RedisLink) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/healthz", summary="The process is alive")
    async def healthz() -> dict[str, str]:
        return {"status": "alive"}

    @router.get("/readyz", summary="Redis is reachable")
    async def readyz() -> dict[str, str]:
        await link.now_s()
        return {"status": "ready"}

    return router
