"""The route of a signed URL, which an exchange or a browser calls with no key."""

import re
from urllib.parse import unquote

from service import metrics
from service.auctions.notice_macros import SEPARATOR, NoticeCall, Purpose
from service.auctions.notice_urls import PATH
from service.http.bodies import Headers
from service.http.fast import Answer, FastRoute
from service.store.batcher import MOST_WAITING_ITEMS, Deliver

METHODS = ("GET", "POST")
MOST_QUERY_BYTES = 2048

_PURPOSE_HEADERS = (b"sec-purpose", b"purpose", b"x-purpose", b"x-moz")
_NO_PERSON = re.compile(rb"prefetch|preview|prerender", re.IGNORECASE)


class NoticeRoute(FastRoute[NoticeCall]):
    """Its payload is what follows `prefix` in the URL. A body is ignored."""

    most_waiting = MOST_WAITING_ITEMS  # an exchange may never repeat a call that was shed
    reply_headers = ((b"cache-control", b"no-store"),)  # a cached reply would hide the next call

    def __init__(self, purpose: Purpose, answer: Answer[NoticeCall]) -> None:
        self.purpose = purpose
        self.prefix = f"{PATH}/{purpose}/"
        summary = f"An exchange's {purpose} notice, at the signed URL of a bid"
        super().__init__(self.prefix + "{token}", summary, NoticeCall, type(None), answer)

    def _parse(self, payload: bytes) -> NoticeCall:
        tail = unquote(payload.decode("latin-1").partition("#")[0])
        token, query = SEPARATOR.split(tail + "&", maxsplit=1)
        return NoticeCall(self.purpose, token, query[:MOST_QUERY_BYTES])


def is_prefetch(headers: Headers) -> bool:
    """Whether a browser fetches the URL ahead of time, or for a preview, and nobody clicked."""
    return any(_NO_PERSON.search(headers[name]) for name in _PURPOSE_HEADERS if name in headers)


async def ignore(calls: list[NoticeCall], _: str, deliver: Deliver) -> None:
    metrics.NOTICES.labels("ignored").inc(len(calls))
    for place in range(len(calls)):
        deliver(place, None)
