"""Routes that skip FastAPI's per-request machinery: bytes in, a status and bytes out."""

from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json, to_json

from service.errors import Invalid, ServiceError, Unavailable
from service.fields import MAX_BATCH

MAX_BODY_BYTES = 64 * 1024
MAX_BATCH_BYTES = 2 * 1024 * 1024

Request = TypeVar("Request")
# Takes the requests and the service's public URL; gives a reply or a ServiceError for each.
Answer = Callable[[list[Request], str], Awaitable[list[Any]]]


def parse_json(body: bytes) -> Any:
    try:
        return from_json(body)
    except ValueError as error:
        raise Invalid([{"loc": ["body"], "msg": str(error), "type": "json_invalid"}]) from None


class FastRoute(Generic[Request]):
    """A POST of one JSON object."""

    max_bytes = MAX_BODY_BYTES

    def __init__(
        self, path: str, summary: str, request: type[Request], reply: type, answer: Answer[Request]
    ) -> None:
        self.path = path
        self.summary = summary
        self.request_type: Any = request
        self.reply_type: Any = reply
        self._one = TypeAdapter(request).validator
        self._answer = answer

    async def __call__(self, body: bytes, base_url: str) -> bytes:
        try:
            request = self._one.validate_json(body)
        except ValidationError as error:
            raise Invalid.body(error) from None
        (reply,) = await self._answer([request], base_url)
        if isinstance(reply, ServiceError):
            raise reply.with_traceback(None)  # one error may be raised for many requests
        return to_json(reply)


class BatchRoute(FastRoute[Request]):
    """A POST of an array. An item that fails gets `failed` and its `error`, and fails no other."""

    max_bytes = MAX_BATCH_BYTES

    def __init__(self, single: FastRoute[Request], failed: dict[str, Any]) -> None:
        summary = f"{single.summary}: up to {MAX_BATCH:,} at once"
        one, reply = single.request_type, single.reply_type
        super().__init__(f"{single.path}/batch", summary, one, reply, single._answer)
        self.request_type, self.reply_type = list[one], list[reply]  # type: ignore[valid-type]
        self._all = TypeAdapter(self.request_type).validator
        self._failed = failed

    async def __call__(self, body: bytes, base_url: str) -> bytes:
        items = parse_json(body)
        if not isinstance(items, list) or len(items) > MAX_BATCH:
            message = f"should be an array of at most {MAX_BATCH:,} items"
            raise Invalid([{"loc": ["body"], "msg": message, "type": "value_error"}])
        try:
            requests = self._all.validate_python(items)
        except ValidationError:
            checked = [self._check(item) for item in items]
            answers = iter(await self._answers([c for c in checked if type(c) is dict], base_url))
            replies = [next(answers) if type(c) is dict else c for c in checked]
        else:
            replies = await self._answers(requests, base_url)
        return to_json([r if type(r) is dict else self._item_error(r) for r in replies])

    async def _answers(self, requests: list[Any], base_url: str) -> list[Any]:
        replies = await self._answer(requests, base_url) if requests else []
        if replies and all(type(reply) is Unavailable for reply in replies):
            raise replies[0].with_traceback(None)
        return replies

    def _check(self, item: Any) -> Any:
        try:
            return self._one.validate_python(item)
        except ValidationError as error:
            return Invalid.body(error)

    def _item_error(self, error: ServiceError) -> dict[str, Any]:
        return self._failed | {"error": {"status": error.status, "detail": error.detail}}
