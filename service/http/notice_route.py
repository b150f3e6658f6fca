"""The route of a signed URL, which an exchange calls with no key."""

from urllib.parse import unquote

from service.auctions.notice_urls import PATH, NoticeCall, Purpose
from service.http.fast import Answer, FastRoute
from service.store.batcher import MOST_WAITING_ITEMS

METHODS = ("GET", "POST")
MOST_QUERY_BYTES = 2048


class NoticeRoute(FastRoute[NoticeCall]):
    """Its payload is what follows `prefix` in the URL. A body is ignored."""

    most_waiting = MOST_WAITING_ITEMS  # an exchange may never repeat a call that was shed

    def __init__(self, purpose: Purpose, answer: Answer[NoticeCall]) -> None:
        self.purpose = purpose
        self.prefix = f"{PATH}/{purpose}/"
        summary = f"An exchange's {purpose} notice, at the signed URL of a bid"
        super().__init__(self.prefix + "{token}", summary, NoticeCall, type(None), answer)

    def _parse(self, payload: bytes) -> NoticeCall:
        token, _, query = payload.decode("latin-1").partition("#")[0].partition("?")
        return NoticeCall(self.purpose, unquote(token), query[:MOST_QUERY_BYTES])
