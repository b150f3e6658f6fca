"""Takes plain requests for the fast routes straight from uvicorn's parser to the route.

ASGI costs a task, a scope and several messages for each request: more than a bid's own work.
Anything unusual, and every other route, goes on to ASGI, so the shortcut refuses nothing itself.
"""

import asyncio
from functools import lru_cache
from time import monotonic, perf_counter
from typing import TYPE_CHECKING, Any

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from service.http.replies import reply_headers

if TYPE_CHECKING:
    from service.http.fast import FastRoute


@lru_cache(maxsize=256)
def _head(status: int, body_bytes: int, keep_alive: bool, *common: tuple[bytes, bytes]) -> bytes:
    headers = [*common, *reply_headers(status, body_bytes)]
    if not keep_alive:
        headers.append((b"connection", b"close"))
    return STATUS_LINE[status] + b"".join(b"%s: %s\r\n" % header for header in headers) + b"\r\n"


class _Cycle:
    """Stands in for uvicorn's record of a request, which pipelining and shutdown go by."""

    message_event = asyncio.Event()  # uvicorn sets it; nothing waits

    def __init__(
        self, route: "FastRoute[Any]", base_url: str, payload: bytes | None = None
    ) -> None:
        self.route = route
        self.payload = payload
        self.base_url = base_url
        self.started_s = perf_counter()
        self.chunks: list[bytes] = []
        self.response_started = self.response_complete = False
        self.keep_alive = True


class ShortcutProtocol(HttpToolsProtocol):
    """Serves any ASGI app, and takes the shortcut where the app has `admit`, as Dispatcher does."""

    __slots__ = ("_admit", "_answered_s", "_idle_timer", "_plain_head", "_taken")
    cycle: Any  # the latest request to arrive

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._admit = getattr(self.app, "admit", lambda *_: None)
        self._taken: _Cycle | None = None  # the request on the shortcut, until it is answered
        self._answered_s = 0.0
        self._idle_timer: asyncio.TimerHandle | None = None
        self._plain_head = b""  # of a request that offered another protocol, without the offer

    def data_received(self, data: bytes) -> None:
        """Declines `Upgrade`, which Java's client sends by default, and reads on.

        The parser stops at such a request's head, so a new one gets it again without that header.
        """
        if self.timeout_keep_alive_task is not None:
            self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                return
            except HttpParserError:
                self.send_400_response("Invalid HTTP request received.")
                return
            except HttpParserUpgrade as stop:
                data = self._plain_head and self._plain_head + data[stop.args[0] :]
                self._plain_head = b""
                self.parser = HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)

    def on_message_begin(self) -> None:
        self.url, self.headers, self.expect_100_continue = b"", [], False

    def on_headers_complete(self) -> None:
        method = self.parser.get_method().decode()
        if self.parser.should_upgrade() and method != "CONNECT":
            self._plain_head = self._head_without_upgrade()
        elif admitted := self._is_plain() and self._admit(
            method, self.scheme, self.url, dict(self.headers)
        ):
            self.cycle = self._taken = _Cycle(*admitted)
        else:
            parsed = self.url, self.headers, self.expect_100_continue
            super().on_message_begin()  # makes the ASGI scope, and forgets those
            self.url, self.headers[:], self.expect_100_continue = parsed
            super().on_headers_complete()

    def _head_without_upgrade(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])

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

    def on_body(self, body: bytes) -> None:
        if self._taken and self._taken is self.cycle:
            self._taken.chunks.append(body)
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if self._plain_head:
            return  # its body is yet to be read
        if (cycle := self._taken) and cycle is self.cycle:
            body, cycle.chunks = b"".join(cycle.chunks), []
            cycle.route.take(
                body if cycle.payload is None else cycle.payload, cycle.base_url, self._respond
            )
        else:
            super().on_message_complete()

    def _respond(self, status: int, body: bytes) -> None:
        cycle, self._taken = self._taken, None
        assert cycle is not None
        cycle.response_started = cycle.response_complete = True
        self._answered_s = perf_counter()
        self.app.timer.observe(cycle.route.path, status, self._answered_s - cycle.started_s)
        if self.transport.is_closing():
            return
        head = _head(status, len(body), cycle.keep_alive, *self.server_state.default_headers)
        self.transport.write(head + body)
        if not cycle.keep_alive:
            self.transport.close()
        elif self.pipeline:
            self.on_response_complete()
        elif self._idle_timer is None:
            self._close_when_idle()

    def _close_when_idle(self) -> None:
        """One timer for many requests, where uvicorn would set and cancel one for each."""
        left_s = self._answered_s + self.timeout_keep_alive - perf_counter()
        self._idle_timer = None
        if self._taken or not isinstance(self.cycle, _Cycle):
            return  # the reply to that request starts the next timer
        if left_s > 0:
            self._idle_timer = self.loop.call_later(left_s, self._close_when_idle)
        else:
            self.transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._idle_timer is not None:
            self._idle_timer.cancel()
        super().connection_lost(exc)
