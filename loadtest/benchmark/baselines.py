"""What pacer is measured against. As a program: ceiling|usual PORT REDIS_URL."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from fastapi import FastAPI
from pydantic import BaseModel
from redis.asyncio import Redis
from starlette.types import ASGIApp, Receive, Scope, Send

from loadtest.servers import HOST
from service.config import Config
from service.http.dispatch import Admission
from service.http.fast import Respond
from service.http.timer import RequestTimer
from service.server import run_workers

_REPLY = b'{"bid_cpm":2.5,"mu":0.0}'
_HEADERS = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(_REPLY))]

# The least that a hold needs. It does far less than pacer's: no periods, expiry or outcomes.
_HOLD = """
local held = redis.call('HGET', KEYS[2], ARGV[1])
if held then return tonumber(held) end
local stored = redis.call('HMGET', KEYS[1], 'mu', 'held')
local amount = math.floor(ARGV[2] / (1 + (stored[1] or 0)))
if (stored[2] or 0) + amount > 1e15 then return 0 end
redis.call('HINCRBY', KEYS[1], 'held', amount)
redis.call('HSET', KEYS[2], ARGV[1], amount)
redis.call('ZADD', KEYS[3], redis.call('TIME')[1] + 60, ARGV[1])
return amount
"""


class Ceiling:
    """A constant reply, by the shortcut past ASGI that pacer's bids take. It is its own route."""

    path = "/v1/bid"
    reply_headers = ()
    timer = RequestTimer()

    def __init__(self) -> None:
        self._admission = Admission(cast(Any, self), "")

    def admit(self, *_: object) -> Admission:
        return self._admission

    def take(self, body: bytes, base_url: str, respond: Respond) -> None:
        respond(200, _REPLY)

    async def __call__(self, scope: Scope, _: Receive, send: Send) -> None:
        if scope["type"] == "http":
            await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
            await send({"type": "http.response.body", "body": _REPLY})


class _Bid(BaseModel):
    """The usual design's request."""

    campaign_id: str
    auction_id: str
    value_cpm: float


def usual(redis_url: str) -> ASGIApp:
    """A FastAPI route with one script call for each request."""
    app = FastAPI()
    hold = Redis.from_url(redis_url, socket_timeout=None).register_script(_HOLD)

    @app.post("/v1/bid")
    async def bid(request: _Bid) -> dict[str, float]:
        keys = [f"usual:{request.campaign_id}:{name}" for name in ("ledger", "holds", "deadlines")]
        nanos = await hold(keys, [request.auction_id, round(request.value_cpm * 1e6)])
        return {"bid_cpm": nanos / 1e6, "mu": 0.0}

    return app


if __name__ == "__main__":
    name, port, url = sys.argv[1:]
    apps: dict[str, Callable[[], ASGIApp]] = {
        "ceiling": Ceiling,
        "usual": partial(usual, url),
    }
    run_workers(apps[name], Config(host=HOST, port=int(port), workers=1, drain_seconds=0))
