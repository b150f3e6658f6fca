"""Takes plain requests for the fast routes straight from uvicorn's parser to the route.

ASGI costs a task, a scope and several messages for each request: more than a bid's own work.
Anything unusual, and every other route, goes on to ASGI, so the shortcut refuses nothing itself.
"""

import asyncio
from time import monotonic, perf_counter
from typing import TYPE_CHECKING, Any

from service.http.connection import Connection
from service.http.replies import reply_head

if TYPE_CHECKING:
    from service.http.fast import FastRoute


class _Cycle:
    """Stands in for uvicorn's record of a request, which pipelining and shutdown go by."""

    message_event = asyncio.Event()  # uvicorn sets it; nothing waits
    waiting_for_100_continue = False

    def __init__(
        self, route: "FastRoute[Any]", base_url: str, payload: bytes | None = None
    ) -> None:
        self.route = route
        self.payload = payload
        self.base_url = base_url
        self.started_s = perf_counter()
        self.chunks: list[bytes] = []
        self.response_started = self.response_complete = False
        self.keep_alive = self.more_body = True


class ShortcutProtocol(Connection):
    """Serves any ASGI app, and takes the shortcut where the app has `admit`, as Dispatcher does."""

    __slots__ = ("_admit", "_taken")

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._admit = getattr(self.app, "admit", lambda *_: None)
        self._taken: _Cycle | None = None  # the request on the shortcut, until it is answered

    def begin_request(self) -> None:
        if admitted := self._is_plain() and self._admit(
            self.parser.get_method().decode(), self.scheme, self.url, dict(self.headers)
        ):
            self.cycle = self._taken = _Cycle(*admitted)
        else:
            super().begin_request()

    def _is_plain(self) -> bool:
        parser = self.parser
        return (
            parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and not self.expect_100_continue
            and (self.cycle is None or self.cycle.response_complete)  # not pipelined
            and not self.flow.write_paused  # the client reads its replies
            and monotonic() < self.deadline  # the server is not draining
        )

    def add_body(self, body: bytes) -> None:
        if self._taken and self._taken is self.cycle:
            self._taken.chunks.append(body)
        else:
            super().add_body(body)

    def end_request(self) -> None:
        if (cycle := self._taken) and cycle is self.cycle:
            body, cycle.chunks, cycle.more_body = b"".join(cycle.chunks), [], False
            cycle.route.take(
                body if cycle.payload is None else cycle.payload, cycle.base_url, self._respond
            )
        else:
            super().end_request()

    def _respond(self, status: int, body: bytes) -> None:
        cycle, self._taken = self._taken, None
        assert cycle is not None
        cycle.response_started = cycle.response_complete = True
        self._active_s = perf_counter()
        self.app.timer.observe(cycle.route.path, status, self._active_s - cycle.started_s)
        if self.transport.is_closing():
            return
        headers = *self.server_state.default_headers, *cycle.route.reply_headers
        self.transport.write(reply_head(status, len(body), cycle.keep_alive, *headers) + body)
        if not cycle.keep_alive:
            self.transport.close()
        elif self.pipeline:
            self.on_response_complete()
