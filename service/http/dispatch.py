"""The outermost ASGI app: checks the key and sizes, times requests, and serves the fast routes."""

import asyncio
import hmac
import re
from collections.abc import Iterable
from hashlib import sha256
from time import perf_counter
from typing import Any, NamedTuple

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pacing_core.traces.options import MAX_TRACE_BYTES
from service.auctions import notice_urls
from service.errors import Forbidden, ServiceError, Unauthorized
from service.http.bodies import Headers, check_length, is_gzipped, read_body, replay
from service.http.fast import MAX_BODY_BYTES, FastRoute, parse_json
from service.http.replies import JSON, refusal_for, reply_headers
from service.http.timer import RequestTimer
from service.runtime import Runtime

# These show no campaign's data. Signed notice URLs carry their own proof.
OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/openapi.json"})
OPEN_PREFIX = "/static/"

_NOTICE_PREFIXES: dict[notice_urls.Purpose, str] = {
    purpose: f"{notice_urls.PATH}/{purpose}/" for purpose in notice_urls.MACROS
}

_SCHEMES = {b"http": "http", b"https": "https"}
_FORWARDED_PROTO = re.compile(rb'[^,]*?\bproto="?(\w+)', re.IGNORECASE)  # of the first proxy


class Admission(NamedTuple):
    """Leave for a request to skip ASGI."""

    route: FastRoute[Any]
    base_url: str


class _OnlyPost(ServiceError):
    """A fast route was called with another method."""

    status = 405


class Dispatcher:
    """Serves the fast routes itself, and passes every other request on to FastAPI."""

    def __init__(
        self, app: ASGIApp, routes: Iterable[FastRoute[Any]], runtime: Runtime, timer: RequestTimer
    ) -> None:
        config = runtime.config
        self._app = app
        self._routes = {route.path.encode(): route for route in routes}
        self._bookkeeper = runtime.bookkeeper
        key = config.api_key.get_secret_value().strip() if config.api_key else None
        # Digests have one length, so the comparison does not even reveal the key's.
        self._key_digest = None if key is None else sha256(key.encode()).digest()
        self._public_url = (config.public_url or "").rstrip("/")
        self.timer = timer

    def admit(self, scheme: str, target: bytes, headers: Headers) -> Admission | None:
        """For a POST that may skip ASGI: to a fast route, allowed, and of a known, fit size."""
        route, length = self._routes.get(target), headers.get(b"content-length")
        if route is None or length is None or int(length) > route.max_bytes:
            return None
        if b"content-encoding" in headers:
            return None
        try:
            self._authorize(headers)
        except ServiceError:
            return None
        return Admission(route, self._base_url(scheme, headers))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started_s = perf_counter()
        path, headers = scope["path"], dict(scope["headers"])
        route = self._routes.get(path.encode())
        label, status, body = "other", 200, None
        try:
            if route is not None:
                label = path
                self._authorize(headers)
                if scope["method"] != "POST":
                    raise _OnlyPost(f"{path} takes only POST")
                request = await read_body(receive, headers, route.max_bytes)
                base_url = self._base_url(scope["scheme"], headers)
                status, body = await _ask(route, request, base_url)
            elif purpose := _notice_purpose(scope):
                label, status, body = _NOTICE_PREFIXES[purpose] + "{token}", 204, b""
                token, query = path.removeprefix(_NOTICE_PREFIXES[purpose]), scope["query_string"]
                call = notice_urls.NoticeCall(purpose, token, query[:2048].decode("latin-1"))
                refusals: dict[int, ServiceError | None] = {}
                await self._bookkeeper.notices([call], "", refusals.__setitem__)
                if refusals[0]:
                    raise refusals[0]
            else:
                label, status = await self._pass_on(scope, headers, receive, send)
        except ClientDisconnect:
            return None
        except Exception as error:
            refusal = refusal_for(error, label)
            status, body = refusal.status, refusal.to_json()
        if body is not None:
            await _respond(send, status, body)
        self.timer.observe(label, status, perf_counter() - started_s)
        return None

    def _base_url(self, scheme: str, headers: Headers) -> str:
        if self._public_url:
            return self._public_url
        return f"{_public_scheme(scheme, headers)}://{headers.get(b'host', b'').decode('latin-1')}"

    def _authorize(self, headers: Headers) -> None:
        if self._key_digest is None:
            # With no key, any web page open on this machine could otherwise book spend.
            if headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
                raise Forbidden("pages of other sites may not call pacer")
            return
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        matches = hmac.compare_digest(sha256(key.strip()).digest(), self._key_digest)
        if not matches or scheme.lower() != b"bearer":
            raise Unauthorized("send the API key as Authorization: Bearer <key>")

    async def _pass_on(
        self, scope: Scope, headers: Headers, receive: Receive, send: Send
    ) -> tuple[str, int]:
        path, status = scope["path"], 500
        # A copy, since the server leaves out the body only while its own scope says HEAD.
        scope = {**scope, "scheme": _public_scheme(scope["scheme"], headers)}
        if scope["method"] == "HEAD":
            scope["method"] = "GET"
        if path not in OPEN_PATHS and not path.startswith(OPEN_PREFIX):
            self._authorize(headers)
        if path.endswith("/trace") and path.count("/") == 4:
            check_length(headers, MAX_TRACE_BYTES)
            is_gzipped(headers)  # the trace's reader undoes gzip itself
        else:
            body = await read_body(receive, headers, MAX_BODY_BYTES)
            if body:
                parse_json(body)  # unlike FastAPI's parser, this one limits nesting
            receive = replay(body, receive)
            # Bodies are always JSON, whatever `curl -d` calls them.
            scope["headers"] = [JSON, *(h for h in scope["headers"] if h[0] != JSON[0])]

        async def send_and_note(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        await self._app(scope, receive, send_and_note)
        return getattr(scope.get("route"), "path", "other"), status


def _notice_purpose(scope: Scope) -> notice_urls.Purpose | None:
    if scope["method"] in ("GET", "POST"):
        for purpose, prefix in _NOTICE_PREFIXES.items():
            if scope["path"].startswith(prefix):
                return purpose
    return None


def _public_scheme(scheme: str, headers: Headers) -> str:
    """As the client sees it. A false header misleads only its sender, so any proxy is trusted."""
    if b"x-forwarded-proto" in headers:
        said = headers[b"x-forwarded-proto"].partition(b",")[0].strip()
    elif b"forwarded" in headers and (found := _FORWARDED_PROTO.match(headers[b"forwarded"])):
        said = found[1]
    else:
        return scheme
    return _SCHEMES.get(said.lower(), scheme)


async def _ask(route: FastRoute[Any], body: bytes, base_url: str) -> tuple[int, bytes]:
    reply: asyncio.Future[tuple[int, bytes]] = asyncio.get_running_loop().create_future()

    def respond(status: int, body: bytes) -> None:
        if not reply.cancelled():
            reply.set_result((status, body))

    route.take(body, base_url, respond)
    return await reply


async def _respond(send: Send, status: int, body: bytes) -> None:
    headers = reply_headers(status, len(body))
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})
