"""Refusals, each with the HTTP status it is sent as."""

import json
from typing import Any

from pydantic import ValidationError


class ServiceError(Exception):
    """A refusal whose message users may see."""

    status = 500

    @property
    def detail(self) -> Any:
        return str(self)

    def to_json(self) -> bytes:
        return json.dumps({"detail": self.detail}).encode()


class Unauthorized(ServiceError):
    """The key is missing or wrong."""

    status = 401


class Forbidden(ServiceError):
    """The caller may not do this."""

    status = 403


class NotFound(ServiceError):
    """There is no such thing."""

    status = 404


class Conflict(ServiceError):
    """It contradicts what is stored."""

    status = 409


class Gone(ServiceError):
    """It is no longer kept."""

    status = 410


class Changed(ServiceError):
    """It is no longer what the caller read."""

    status = 412


class TooLarge(ServiceError):
    """The request is past a limit of size."""

    status = 413


class Unavailable(ServiceError):
    """Nothing is known for sure; asking again is safe."""

    status = 503


class LedgerLost(Unavailable):
    """Balances that should exist are missing from Redis."""

    def __init__(self, name: str) -> None:
        super().__init__(
            f"the balances of {name} are missing from Redis (evicted or lost). Restore a backup, "
            "or delete it and create it again with the budget that is really left"
        )


class Invalid(ServiceError):
    """Malformed input. Lists its faults as FastAPI does, but never echoes the input."""

    status = 422
    MOST_FAULTS = 20

    def __init__(self, faults: list[dict[str, Any]]) -> None:
        self.faults = [
            {key: fault[key] for key in ("loc", "msg", "type")}
            for fault in faults[: self.MOST_FAULTS]
        ]
        super().__init__("; ".join(f"{f['loc'][-1]}: {f['msg']}" for f in self.faults))

    @classmethod
    def field(cls, name: str, message: str, where: str = "body") -> "Invalid":
        return cls([{"loc": [where, name], "msg": message, "type": "value_error"}])

    @classmethod
    def body(cls, error: ValidationError) -> "Invalid":
        faults = error.errors(include_url=False, include_input=False)
        return cls([{**fault, "loc": ["body", *fault["loc"]]} for fault in faults])

    @property
    def detail(self) -> list[dict[str, Any]]:
        return self.faults
