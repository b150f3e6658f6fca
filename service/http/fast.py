"""Routes that skip FastAPI's per-request machinery: bytes in, a status and bytes out."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import SchemaValidator, to_json

from service.errors import ServiceError, Unavailable
from service.fields import MAX_BATCH
from service.http.json_bodies import checked_items, invalid_body, parse_batch
from service.http.replies import Header, refusal_for
from service.store.batcher import Deliver, shed

MAX_BODY_BYTES = 64 * 1024
MAX_BATCH_BYTES = 2 * 1024 * 1024
MOST_WAITING_REQUESTS = 2_000
# Shed at once, clients that ask again at once would leave the worker no time to serve any.
SHED_PAUSE_S = 0.05
# A group goes to Redis whole. With one large group, the worker and Redis would take turns to idle.
MOST_IN_GROUP = 16

Request = TypeVar("Request")
# Takes requests and the service's public URL. Delivers a reply, None or a ServiceError for each.
Answer = Callable[[list[Request], str, Deliver], Awaitable[None]]
Respond = Callable[[int, bytes], None]  # takes a status and a body


@dataclass(slots=True)
class _Group(Generic[Request]):
    """Requests that are answered by one task, and where each one's reply goes."""

    requests: list[Request]
    unanswered: list[Respond | None]


class FastRoute(Generic[Request]):
    """A POST of one JSON object. Those that arrive in one turn of the loop share tasks."""

    max_bytes = MAX_BODY_BYTES
    most_waiting = MOST_WAITING_REQUESTS
    reply_headers: tuple[Header, ...] = ()

    def __init__(
        self, path: str, summary: str, request: type[Request], reply: type, answer: Answer[Request]
    ) -> None:
        self.path = path
        self.summary = summary
        self.request_type: Any = request
        self.reply_type: Any = reply
        # Ids are too many for the parser's cache of strings, which would only churn.
        self._one = SchemaValidator(TypeAdapter(request).core_schema, {"cache_strings": "keys"})
        self._answer = answer
        self._waiting = 0
        self._open_groups: dict[str, _Group[Request]] = {}  # by public URL
        self._tasks: set[asyncio.Task[None]] = set()

    def take(self, payload: bytes, base_url: str, respond: Respond) -> None:
        """Calls `respond` once, in a later turn of the loop."""
        if self._waiting >= self.most_waiting:
            asyncio.get_running_loop().call_later(SHED_PAUSE_S, respond, 503, shed().to_json())
            return
        self._waiting += 1
        try:
            self._begin(payload, base_url, respond)
        except Exception as error:
            refusal = refusal_for(error, self.path)
            asyncio.get_running_loop().call_soon(self._finish, respond, refusal)

    def _finish(self, respond: Respond, reply: Any) -> None:
        self._waiting -= 1
        if isinstance(reply, ServiceError):
            respond(reply.status, reply.to_json())
        elif reply is None:
            respond(204, b"")
        else:
            respond(200, to_json(reply))

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)  # the loop keeps only a weak reference
        task.add_done_callback(self._tasks.discard)

    def _parse(self, payload: bytes) -> Request:
        try:
            request: Request = self._one.validate_json(payload)
        except ValidationError as error:
            raise invalid_body(error) from None
        return request

    def _begin(self, payload: bytes, base_url: str, respond: Respond) -> None:
        request = self._parse(payload)
        group = self._open_groups.get(base_url)
        if group is None or len(group.requests) == MOST_IN_GROUP:
            group = self._open_groups[base_url] = _Group([], [])
            self._spawn(self._answer_group(group, base_url))
        group.requests.append(request)
        group.unanswered.append(respond)

    async def _answer_group(self, group: _Group[Request], base_url: str) -> None:
        self._open_groups.pop(base_url, None)
        unanswered = group.unanswered

        def deliver(place: int, reply: Any) -> None:
            if respond := unanswered[place]:
                unanswered[place] = None
                self._finish(respond, reply)

        try:
            await self._answer(group.requests, base_url, deliver)
        except Exception as error:
            refusal = refusal_for(error, self.path)
            for place in range(len(unanswered)):
                deliver(place, refusal)


class BatchRoute(FastRoute[Request]):
    """A POST of an array. An item that fails gets `failed` and its `error`, and fails no other."""

    max_bytes = MAX_BATCH_BYTES

    def __init__(self, single: FastRoute[Request], failed: dict[str, Any]) -> None:
        summary = f"{single.summary}: up to {MAX_BATCH:,} at once"
        one, reply = single.request_type, single.reply_type
        super().__init__(f"{single.path}/batch", summary, one, reply, single._answer)
        self.request_type, self.reply_type = list[one], list[reply]  # type: ignore[valid-type]
        self._failed = failed

    def _begin(self, payload: bytes, base_url: str, respond: Respond) -> None:
        self._spawn(self._answer_batch(payload, base_url, respond))

    async def _answer_batch(self, body: bytes, base_url: str, respond: Respond) -> None:
        reply: Any
        try:
            reply = await self._replies(body, base_url)
        except Exception as error:
            reply = refusal_for(error, self.path)
        self._finish(respond, reply)

    async def _replies(self, body: bytes, base_url: str) -> list[Any]:
        checked = checked_items(parse_batch(body), self._one.validate_python)
        answers = iter(await self._answers([c for c in checked if type(c) is dict], base_url))
        replies: list[Any] = [next(answers) if type(c) is dict else c for c in checked]
        return [r if type(r) is dict else self._item_error(r) for r in replies]

    async def _answers(self, requests: list[Any], base_url: str) -> list[Any]:
        replies: list[Any] = [None] * len(requests)
        await self._answer(requests, base_url, replies.__setitem__)
        if replies and all(type(reply) is Unavailable for reply in replies):
            raise replies[0].with_traceback(None)  # one error may be raised for many requests
        return replies

    def _item_error(self, error: ServiceError) -> dict[str, Any]:
        return self._failed | {"error": {"status": error.status, "detail": error.detail}}
