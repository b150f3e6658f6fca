"""Reads a request's body from ASGI: within a size limit, compressed or not."""

import gzip
import io
import zlib

from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive

from service.errors import Invalid, ServiceError, TooLarge

Headers = dict[bytes, bytes]

_PLAIN = (b"", b"identity")
_GZIP = (b"gzip", b"x-gzip")


class UnknownEncoding(ServiceError):
    """The body is compressed in a way that pacer does not read."""

    status = 415


def _too_large(max_bytes: int, when: str = "") -> TooLarge:
    return TooLarge(f"the body may have at most {max_bytes:,} bytes{when}")


def is_gzipped(headers: Headers) -> bool:
    """Raises for any other compression."""
    encoding = headers.get(b"content-encoding", b"").lower()
    if encoding not in (*_PLAIN, *_GZIP):
        name = encoding[:40].decode("latin-1")
        raise UnknownEncoding(f"Content-Encoding {name!r} is not supported: send gzip, or none")
    return encoding in _GZIP


def check_length(headers: Headers, max_bytes: int) -> None:
    if int(headers.get(b"content-length", 0)) > max_bytes:
        raise _too_large(max_bytes)


async def read_body(receive: Receive, headers: Headers, max_bytes: int) -> bytes:
    check_length(headers, max_bytes)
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
            body = b"".join(chunks)
            return _gunzip(body, max_bytes) if body and is_gzipped(headers) else body


def _gunzip(body: bytes, max_bytes: int) -> bytes:
    try:
        plain = gzip.GzipFile(fileobj=io.BytesIO(body)).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error):
        message = "Content-Encoding says gzip, but the body is not gzip, or is damaged"
        raise Invalid([{"loc": ["body"], "msg": message, "type": "value_error"}]) from None
    if len(plain) > max_bytes:
        raise _too_large(max_bytes, " once it is decompressed")
    return plain


def replay(body: bytes, receive: Receive) -> Receive:
    """Lets the next app read a body that has been read already."""
    unread = [body]

    async def replayed() -> Message:
        return {"type": "http.request", "body": unread.pop()} if unread else await receive()

    return replayed
