"""A real server in this process, and a client that sends it raw bytes."""

import asyncio
import json
from contextlib import asynccontextmanager

import uvicorn

from service.http.app import create_app
from service.http.shortcut import ShortcutProtocol
from service.local import free_port

PATIENCE_S = 20


class Watched:
    """The app, with a count of the requests that came through ASGI."""

    def __init__(self, dispatcher):
        self._dispatcher, self.admit, self.timer = dispatcher, dispatcher.admit, dispatcher.timer
        self.through_asgi = 0

    async def __call__(self, scope, receive, send):
        self.through_asgi += 1
        await self._dispatcher(scope, receive, send)


class Client:
    def __init__(self, server, reader, writer):
        self.server, self.app = server, server.config.app
        self.reader, self.send = reader, writer.write

    async def reply(self):
        async with asyncio.timeout(PATIENCE_S):
            status, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().splitlines()[:-1]
            headers = dict(line.split(": ", 1) for line in lines)
            body = await self.reader.readexactly(int(headers.get("content-length", 0)))
        headers.pop("date", None)
        return int(status.split()[1]), headers, body and json.loads(body)

    async def is_closed(self):
        return await asyncio.wait_for(self.reader.read(), PATIENCE_S) == b""

    async def until(self, check):
        async with asyncio.timeout(PATIENCE_S):
            while not check():
                await asyncio.sleep(0.005)

    async def until_a_request_is_under_way(self):
        (connection,) = self.server.server_state.connections
        await self.until(lambda: connection.cycle and not connection.cycle.response_complete)


@asynccontextmanager
async def connect(pacer, **options):
    config = uvicorn.Config(
        Watched(create_app(pacer.runtime)),
        port=free_port(),
        http=ShortcutProtocol,
        interface="asgi3",
        proxy_headers=False,
        lifespan="off",
        log_config=None,
        **{"timeout_keep_alive": 60, **options},
    )
    server = uvicorn.Server(config)
    serving = asyncio.create_task(server.serve())
    while not (server.started or serving.done()):
        await asyncio.sleep(0.01)
    reader, writer = await asyncio.open_connection(config.host, config.port)
    try:
        client = Client(server, reader, writer)
        await client.until(lambda: server.server_state.connections)
        yield client
    finally:
        writer.close()
        server.should_exit = True
        await serving


def bid(auction="a", value_cpm=2, campaign="c", **more):
    return {"campaign_id": campaign, "auction_id": auction, "value_cpm": value_cpm, **more}


def post(body, *headers, path="/v1/bid", method="POST", version="1.1"):
    text = json.dumps(body)
    head = [f"{method} {path} HTTP/{version}", "Host: pacer", f"Content-Length: {len(text)}"]
    return "\r\n".join([*head, *headers, "", text]).encode()
