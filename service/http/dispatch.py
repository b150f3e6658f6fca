"""The outermost ASGI app: checks the key and sizes, times requests, and serves the fast routes."""

import asyncio
import re
from collections.abc import Sequence
from functools import lru_cache
from time import perf_counter
from typing import Any, NamedTuple

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pacing_core.traces.options import MAX_TRACE_BYTES
from service.config import Config
from service.errors import ServiceError
from service.http import notice_route
from service.http.access import Access, is_open
from service.http.bodies import Headers, check_length, is_gzipped, read_body, replay
from service.http.fast import MAX_BATCH_BYTES, MAX_BODY_BYTES, FastRoute
from service.http.json_bodies import parse_json
from service.http.notice_route import NoticeRoute
from service.http.replies import JSON, Header, refusal_for, reply_headers
from service.http.timer import RequestTimer

_SCHEMES = {b"http": "http", b"https": "https"}
_FORWARDED_PROTO = re.compile(rb'[^,]*?\bproto="?(\w+)', re.IGNORECASE)  # of the first proxy
_HOST = re.compile(rb"[\w.~:\[\]-]+")


class Admission(NamedTuple):
    """Leave for a request to skip ASGI."""

    route: FastRoute[Any]
    base_url: str
    payload: bytes | None = None  # what the route takes, where that is not the body


class _Reply(NamedTuple):
    """What a fast route answered."""

    status: int
    body: bytes


class _PassedOn(NamedTuple):
    """How FastAPI answered, for the timer."""

    route: str
    status: int


class _OnlyPost(ServiceError):
    """A fast route was called with another method."""

    status = 405


class Dispatcher:
    """Serves the fast routes itself, and passes every other request on to FastAPI."""

    def __init__(
        self, app: ASGIApp, routes: Sequence[FastRoute[Any]], config: Config, timer: RequestTimer
    ) -> None:
        self._app = app
        self._routes = {r.path.encode(): r for r in routes if not isinstance(r, NoticeRoute)}
        self._notice_routes = {r.prefix.encode(): r for r in routes if isinstance(r, NoticeRoute)}
        self._prefetched_click = NoticeRoute("click", notice_route.ignore)
        self._access = Access(config)
        self._public_url = (config.public_url or "").rstrip("/")
        self.timer = timer
        # Nearly every request comes with the same few headers.
        self._admission = lru_cache(maxsize=32)(self._new_admission)

    def admit(self, method: str, scheme: str, target: bytes, headers: Headers) -> Admission | None:
        """For a request that may skip ASGI: to a fast route, allowed, and of a known, fit size."""
        route, length = self._routes.get(target), headers.get(b"content-length")
        if route is None:
            is_small = int(length or 0) <= MAX_BODY_BYTES and b"transfer-encoding" not in headers
            return self._as_notice(method, target, headers) if is_small else None
        if method != "POST" or length is None or int(length) > route.max_bytes:
            return None
        if b"content-encoding" in headers:
            return None
        try:
            self._access.check(method, route.path, headers)
        except ServiceError:
            return None
        return self._admission(route, _public_scheme(scheme, headers), headers.get(b"host", b""))

    def _new_admission(self, route: FastRoute[Any], scheme: str, host: bytes) -> Admission | None:
        return Admission(route, self._base_url(scheme, host)) if _HOST.fullmatch(host) else None

    def _as_notice(self, method: str, target: bytes, headers: Headers) -> Admission | None:
        if method in notice_route.METHODS:
            for prefix, route in self._notice_routes.items():
                if target.startswith(prefix):
                    if route.purpose == "click" and notice_route.is_prefetch(headers):
                        route = self._prefetched_click
                    return Admission(route, self._public_url, target[len(prefix) :])
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started_s = perf_counter()
        method, path, headers = scope["method"], scope["path"], dict(scope["headers"])
        label, status, body = "other", 200, None
        more_headers: Sequence[Header] = ()
        try:
            if route := self._routes.get(path.encode()):
                label = path
                self._access.check(method, path, headers)
                if method != "POST":
                    raise _OnlyPost(f"{path} takes only POST")
                request = await read_body(receive, headers, route.max_bytes)
                scheme, host = _public_scheme(scope["scheme"], headers), _host(scope, headers)
                status, body = await _ask(route, request, self._base_url(scheme, host))
            elif notice := self._as_notice(method, _target(scope), headers):
                label, more_headers = notice.route.path, notice.route.reply_headers
                status, body = await _ask(notice.route, notice.payload or b"", notice.base_url)
            else:
                label, status = await self._pass_on(scope, headers, receive, send)
        except ClientDisconnect:
            return None
        except Exception as error:
            refusal = refusal_for(error, label)
            status, body = refusal.status, refusal.to_json()
        if body is not None:
            await _respond(send, status, body, more_headers)
        self.timer.observe(label, status, perf_counter() - started_s)
        return None

    def _base_url(self, scheme: str, host: bytes) -> str:
        return self._public_url or f"{scheme}://{host.decode('latin-1')}"

    async def _pass_on(
        self, scope: Scope, headers: Headers, receive: Receive, send: Send
    ) -> _PassedOn:
        path, status = scope["path"], 500
        # A copy, since the server leaves out the body only while its own scope says HEAD.
        scope = {**scope, "scheme": _public_scheme(scope["scheme"], headers)}
        if scope["method"] == "HEAD":
            scope["method"] = "GET"
        if not is_open(path):
            self._access.check(scope["method"], path, headers)
        if path.endswith("/trace") and path.count("/") == 4:
            check_length(headers, MAX_TRACE_BYTES)
            is_gzipped(headers)  # the trace's reader undoes gzip itself
        else:
            is_batch = scope["method"] == "POST" and path.endswith("/batch")
            max_bytes = MAX_BATCH_BYTES if is_batch else MAX_BODY_BYTES
            body = await read_body(receive, headers, max_bytes)
            if body:
                parse_json(body)  # unlike FastAPI's parser, this one limits nesting
            receive = replay(body, receive)
            # Bodies are always JSON, whatever `curl -d` calls them.
            scope["headers"] = [JSON, *(h for h in scope["headers"] if h[0] != JSON[0])]

        async def send_and_note(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            # After its own reply to a fault the framework raises that fault, and we answer it.
            if status != 500:
                await send(message)

        await self._app(scope, receive, send_and_note)
        return _PassedOn(getattr(scope.get("route"), "path", "other"), status)


def _target(scope: Scope) -> bytes:
    return b"%s?%s" % (scope["raw_path"], scope["query_string"])


def _host(scope: Scope, headers: Headers) -> bytes:
    """Without a sound `Host`, the address that the client reached."""
    if _HOST.fullmatch(host := headers.get(b"host", b"")):
        return host
    address, port = scope["server"]
    return (f"[{address}]:{port}" if ":" in address else f"{address}:{port}").encode()


def _public_scheme(scheme: str, headers: Headers) -> str:
    """As the client sees it. A false header misleads only its sender, so any proxy is trusted."""
    if b"x-forwarded-proto" in headers:
        said = headers[b"x-forwarded-proto"].partition(b",")[0].strip()
    elif b"forwarded" in headers and (found := _FORWARDED_PROTO.match(headers[b"forwarded"])):
        said = found[1]
    else:
        return scheme
    return _SCHEMES.get(said.lower(), scheme)


async def _ask(route: FastRoute[Any], payload: bytes, base_url: str) -> _Reply:
    reply: asyncio.Future[_Reply] = asyncio.get_running_loop().create_future()

    def respond(status: int, body: bytes) -> None:
        if not reply.cancelled():
            reply.set_result(_Reply(status, body))

    route.take(payload, base_url, respond)
    return await reply


async def _respond(send: Send, status: int, body: bytes, more_headers: Sequence[Header]) -> None:
    headers = [*more_headers, *reply_headers(status, len(body))]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})
