"""The allocators' HTTP routes."""

from fastapi import APIRouter

from service.allocators.chooser import Chooser
from service.allocators.messages import AllocateReply, AllocateRequest
from service.allocators.settings import AllocatorPage, AllocatorSettings, AllocatorView
from service.allocators.store import AllocatorStore
from service.http.fast import FastRoute
from service.http.parameters import PAGE, After, Limit, PathId


def allocate_route(chooser: Chooser) -> FastRoute[AllocateRequest]:
    summary = "Pick one of a request's options, or none"
    return FastRoute("/v1/allocate", summary, AllocateRequest, AllocateReply, chooser.allocate)


def allocator_routes(store: AllocatorStore) -> APIRouter:
    router = APIRouter(prefix="/v1/allocators", tags=["allocators"])

    @router.get("", summary="List the ids of allocators")
    async def list_(after: After = None, limit: Limit = PAGE) -> AllocatorPage:
        names = await store.directory.page(after, limit + 1)
        last = names[limit - 1] if len(names) > limit else None
        return AllocatorPage(allocators=names[:limit], next=last)

    @router.put("/{id}", summary="Create or replace the allocator")
    async def put(id: PathId, settings: AllocatorSettings) -> AllocatorView:
        """Use is never reset, except that of a resource left out."""
        await store.put(id, settings)
        return (await store.read(id)).view()

    @router.get("/{id}", summary="Show the allocator")
    async def get(id: PathId) -> AllocatorView:
        return (await store.read(id)).view()

    @router.delete("/{id}", status_code=204, summary="Remove the allocator and its use")
    async def delete(id: PathId) -> None:
        await store.remove(id)

    return router
