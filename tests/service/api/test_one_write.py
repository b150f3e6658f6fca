import asyncio

import pytest
import uvicorn

from service.api.one_write import OneWriteProtocol
from service.local import free_port


@pytest.fixture
async def connection():
    """To a server whose reply to /slow stops after its head."""

    async def app(scope, receive, send):
        headers = [(b"content-length", b"4")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        while scope["path"] == "/slow" and (await receive())["type"] != "http.disconnect":
            pass
        await send({"type": "http.response.body", "body": b"body"})

    config = uvicorn.Config(
        app, port=free_port(), http=OneWriteProtocol, lifespan="off", log_config=None
    )
    server = uvicorn.Server(config)
    serving = asyncio.create_task(server.serve())
    while not (server.started or serving.done()):
        await asyncio.sleep(0.01)
    reader, writer = await asyncio.open_connection(config.host, config.port)
    yield reader, writer
    writer.close()
    server.should_exit = True
    await serving


@pytest.mark.parametrize(
    ("request_head", "ending"),
    [
        (b"GET / HTTP/1.1", b"\r\n\r\nbody"),
        (b"HEAD / HTTP/1.1", b"\r\n\r\n"),
        (b"HEAD / HTTP/1.1\r\nConnection: close", b"\r\n\r\n"),
        (b"GET /slow HTTP/1.1", b"\r\n\r\n"),
    ],
)
async def test_a_head_arrives_whether_or_not_a_body_follows(connection, request_head, ending):
    reader, writer = connection
    writer.write(request_head + b"\r\nHost: pacer\r\n\r\n")
    reply = await asyncio.wait_for(reader.readuntil(ending), 10)
    assert reply.startswith(b"HTTP/1.1 200")
