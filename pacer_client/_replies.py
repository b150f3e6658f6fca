"""What the client returns and raises, and how each follows from an HTTP reply."""

import logging
from dataclasses import dataclass, fields
from typing import Any

import httpx

_log = logging.getLogger("pacer_client")
_WORTH_RETRYING = (408, 429)  # besides any 5xx

# What came of one request.
Outcome = httpx.Response | Exception


@dataclass(frozen=True, kw_only=True)
class Bid:
    """`bid_cpm` is None for no bid, and `reason` then says why."""

    bid_cpm: float | None
    mu: float | None = None
    reason: str | None = None
    burl: str | None = None
    lurl: str | None = None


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


class SpendNotDelivered(PacerError):
    """pacer acknowledged no attempt. Keep `report`, and later call `spend(**report)`."""

    def __init__(self, report: dict[str, Any], cause: str) -> None:
        super().__init__(report, cause)
        self.report = report

    def __str__(self) -> str:
        return f"spend report {self.report} was not delivered: {self.args[1]}"


def read_bid(outcome: Outcome) -> Bid:
    reply = _answer(outcome, "bid_cpm")
    if reply is None:
        _log.warning("no bid, pacer is unreachable: %s", describe(outcome))
        return Bid(bid_cpm=None, reason="unreachable")
    # Fields that a later version of the service adds are ignored.
    return Bid(**{field.name: reply.get(field.name) for field in fields(Bid)})


def read_spend(outcome: Outcome) -> str | None:
    """The report's status, or None if it has to be sent again."""
    reply = _answer(outcome, "status")
    return None if reply is None else str(reply["status"])


def describe(outcome: Outcome) -> str:
    if isinstance(outcome, Exception):
        return repr(outcome)
    return f"HTTP {outcome.status_code} {outcome.text[:200]!r}"


def _answer(outcome: Outcome, expected_field: str) -> dict[str, Any] | None:
    if isinstance(outcome, Exception):
        return None
    if outcome.is_client_error and outcome.status_code not in _WORTH_RETRYING:
        raise Refused(outcome.status_code, outcome.text[:2000])
    try:
        reply = outcome.json()
    except ValueError:  # a proxy's page, say
        return None
    is_answer = outcome.is_success and isinstance(reply, dict) and expected_field in reply
    return reply if is_answer else None
