"""The status, headers and body of a reply that does not come from FastAPI."""

from functools import lru_cache

from uvicorn.protocols.http.httptools_impl import STATUS_LINE

from service.errors import ServiceError
from service.logs import log_fault

Header = tuple[bytes, bytes]

JSON = (b"content-type", b"application/json")
_EXTRA_HEADERS = {
    401: [(b"www-authenticate", b"Bearer")],
    405: [(b"allow", b"POST")],
    503: [(b"retry-after", b"1")],
}


def reply_headers(status: int, body_bytes: int) -> list[Header]:
    headers = [JSON, (b"content-length", b"%d" % body_bytes)] if body_bytes else []
    return headers + _EXTRA_HEADERS.get(status, [])


@lru_cache(maxsize=256)
def reply_head(status: int, body_bytes: int, keep_alive: bool, *more: Header) -> bytes:
    headers = [*more, *reply_headers(status, body_bytes)]
    if not keep_alive:
        headers.append((b"connection", b"close"))
    return STATUS_LINE[status] + b"".join(b"%s: %s\r\n" % header for header in headers) + b"\r\n"


def refusal_for(error: Exception, route: str) -> ServiceError:
    """Call it while handling `error`: one that is not a refusal is logged with its traceback."""
    if isinstance(error, ServiceError):
        return error
    log_fault("request failed", traceback=True, route=route)
    return ServiceError("internal error; the log has its cause")
