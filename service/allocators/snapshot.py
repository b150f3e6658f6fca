"""An allocator as read from Redis, and the writes that a step or an edit makes of it."""

import struct
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic_core import to_json

from pacing_core.allocation import live
from pacing_core.allocation.regularizers import NO_REGULARIZER
from pacing_core.money import NANOS_PER_UNIT, amount_to_nanos, nanos_to_amount
from service.allocators.settings import AllocatorSettings, AllocatorView
from service.store.link import Arg

FORMAT = b"1"  # as in lua/allocator.lua
_PRICE = struct.Struct("<Hd")
_SAMPLED_USE = np.dtype(
    [
        ("request", "<f8"),
        ("option", "<u2"),
        ("resource", "<u2"),
        ("reward", "<f8"),
        ("amount", "<f8"),
    ]
)
_SAMPLE_USES = 12_000  # bounds a step's time and the sample's memory
SAMPLE_BYTES = _SAMPLE_USES * _SAMPLED_USE.itemsize

Write = tuple[str, str, Arg]  # command, field, value


@dataclass(frozen=True)
class AllocatorSnapshot:
    """An allocator at one instant."""

    id: str
    now_s: float
    more_to_forget: bool
    fields: dict[str, bytes]  # empty if it does not exist
    sample: bytes

    @cached_property
    def settings(self) -> AllocatorSettings:
        return AllocatorSettings.model_validate_json(self.fields["settings"])

    @property
    def seen(self) -> int:
        return int(self.fields["seen"])

    @property
    def step_is_due(self) -> bool:
        return self.seen >= int(self.fields["step_at"])

    def dual(self, name: str) -> float:
        stored = self.fields.get(f"price:{name}")
        return float(_PRICE.unpack(stored)[1]) if stored else 0.0

    def left_nanos(self, name: str) -> int:
        return int(self.fields[f"left:{name}"])

    def view(self) -> AllocatorView:
        capacities = self.settings.capacities
        left = {name: nanos_to_amount(self.left_nanos(name)) for name in capacities}
        return AllocatorView(
            **dict(self.settings),
            id=self.id,
            requests=self.seen,
            duals={name: self.dual(name) for name in capacities},
            used={name: capacities[name] - left[name] for name in capacities},
            remaining={name: max(left[name], nanos_to_amount(0)) for name in capacities},
        )

    def edit(self, settings: AllocatorSettings) -> list[Write]:
        """Capacities move by their difference, so use that races with the edit is kept."""
        old, new = self.settings.capacities if self.fields else {}, settings.capacities
        writes: list[Write] = [
            ("HSET", "settings", _exact_json(settings)),
            ("HSET", "step_at", 0),
        ]
        for number, name in enumerate(sorted(new)):
            change = amount_to_nanos(new[name] - old.get(name, 0))
            writes.append(("HINCRBY", f"left:{name}", change))
            writes.append(("HSET", f"price:{name}", _PRICE.pack(number, self.dual(name))))
        for name in old.keys() - new.keys():
            writes += [("HDEL", f"left:{name}", ""), ("HDEL", f"price:{name}", "")]
        return writes

    def step(self) -> list[Write]:
        settings, seen = self.settings, self.seen
        leg = live.leg_after(seen, *settings.fewest_and_most)
        window = live.sample_window(leg)
        records = np.frombuffer(self.sample, _SAMPLED_USE)
        records = records[records["request"] >= seen - window]
        if not len(records):
            return [("HSET", "step_at", seen + 1), ("HSET", "sample_chance", 1)]

        new_request = np.diff(records["request"], prepend=-1) != 0
        new_option = new_request | (np.diff(records["option"], prepend=0) != 0)
        sample = live.Sample(
            requests=int(new_request.sum()),
            option_request=new_request.cumsum()[new_option],
            rewards=records["reward"][new_option],
            use_option=new_option.cumsum() - 1,
            use_resource=records["resource"].astype(np.intp),
            use_amount=np.maximum(records["amount"], (records["amount"] > 0) / NANOS_PER_UNIT),
        )
        names, regularizer = sorted(settings.capacities), settings.regularizer
        duals = live.next_duals(
            np.array([self.dual(name) for name in names]),
            sample,
            np.array([float(settings.capacities[name]) for name in names]),
            np.array([self.left_nanos(name) / NANOS_PER_UNIT for name in names]),
            seen,
            leg,
            regularizer.build(settings.capacities, leg) if regularizer else NO_REGULARIZER,
        )
        # Thin the sample so that it spans the window.
        room = _SAMPLE_USES * sample.requests / len(records)
        return [
            ("HSET", "step_at", seen + live.requests_until_next_step(seen, leg)),
            ("HSET", "sample_chance", room / min(window, seen)),
            *(("HSET", f"price:{name}", _PRICE.pack(i, duals[i])) for i, name in enumerate(names)),
        ]


def _exact_json(settings: AllocatorSettings) -> bytes:
    """With amounts as strings: a JSON number would lose the last digits of a large one."""
    return to_json(settings.model_dump())
