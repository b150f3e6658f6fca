"""What a step publishes for people to read: how the period has gone, and how it should end."""

import json
from dataclasses import dataclass, fields
from typing import Self


@dataclass(frozen=True)
class Outlook:
    """As of one step. A ratio is None with no plan, or with too little to go on."""

    traffic_ratio: float | None = None  # requests, over the plan's for the same times
    cost_ratio: float | None = None  # what a request spends at this μ, over what it did in the plan
    spend_to_come: float = 0.0  # in the rest of the period, under the step's rule
    has_begun: bool = False  # a request was ever seen
    first_request_s: float | None = None  # of this period
    last_request_s: float | None = None
    paused_s: float = 0.0  # active time of this period in which it or its account was closed
    # Of this period's requests: those with no bid for want of money, and under a floor.
    refused_share: float = 0.0
    below_floor_share: float = 0.0
    send_days: int | None = None  # the longest time between sends, where traffic comes in them

    def to_bytes(self) -> bytes:
        told = {name: value for name, value in vars(self).items() if value is not None}
        return json.dumps(told, separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, packed: bytes | None) -> Self:
        told = json.loads(packed or b"{}")
        return cls(**{field.name: told[field.name] for field in fields(cls) if field.name in told})
