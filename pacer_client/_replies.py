"""What the client returns and raises, and how each follows from an HTTP reply."""

import json
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

from ._steps import Outcome, T

_WORTH_RETRYING = (408, 429)  # besides any 5xx


@dataclass(frozen=True, kw_only=True)
class Bid:
    """`bid_cpm` is None for no bid, and `reason` then says why."""

    bid_cpm: float | None
    mu: float | None = None
    reason: str | None = None
    price_per_click: float | None = None
    burl: str | None = None
    lurl: str | None = None
    click_url: str | None = None
    error: "Refused | None" = None  # for an item of a batch


@dataclass(frozen=True, kw_only=True)
class Winner:
    """A campaign that won an auction. It has a price only where that auction was the sale."""

    campaign_id: str
    bid_cpm: float
    mu: float
    ad_id: str | None = None
    price_cpm: float | None = None
    price_per_click: float | None = None
    burl: str | None = None
    lurl: str | None = None
    click_url: str | None = None


class Status(str):
    """What became of a report, such as "booked", and the `amount` that it booked, if any."""

    amount: Decimal | None = None


class View(dict[str, Any]):
    """A reply with the API's own fields. That of one campaign or account has an `etag`."""

    etag: str | None = None


class PacerError(Exception):
    """The base of this package's errors."""


class Refused(PacerError):
    """pacer turned the request down (a wrong key, an unknown campaign, a bad field)."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"HTTP {self.status}: {self.detail}"


class Unreachable(PacerError):
    """pacer gave no answer. The request may have taken effect, and is safe to repeat."""


class SpendNotDelivered(Unreachable):
    """pacer acknowledged no attempt. Keep `report`, or a batch's `reports`, and send it later."""

    def __init__(self, report: dict[str, Any], cause: str, *others: dict[str, Any]) -> None:
        super().__init__(report, cause, *others)
        self.report = report
        self.reports = [report, *others]

    def __str__(self) -> str:
        more = f", nor {len(self.reports) - 1} more" if len(self.reports) > 1 else ""
        return f"spend report {self.report} was not delivered{more}: {self.args[1]}"


def describe(outcome: Outcome) -> str:
    if isinstance(outcome, Exception):
        return repr(outcome)
    return f"HTTP {outcome.status_code} {outcome.text[:400]!r}"


def answer(outcome: Outcome, expected_field: str) -> dict[str, Any] | None:
    """The service's reply, or None if another attempt might bring one. Raises Refused."""
    reply = _body(outcome)
    return reply if isinstance(reply, dict) and expected_field in reply else None


def batch_answer(outcome: Outcome, expected_field: str, size: int) -> list[dict[str, Any]] | None:
    replies = _body(outcome)
    if not isinstance(replies, list) or len(replies) != size:
        return None
    is_answer = all(isinstance(reply, dict) and expected_field in reply for reply in replies)
    return replies if is_answer else None


def item_refusal(reply: dict[str, Any]) -> Refused | None:
    """The error that a batch's item would have raised, had it been sent alone."""
    error = reply.get("error")
    if error and _is_refusal(error["status"]):
        return Refused(error["status"], json.dumps({"detail": error["detail"]}))
    return None


def status_of(reply: dict[str, Any]) -> Status:
    status = Status(reply["status"])
    status.amount = Decimal(reply["amount"]) if reply.get("amount") else None
    return status


def from_reply(result_class: type[T], reply: dict[str, Any]) -> T:
    """Fields that a later version of the service adds are ignored."""
    names = [field.name for field in fields(result_class)]  # type: ignore[arg-type]
    return result_class(**{name: reply.get(name) for name in names})


def _is_refusal(status: int) -> bool:
    return 400 <= status < 500 and status not in _WORTH_RETRYING


def _body(outcome: Outcome) -> Any:
    if isinstance(outcome, Exception):
        return None
    if _is_refusal(outcome.status_code):
        raise Refused(outcome.status_code, outcome.text[:2000])
    try:
        return outcome.json() if outcome.is_success else None
    except ValueError:  # a proxy's page, say
        return None
