"""The campaign routes of a running service."""

import json
from decimal import Decimal
from typing import Any

import httpx

from pacing_core.errors import InputError

TIMEOUT_S = 30
PAGE = 500


class Remote:
    def __init__(self, url: str, api_key: str) -> None:
        if not (api_key.isascii() and api_key.isprintable()):
            raise InputError("PACER_API_KEY should be printable ASCII")
        headers = {"authorization": f"Bearer {api_key}"} if api_key else {}
        try:
            self._http = httpx.Client(base_url=url, headers=headers, timeout=TIMEOUT_S)
        except httpx.InvalidURL as error:
            raise InputError(f"--url: {error}") from None
        self._shown_url = self._http.base_url.copy_with(userinfo=b"")

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str, body: Any = None, **query: Any) -> dict[str, Any]:
        content = None if body is None else json.dumps(body, default=str)
        try:
            response = self._http.request(method, f"/v1/{path}", content=content, params=query)
        except (httpx.HTTPError, UnicodeError) as error:
            raise InputError(f"cannot reach {self._shown_url} (--url): {error}") from None
        if response.status_code == 401:
            raise InputError("the service needs its API key in PACER_API_KEY")
        try:
            reply = response.json(parse_float=Decimal)
        except ValueError:
            reply = None
        if not isinstance(reply, dict) or not (response.is_success or "detail" in reply):
            raise InputError(f"{self._shown_url} is not pacer (HTTP {response.status_code})")
        if not response.is_success:
            detail = reply["detail"]
            if isinstance(detail, list):
                detail = "; ".join(f"{fault['loc'][-1]}: {fault['msg']}" for fault in detail)
            raise InputError(str(detail))
        return reply

    def all(self, kind: str) -> tuple[list[dict[str, Any]], list[str]]:
        """All "campaigns" or "accounts", and the ids of those whose balances are lost."""
        found, lost, after = [], [], dict[str, str]()
        while True:
            page = self.call("GET", kind, limit=PAGE, **after)
            if kind not in page:
                raise InputError(f"{self._shown_url} is not pacer")
            found += page[kind]
            lost += page["lost"]
            if page["next"] is None:
                return found, lost
            after = {"after": page["next"]}
