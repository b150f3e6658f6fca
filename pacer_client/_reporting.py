"""Reporting what happened. It is retried, since a lost report is lost money."""

import logging
import random
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any, TypedDict, Unpack

from ._bidding import Cpm
from ._replies import (
    Refused,
    SpendNotDelivered,
    Status,
    answer,
    batch_answer,
    describe,
    item_refusal,
    status_of,
)
from ._steps import Request, Settings, Steps, as_json, given

_log = logging.getLogger("pacer_client")
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 2.0

Reports = Iterable[Mapping[str, Any]]
Statuses = list[Status | Refused]


class SpendOptions(TypedDict, total=False):
    """The optional fields of a win or a loss."""

    price_cpm: Cpm | None
    min_to_win_cpm: Cpm | None
    sent: bool | None
    loss_code: int | None
    ad_id: str | None
    user_id: str | None
    click_rate: float | None
    test: bool


def spend(
    self: Settings, campaign_id: str, auction_id: str, *, won: bool, **options: Unpack[SpendOptions]
) -> Steps[Status]:
    """Reports a win or a loss, retrying. Returns its status or raises SpendNotDelivered."""
    report = {"campaign_id": campaign_id, "auction_id": auction_id, "won": won, **options}
    return _deliver(self, "/v1/spend", given(report))


def spend_batch(self: Settings, reports: Reports) -> Steps[Statuses]:
    """Each item holds the arguments of `spend`. Returns the status of each, or its Refused."""
    return _deliver_batch(self, "/v1/spend/batch", reports)


def click(
    self: Settings,
    campaign_id: str,
    auction_id: str,
    *,
    ad_id: str | None = None,
    test: bool | None = None,
) -> Steps[Status]:
    """Reports a click, retrying as `spend` does."""
    ids = {"campaign_id": campaign_id, "auction_id": auction_id}
    return _deliver(self, "/v1/click", ids | given({"ad_id": ad_id, "test": test}))


def click_batch(self: Settings, reports: Reports) -> Steps[Statuses]:
    """As `spend_batch`, with the arguments of `click`."""
    return _deliver_batch(self, "/v1/click/batch", reports)


def conversion(
    self: Settings,
    campaign_id: str,
    conversion_id: str,
    *,
    value: float | Decimal | None = None,
    auction_at: datetime | str | None = None,
    test: bool | None = None,
) -> Steps[Status]:
    """Reports a conversion, retrying as `spend` does. A negative value is a refund."""
    ids = {"campaign_id": campaign_id, "conversion_id": conversion_id}
    options = given({"value": value, "auction_at": auction_at, "test": test})
    return _deliver(self, "/v1/conversion", ids | options)


def conversion_batch(self: Settings, reports: Reports) -> Steps[Statuses]:
    """As `spend_batch`, with the arguments of `conversion`."""
    return _deliver_batch(self, "/v1/conversion/batch", reports)


def _deliver(client: Settings, path: str, report: dict[str, Any]) -> Steps[Status]:
    for pause_s in _pauses_s(client._spend_retry_s):
        timeout_s = client._spend_timeout_s
        outcome = yield Request("POST", path, timeout_s, as_json(report), pause_s=pause_s)
        if reply := answer(outcome, "status"):
            return status_of(reply)
    raise SpendNotDelivered(report, describe(outcome))


def _deliver_batch(client: Settings, path: str, reports: Reports) -> Steps[Statuses]:
    """Sends again only the items that the service has not settled."""
    waiting = dict(enumerate(map(given, reports)))
    if not waiting:
        return []
    settled: dict[int, Status | Refused] = {}
    for pause_s in _pauses_s(client._spend_retry_s):
        content = as_json(list(waiting.values()))
        outcome = yield Request("POST", path, client._spend_timeout_s, content, pause_s=pause_s)
        replies = batch_answer(outcome, "status", len(waiting)) or []
        for at, reply in zip(list(waiting), replies, strict=False):
            if refusal := item_refusal(reply):
                _log.warning("pacer refused the report %s: %s", waiting[at], refusal)
            if refusal or not reply.get("error"):
                settled[at] = refusal or status_of(reply)
                del waiting[at]
        if not waiting:
            return [settled[at] for at in sorted(settled)]
    first, *others = waiting.values()
    raise SpendNotDelivered(first, describe(outcome), *others)


def _pauses_s(retry_s: float) -> Iterator[float]:
    """The pause before each attempt: none, then growing and jittered, until time is up."""
    deadline_s = time.monotonic() + retry_s
    yield 0
    pause_s = _FIRST_PAUSE_S
    while (left_s := deadline_s - time.monotonic()) > 0:
        yield min(left_s, pause_s * random.uniform(0.5, 1))
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
