"""What a user sets on an allocator, and what they are shown."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from pacing_core.allocation import regularizers
from pacing_core.allocation.arrays import Floats
from pacing_core.allocation.horizon import MAX_REQUESTS
from pacing_core.allocation.live import Leg
from service.allocators.messages import ONLY_NAMES, Name, Reward
from service.fields import Capacity, Money, not_boolean

MAX_RESOURCES = 1_000

Amounts = Annotated[dict[Name, Capacity], ONLY_NAMES]
Requests = Annotated[int, Field(ge=1, le=MAX_REQUESTS), BeforeValidator(not_boolean)]


class HorizonRange(BaseModel):
    """The fewest and the most requests that may come."""

    model_config = ConfigDict(extra="forbid")

    min: Requests
    max: Requests

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError("min should be at most max")
        return self


class RegularizerSettings(BaseModel):
    """What to aim for beside reward."""

    model_config = ConfigDict(extra="forbid")

    kind: Literal[
        "none", "max_min_fairness", "load_balancing", "below_target", "above_target", "santa_claus"
    ]
    weight: Reward = Field(0.0, description="In units of reward. Needed by all kinds but `none`.")
    targets: Amounts | None = Field(
        None, description="For `below_target` and `above_target`: total use, by resource."
    )
    agents: list[Name] | None = Field(
        None, description="For `santa_claus`: the resources that count each agent's reward."
    )

    @model_validator(mode="after")
    def _has_the_fields_of_its_kind(self) -> Self:
        if self.kind != "none" and "weight" not in self.model_fields_set:
            raise ValueError(f"{self.kind} needs a weight")
        for field, given, needed in (
            ("targets", self.targets, self.kind.endswith("_target")),
            ("agents", self.agents, self.kind == "santa_claus"),
        ):
            if bool(given) != needed:
                raise ValueError(f"{self.kind} {'needs' if needed else 'takes no'} {field}")
        return self

    def build(self, capacities: dict[str, Capacity], leg: Leg) -> regularizers.Regularizer:
        """On use per request, over the resources in the order of their names."""
        names, targets = sorted(capacities), self.targets or {}

        def per_request(amounts: dict[str, Capacity]) -> Floats:
            return np.array([float(amounts.get(name, 0)) * leg.share / leg.end for name in names])

        rate, threshold = per_request(capacities), per_request(targets)
        chosen = set(self.agents or targets)
        named = np.array([name in chosen for name in names], dtype=np.float64)
        match self.kind:
            case "none":
                return regularizers.NO_REGULARIZER
            case "max_min_fairness":
                return regularizers.MaxMinFairness(self.weight, rate)
            case "load_balancing":
                return regularizers.LoadBalancing(self.weight, rate)
            case "below_target":
                return regularizers.BelowTarget(self.weight * named, threshold, rate)
            case "above_target":
                return regularizers.AboveTarget(self.weight * named, threshold)
            case "santa_claus":
                return regularizers.SantaClaus(self.weight, named)


class AllocatorSettings(BaseModel):
    """What users set on an allocator."""

    model_config = ConfigDict(extra="forbid")

    capacities: Amounts = Field(min_length=1, max_length=MAX_RESOURCES)
    horizon: Requests | HorizonRange = Field(description="Requests in all, those served included.")
    regularizer: RegularizerSettings | None = None

    @field_validator("regularizer")
    @classmethod
    def _fits_the_capacities(
        cls, regularizer: RegularizerSettings | None, info: ValidationInfo
    ) -> RegularizerSettings | None:
        capacities = info.data.get("capacities")
        if regularizer and capacities:
            for name in regularizer.agents or regularizer.targets or ():
                if name not in capacities:
                    raise ValueError(f"{name!r} is not among the capacities")
            for name, target in (regularizer.targets or {}).items():
                if target > capacities[name]:
                    raise ValueError(f"the target of {name!r} is above its capacity")
            if regularizer.kind == "load_balancing" and not all(capacities.values()):
                raise ValueError("load_balancing needs every capacity to be above zero")
            if regularizer.kind == "max_min_fairness" and not any(capacities.values()):
                raise ValueError("max_min_fairness needs a capacity above zero")
        return regularizer

    @property
    def fewest_and_most(self) -> tuple[int, int]:
        if isinstance(self.horizon, int):
            return self.horizon, self.horizon
        return self.horizon.min, self.horizon.max


class AllocatorView(AllocatorSettings):
    """An allocator's settings, and how it is doing."""

    id: str
    requests: int = Field(description="Served so far, not counting repeats.")
    duals: dict[str, float] = Field(description="The price of a unit, in units of reward.")
    used: dict[str, Money]
    remaining: dict[str, Money]


class AllocatorPage(BaseModel):
    """One page of allocators' ids."""

    allocators: list[str] = Field(description="Ids, in order.")
    next: str | None = Field(description="Pass as `after`; null on the last page.")
