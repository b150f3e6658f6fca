"""What a connection may take: uvicorn's HTTP protocol, with limits on heads and on silence."""

import asyncio
import math
from itertools import chain
from time import perf_counter
from typing import Any

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.errors import ServiceError
from service.http.replies import reply_head

MAX_HEAD_BYTES = 64 * 1024
HEAD_WITHIN_S = 10  # of its first byte, however steadily the rest drips in


class _Malformed(ServiceError):
    """The bytes are not an HTTP request."""

    status = 400

    def __init__(self) -> None:
        super().__init__("the request is not valid HTTP")


class _TooSlow(ServiceError):
    """The client stopped part of the way through a request."""

    status = 408

    def __init__(self) -> None:
        super().__init__("the rest of the request did not come in time")


class _HeadTooLarge(ServiceError):
    """The URL and headers are past their limit."""

    status = 431

    def __init__(self) -> None:
        super().__init__(f"the URL and headers may have at most {MAX_HEAD_BYTES:,} bytes")


class Connection(HttpToolsProtocol):
    """Closes once it has waited for its client for the keep-alive time, at whatever stage."""

    __slots__ = (
        "_active_s",
        "_head_bytes",
        "_head_due_s",
        "_is_refused",
        "_plain_head",
        "_timer",
        "_unsent_bytes",
    )
    cycle: Any  # the latest request to arrive

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._active_s = perf_counter()
        self._head_bytes = 0  # or of a chunked body's trailer, which the parser also keeps whole
        self._head_due_s = math.inf
        self._is_refused = False
        self._plain_head = b""  # of a request that offered another protocol, without the offer
        self._unsent_bytes = 0
        self._timer = self.loop.call_later(self.timeout_keep_alive, self._close_if_silent)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._is_refused:
            return
        self._active_s = perf_counter()
        self._head_bytes += len(data)
        try:
            self._parse(data)
        except HttpParserError as error:
            cause = error.__context__  # what a callback raised
            self._refuse(cause if isinstance(cause, ServiceError) else _Malformed())
        if self._head_bytes > MAX_HEAD_BYTES:
            self._refuse(_HeadTooLarge())
        elif self._active_s > self._head_due_s:
            self._refuse(_TooSlow())

    def _parse(self, data: bytes) -> None:
        """Declines `Upgrade`, which Java's client sends by default, and reads on.

        The parser stops at such a request's head, so a new one gets it again without that header.
        """
        while data:
            try:
                self.parser.feed_data(data)
                return
            except HttpParserUpgrade as stop:
                data = self._plain_head and self._plain_head + data[stop.args[0] :]
                self._plain_head = b""
                self.parser = HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)

    def on_message_begin(self) -> None:
        self.url, self.headers, self.expect_100_continue = b"", [], False
        self._head_due_s = self._active_s + HEAD_WITHIN_S

    def on_headers_complete(self) -> None:
        if sum(map(len, chain.from_iterable(self.headers)), len(self.url)) > MAX_HEAD_BYTES:
            raise _HeadTooLarge
        self._head_bytes, self._head_due_s = 0, math.inf
        if self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT":
            self._plain_head = self._head_without_upgrade()
        else:
            self.begin_request()

    def begin_request(self) -> None:
        parsed = self.url, self.headers, self.expect_100_continue
        super().on_message_begin()  # makes the ASGI scope, and forgets those
        self.url, self.headers[:], self.expect_100_continue = parsed
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        self.add_body(body)

    def add_body(self, body: bytes) -> None:
        super().on_body(body)

    def on_message_complete(self) -> None:
        if not self._plain_head:  # or else its body is yet to be read
            self._head_bytes = 0
            self.end_request()

    def end_request(self) -> None:
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._active_s = perf_counter()
        super().on_response_complete()
        self._unset_keepalive_if_required()  # uvicorn's timer takes an unfinished body for idleness

    def _head_without_upgrade(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])

    def _close_if_silent(self) -> None:
        """One timer for the connection's life, where uvicorn would set one for each request."""
        unsent_bytes = self.transport.get_write_buffer_size()
        if unsent_bytes != self._unsent_bytes or (not unsent_bytes and self._is_our_turn()):
            self._active_s, self._unsent_bytes = perf_counter(), unsent_bytes
        left_s = self._active_s + self.timeout_keep_alive - perf_counter()
        wait_s = left_s if left_s > 0 else self.timeout_keep_alive
        self._timer = self.loop.call_later(wait_s, self._close_if_silent)
        if left_s > 0:
            return
        if unsent_bytes:
            self.transport.abort()  # closing would wait for a client that does not read
            return
        if self._head_due_s < math.inf or self._owes_a_reply():
            self._refuse(_TooSlow())
        self.transport.close()

    def _owes_a_reply(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def _is_our_turn(self) -> bool:
        """A request has come whole, or it is we who hold its body up."""
        return self._owes_a_reply() and (
            not self.cycle.more_body or self.cycle.waiting_for_100_continue or self.flow.read_paused
        )

    def _refuse(self, error: ServiceError) -> None:
        """What follows is dropped until the client closes, since a reset could lose the reply."""
        if self._is_refused or self.transport.is_closing():
            return
        self._is_refused = True
        body = error.to_json()
        head = reply_head(error.status, len(body), False, *self.server_state.default_headers)
        self.transport.write(head + body)
        if self._owes_a_reply():
            self.transport.close()
        else:
            self.transport.write_eof()
