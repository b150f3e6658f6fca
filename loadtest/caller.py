"""A plain HTTP client for a service on loopback."""

import http.client
import json
from decimal import Decimal
from typing import Any, Self

from loadtest.servers import HOST, expect, wait_for

BROKEN = 0  # in place of a status, when the connection failed


class Caller:
    """One keep-alive connection, which is never retried behind our back."""

    def __init__(self, port: int) -> None:
        self.connection = http.client.HTTPConnection(HOST, port, timeout=30)

    def call(self, method: str, path: str, body: object = None) -> tuple[int, Any]:
        try:
            self.connection.request(method, path, None if body is None else json.dumps(body))
            reply = self.connection.getresponse()
            return reply.status, json.loads(reply.read() or b"null", parse_float=Decimal)
        except (OSError, http.client.HTTPException):
            self.connection.close()
            return BROKEN, None

    def insist(self, method: str, path: str, body: object = None) -> Any:
        def attempt() -> list[Any]:
            status, reply = self.call(method, path, body)
            expect(status in (200, 204, 503, BROKEN), f"{method} {path} gave {status}: {reply}")
            items = reply if isinstance(reply, list) else []
            failed = status in (503, BROKEN) or any("error" in item for item in items)
            return [] if failed else [reply]

        return wait_for(f"{method} {path}", attempt)[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()
