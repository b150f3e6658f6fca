"""The blocking and the asyncio client. They differ only in how they wait."""

import asyncio
import json
import random
import time
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, Generic, NotRequired, Self, TypedDict, TypeVar, Unpack

import httpx

from pacer_client._replies import Bid, Outcome, SpendNotDelivered, describe, read_bid, read_spend

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 2.0

Cpm = float | Decimal
_Http = TypeVar("_Http", httpx.Client, httpx.AsyncClient)


class BidOptions(TypedDict):
    floor_cpm: NotRequired[Cpm | None]
    hold_seconds: NotRequired[float | None]
    segment: NotRequired[str | None]
    notice_urls: NotRequired[bool]
    test: NotRequired[bool]


class SpendOptions(TypedDict):
    price_cpm: NotRequired[Cpm | None]
    min_to_win_cpm: NotRequired[Cpm | None]
    test: NotRequired[bool]


class _BaseClient(Generic[_Http]):
    _http_class: type[_Http]

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        bid_timeout_seconds: float = 0.1,
        spend_timeout_seconds: float = 2.0,
        spend_retry_seconds: float = 30.0,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError("url must start with http:// or https://")
        headers = {"content-type": "application/json"}
        if api_key:
            # httpx would fail each request on such a key, quoting it in the error.
            if not (api_key.isascii() and api_key.isprintable()) or api_key != api_key.strip():
                raise ValueError("api_key must be printable ASCII with no space around it")
            headers["authorization"] = f"Bearer {api_key}"
        # Idle connections are dropped before the server would drop them under a request.
        limits = httpx.Limits(max_connections=100, keepalive_expiry=2)
        self._http: _Http = self._http_class(base_url=url, headers=headers, limits=limits)
        self._bid_timeout_s = bid_timeout_seconds
        self._spend_timeout_s = spend_timeout_seconds
        self._spend_retry_s = spend_retry_seconds

    def _pauses_s(self) -> Iterator[float]:
        """The pause before each attempt: none, then growing and jittered, until time is up."""
        deadline_s = time.monotonic() + self._spend_retry_s
        yield 0
        pause_s = _FIRST_PAUSE_S
        while (left_s := deadline_s - time.monotonic()) > 0:
            yield min(left_s, pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


def _body(campaign_id: str, auction_id: str, **fields: Any) -> dict[str, Any]:
    given = {name: value for name, value in fields.items() if value is not None}
    return {"campaign_id": campaign_id, "auction_id": auction_id, **given}


class Client(_BaseClient[httpx.Client]):
    """Blocking; one may be shared by threads. A time-out applies to each network operation."""

    _http_class = httpx.Client

    def bid(
        self, campaign_id: str, auction_id: str, value_cpm: Cpm, **options: Unpack[BidOptions]
    ) -> Bid:
        """Asks once. If pacer does not answer in time, the reason for no bid is "unreachable"."""
        request = _body(campaign_id, auction_id, value_cpm=value_cpm, **options)
        return read_bid(self._post("/v1/bid", request, self._bid_timeout_s))

    def spend(
        self, campaign_id: str, auction_id: str, *, won: bool, **options: Unpack[SpendOptions]
    ) -> str:
        """Reports a win or a loss, retrying. Returns its status or raises SpendNotDelivered."""
        report = _body(campaign_id, auction_id, won=won, **options)
        for pause_s in self._pauses_s():
            time.sleep(pause_s)
            outcome = self._post("/v1/spend", report, self._spend_timeout_s)
            if status := read_spend(outcome):
                return status
        raise SpendNotDelivered(report, describe(outcome))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _post(self, path: str, body: dict[str, Any], timeout_s: float) -> Outcome:
        try:
            return self._http.post(path, content=json.dumps(body, default=str), timeout=timeout_s)
        except httpx.RequestError as error:
            return error


class AsyncClient(_BaseClient[httpx.AsyncClient]):
    """`Client` for asyncio. A time-out applies to the whole request."""

    _http_class = httpx.AsyncClient

    async def bid(
        self, campaign_id: str, auction_id: str, value_cpm: Cpm, **options: Unpack[BidOptions]
    ) -> Bid:
        request = _body(campaign_id, auction_id, value_cpm=value_cpm, **options)
        return read_bid(await self._post("/v1/bid", request, self._bid_timeout_s))

    async def spend(
        self, campaign_id: str, auction_id: str, *, won: bool, **options: Unpack[SpendOptions]
    ) -> str:
        report = _body(campaign_id, auction_id, won=won, **options)
        for pause_s in self._pauses_s():
            await asyncio.sleep(pause_s)
            outcome = await self._post("/v1/spend", report, self._spend_timeout_s)
            if status := read_spend(outcome):
                return status
        raise SpendNotDelivered(report, describe(outcome))

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _post(self, path: str, body: dict[str, Any], timeout_s: float) -> Outcome:
        content = json.dumps(body, default=str)
        try:
            async with asyncio.timeout(timeout_s):
                return await self._http.post(path, content=content, timeout=None)
        except (httpx.RequestError, TimeoutError) as error:
            return error
