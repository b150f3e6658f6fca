"""The outermost ASGI app: checks the key and sizes, times requests, and serves the fast routes."""

import hmac
from collections.abc import Iterable
from hashlib import sha256
from time import perf_counter
from typing import Any
from urllib.parse import parse_qsl

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pacing_core.traces.options import MAX_TRACE_BYTES
from service.api.fast import MAX_BODY_BYTES, FastRoute, parse_json
from service.auctions import notice_urls
from service.auctions.desk import Desk
from service.config import Config
from service.errors import Forbidden, ServiceError, TooLarge, Unauthorized
from service.monitoring import metrics
from service.monitoring.logs import log_fault

# These show no campaign's data. Signed notice URLs carry their own proof.
OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/openapi.json"})
OPEN_PREFIX = "/static/"

_NOTICE_PREFIXES: dict[notice_urls.Purpose, str] = {
    purpose: f"{notice_urls.PATH}/{purpose}/" for purpose in notice_urls.MACROS
}
_JSON = (b"content-type", b"application/json")
_EXTRA_HEADERS = {
    401: [(b"www-authenticate", b"Bearer")],
    405: [(b"allow", b"POST")],
    503: [(b"retry-after", b"1")],
}


class _OnlyPost(ServiceError):
    status = 405


class Gate:
    def __init__(
        self, app: ASGIApp, routes: Iterable[FastRoute[Any]], desk: Desk, config: Config
    ) -> None:
        self._app = app
        self._routes = {route.path: route for route in routes}
        self._desk = desk
        key = config.api_key.get_secret_value().strip() if config.api_key else None
        # Digests have one length, so the comparison does not even reveal the key's.
        self._key_digest = None if key is None else sha256(key.encode()).digest()
        self._public_url = (config.public_url or "").rstrip("/")
        self._timers: dict[tuple[str, int], Any] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started_s = perf_counter()
        path, headers = scope["path"], dict(scope["headers"])
        route = self._routes.get(path)
        label, status, body = "other", 200, None
        try:
            if route is not None:
                label = path
                self._authorize(headers)
                if scope["method"] != "POST":
                    raise _OnlyPost(f"{path} takes only POST")
                request = await _read_body(receive, headers, route.max_bytes)
                host = headers.get(b"host", b"").decode("latin-1")
                body = await route(request, self._public_url or f"{scope['scheme']}://{host}")
            elif purpose := _notice_purpose(scope):
                label, status, body = _NOTICE_PREFIXES[purpose] + "{token}", 204, b""
                macros = dict(parse_qsl(scope["query_string"][:2048].decode("latin-1")))
                await self._desk.notice(
                    purpose, path.removeprefix(_NOTICE_PREFIXES[purpose]), macros
                )
            else:
                label, status = await self._pass_on(scope, headers, receive, send)
        except ServiceError as error:
            status, body = error.status, error.to_json()
        except ClientDisconnect:
            return None
        except Exception:
            log_fault("request failed", traceback=True, route=label)
            status, body = 500, b'{"detail": "internal error; the log has its cause"}'
        if body is not None:
            await _respond(send, status, body)
        self._timer(label, status).observe(perf_counter() - started_s)
        return None

    def _timer(self, label: str, status: int) -> Any:
        timer = self._timers.get((label, status))
        if timer is None:
            timer = self._timers[label, status] = metrics.REQUEST_DURATION.labels(label, status)
        return timer

    def _authorize(self, headers: dict[bytes, bytes]) -> None:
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
        self, scope: Scope, headers: dict[bytes, bytes], receive: Receive, send: Send
    ) -> tuple[str, int]:
        path, status = scope["path"], 500
        if path not in OPEN_PATHS and not path.startswith(OPEN_PREFIX):
            self._authorize(headers)
        if path.endswith("/trace") and path.count("/") == 4:
            _check_length(headers, MAX_TRACE_BYTES)
        else:
            body = await _read_body(receive, headers, MAX_BODY_BYTES)
            if body:
                parse_json(body)  # unlike FastAPI's parser, this one limits nesting
            receive = _replay(body, receive)
            # Bodies are always JSON, whatever `curl -d` calls them.
            scope["headers"] = [_JSON, *(h for h in scope["headers"] if h[0] != _JSON[0])]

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


def _too_large(max_bytes: int) -> TooLarge:
    return TooLarge(f"the body may have at most {max_bytes:,} bytes")


def _check_length(headers: dict[bytes, bytes], max_bytes: int) -> None:
    if int(headers.get(b"content-length", 0)) > max_bytes:
        raise _too_large(max_bytes)


async def _read_body(receive: Receive, headers: dict[bytes, bytes], max_bytes: int) -> bytes:
    _check_length(headers, max_bytes)
    chunks, size = [], 0
    while True:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        size += len(chunks[-1])
        if size > max_bytes:
            raise _too_large(max_bytes)
        if not message.get("more_body"):
            return b"".join(chunks)


def _replay(body: bytes, receive: Receive) -> Receive:
    unread = [body]

    async def replayed() -> Message:
        return {"type": "http.request", "body": unread.pop()} if unread else await receive()

    return replayed


async def _respond(send: Send, status: int, body: bytes) -> None:
    headers = [_JSON, (b"content-length", b"%d" % len(body))] if body else []
    if status != 200:
        headers += _EXTRA_HEADERS.get(status, [])
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})
