"""The Python client, with its errors turned into messages for a terminal."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx

from pacer_client import Client, PacerError, Refused
from pacing_core.errors import InputError
from pacing_core.traces.table import printable
from service.campaign_files.columns import plain_fault


@contextmanager
def connected(url: str, api_key: str) -> Iterator[Client]:
    if not (api_key.isascii() and api_key.isprintable()):
        raise InputError("PACER_API_KEY should be printable ASCII")
    try:
        client = Client(url, api_key=api_key)
    except (ValueError, httpx.InvalidURL) as error:
        raise InputError(f"cannot reach the service (--url): {error}") from None
    with client:
        try:
            yield client
        except (PacerError, UnicodeError) as error:
            raise InputError(explain(error, url)) from None


def explain(error: Exception, url: str) -> str:
    shown_url = httpx.URL(url).copy_with(userinfo=b"")
    if not isinstance(error, Refused):
        if error.__cause__ or isinstance(error, UnicodeError):
            return f"cannot reach {shown_url} (--url): {error}"
        return f"{shown_url} is not pacer, or cannot answer now: {error}"
    if error.status == 401:
        return "the service needs its API key in PACER_API_KEY"
    try:
        return printable(_sentence(json.loads(error.detail)["detail"]))
    except (ValueError, LookupError, TypeError):
        return f"{shown_url} is not pacer (HTTP {error.status})"


def _sentence(detail: Any) -> str:
    return "; ".join(map(plain_fault, detail)) if isinstance(detail, list) else str(detail)
