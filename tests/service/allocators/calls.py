"""Short forms of the allocator routes, for an in-process worker."""

PATH = "/v1/allocators/a"


def option(name, reward=1, **uses):
    return {"id": name, "reward": reward, "uses": uses}


def request(request_id, *options, allocator="a"):
    return {"allocator_id": allocator, "request_id": str(request_id), "options": options}


async def put(pacer, horizon=1000, regularizer=None, **capacities):
    body = {"capacities": capacities, "horizon": horizon, "regularizer": regularizer}
    return await pacer.ok("PUT", PATH, body)


async def get(pacer):
    return await pacer.ok("GET", PATH)


async def choose(pacer, request_id, *options):
    return (await pacer.ok("POST", "/v1/allocate", request(request_id, *options)))["choice"]
