"""The blocking and the asyncio client. They differ only in how they wait."""

import asyncio
import functools
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Concatenate, Generic, ParamSpec, Self, TypeVar

import httpx

from . import _bidding, _books, _managing, _reporting
from ._steps import Outcome, Request, Settings, Steps, T

_CHUNK_BYTES = 2**20

_Http = TypeVar("_Http", httpx.Client, httpx.AsyncClient)
_P = ParamSpec("_P")


class _BaseClient(Settings, Generic[_Http]):
    """The options and the connections."""

    _http_class: type[_Http]

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        bid_timeout_seconds: float = 0.1,
        spend_timeout_seconds: float = 2.0,
        spend_retry_seconds: float = 30.0,
        admin_timeout_seconds: float = 30.0,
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
        self._admin_timeout_s = admin_timeout_seconds


def _blocking(
    method: Callable[Concatenate[Settings, _P], Steps[T]],
) -> Callable[Concatenate["Client", _P], T]:
    @functools.wraps(method)
    def run(self: "Client", /, *args: _P.args, **kwargs: _P.kwargs) -> T:
        steps = method(self, *args, **kwargs)
        try:
            request = next(steps)
            while True:
                request = steps.send(self._send(request))
        except StopIteration as end:
            result: T = end.value
            return result

    return run


def _awaitable(
    method: Callable[Concatenate[Settings, _P], Steps[T]],
) -> Callable[Concatenate["AsyncClient", _P], Coroutine[Any, Any, T]]:
    @functools.wraps(method)
    async def run(self: "AsyncClient", /, *args: _P.args, **kwargs: _P.kwargs) -> T:
        steps = method(self, *args, **kwargs)
        try:
            request = next(steps)
            while True:
                request = steps.send(await self._send(request))
        except StopIteration as end:
            result: T = end.value
            return result

    return run


class Client(_BaseClient[httpx.Client]):
    """Blocking; one may be shared by threads. A time-out applies to each network operation."""

    _http_class = httpx.Client

    bid = _blocking(_bidding.bid)
    bid_batch = _blocking(_bidding.bid_batch)
    auction = _blocking(_bidding.auction)
    spend = _blocking(_reporting.spend)
    spend_batch = _blocking(_reporting.spend_batch)
    click = _blocking(_reporting.click)
    click_batch = _blocking(_reporting.click_batch)
    conversion = _blocking(_reporting.conversion)
    conversion_batch = _blocking(_reporting.conversion_batch)
    put_campaign = _blocking(_managing.put_campaign)
    patch_campaign = _blocking(_managing.patch_campaign)
    get_campaign = _blocking(_managing.get_campaign)
    list_campaigns = _blocking(_managing.list_campaigns)
    delete_campaign = _blocking(_managing.delete_campaign)
    put_account = _blocking(_managing.put_account)
    patch_account = _blocking(_managing.patch_account)
    get_account = _blocking(_managing.get_account)
    list_accounts = _blocking(_managing.list_accounts)
    delete_account = _blocking(_managing.delete_account)
    campaign_batch = _blocking(_managing.campaign_batch)
    account_batch = _blocking(_managing.account_batch)
    upload_trace = _blocking(_managing.upload_trace)
    credit_account = _blocking(_books.credit_account)
    credit_campaign = _blocking(_books.credit_campaign)
    charges = _blocking(_books.charges)
    report = _blocking(_books.report)
    correct = _blocking(_books.correct)
    list_corrections = _blocking(_books.list_corrections)
    _call = _blocking(_managing.call)  # for the routes that only pacer's own commands use

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, request: Request) -> Outcome:
        if request.pause_s:
            time.sleep(request.pause_s)
        try:
            with _opened(request.content) as content:
                return self._http.request(
                    request.method,
                    request.path,
                    params=request.query,
                    headers=request.headers,
                    content=content,
                    timeout=request.timeout_s,
                )
        except httpx.RequestError as error:
            return error


class AsyncClient(_BaseClient[httpx.AsyncClient]):
    """`Client` for asyncio. A time-out applies to the whole request."""

    _http_class = httpx.AsyncClient

    bid = _awaitable(_bidding.bid)
    bid_batch = _awaitable(_bidding.bid_batch)
    auction = _awaitable(_bidding.auction)
    spend = _awaitable(_reporting.spend)
    spend_batch = _awaitable(_reporting.spend_batch)
    click = _awaitable(_reporting.click)
    click_batch = _awaitable(_reporting.click_batch)
    conversion = _awaitable(_reporting.conversion)
    conversion_batch = _awaitable(_reporting.conversion_batch)
    put_campaign = _awaitable(_managing.put_campaign)
    patch_campaign = _awaitable(_managing.patch_campaign)
    get_campaign = _awaitable(_managing.get_campaign)
    list_campaigns = _awaitable(_managing.list_campaigns)
    delete_campaign = _awaitable(_managing.delete_campaign)
    put_account = _awaitable(_managing.put_account)
    patch_account = _awaitable(_managing.patch_account)
    get_account = _awaitable(_managing.get_account)
    list_accounts = _awaitable(_managing.list_accounts)
    delete_account = _awaitable(_managing.delete_account)
    campaign_batch = _awaitable(_managing.campaign_batch)
    account_batch = _awaitable(_managing.account_batch)
    upload_trace = _awaitable(_managing.upload_trace)
    credit_account = _awaitable(_books.credit_account)
    credit_campaign = _awaitable(_books.credit_campaign)
    charges = _awaitable(_books.charges)
    report = _awaitable(_books.report)
    correct = _awaitable(_books.correct)
    list_corrections = _awaitable(_books.list_corrections)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _send(self, request: Request) -> Outcome:
        if request.pause_s:
            await asyncio.sleep(request.pause_s)
        try:
            with _opened(request.content) as content:
                async with asyncio.timeout(request.timeout_s):
                    return await self._http.request(
                        request.method,
                        request.path,
                        params=request.query,
                        headers=request.headers,
                        content=content if isinstance(content, bytes | None) else _chunks(content),
                        timeout=None,
                    )
        except (httpx.RequestError, TimeoutError) as error:
            return error


@contextmanager
def _opened(content: bytes | Path | None) -> Iterator[bytes | IO[bytes] | None]:
    if isinstance(content, Path):
        with content.open("rb") as file:
            yield file
    else:
        yield content


async def _chunks(file: IO[bytes]) -> AsyncIterator[bytes]:
    while chunk := await asyncio.to_thread(file.read, _CHUNK_BYTES):
        yield chunk
