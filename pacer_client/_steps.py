"""How a method is written once for both clients.

A method is a generator: it yields each request and is sent what came of it. The blocking and the
asyncio client only carry the requests out.
"""

import json
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import httpx

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    """One HTTP request, to be sent after a pause."""

    method: str
    path: str
    timeout_s: float
    content: bytes | Path | None = None
    query: Mapping[str, Any] | None = None
    headers: Mapping[str, str] | None = None
    pause_s: float = 0


# What came of one request.
Outcome = httpx.Response | Exception
Steps = Generator[Request, Outcome, T]


class Settings:
    """What a method needs to know of its client."""

    _bid_timeout_s: float
    _spend_timeout_s: float
    _spend_retry_s: float
    _admin_timeout_s: float


def given(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def as_json(body: Any) -> bytes:
    """Decimals and datetimes go as text, which the service reads exactly."""
    return json.dumps(body, default=str).encode()
