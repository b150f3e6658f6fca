"""What a budget remembers between steps."""

import math
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Self

import numpy as np

from pacing_core.pacing.first_price.shader import Shader
from pacing_core.pacing.forecast import Forecast
from pacing_core.pacing.goals.goal import Goal
from pacing_core.pacing.holds import HoldHistory
from pacing_core.pacing.levels import ELASTICITY, all_finite, bins_moved
from pacing_core.pacing.packing import Unpacked, pack, unpack
from pacing_core.pacing.record import DayRecord
from pacing_core.pacing.traffic import Traffic

_TAG, _FIRST_TAG = b"stp2", b"stp1"  # the second only adds numbers and arrays at the end
_LENGTHS = struct.Struct("<II")


@dataclass
class LastStep:
    """The numbers that one step leaves for the next."""

    at_s: float
    period_start_s: float = math.nan
    active_s: float = math.nan
    clock_offset_s: float = 0.0
    basis: float = 0.0  # names the plan and auction type that the forecast corrects
    spent: float = 0.0
    mu: float = 0.0
    opening_mu: float = 0.0  # of this period
    settled_mu: float = 0.0  # before the last tenth of the period, where μ swings to land
    participation: float = 1.0
    lead: float = 0.0  # share of the budget spent too soon while on a cliff
    expired: float = 0.0  # bid on expired holds, and not yet reported as won
    paid: float = 0.0  # on recent wins
    paid_squares: float = 0.0
    quiet: float = 0.0  # share of the period since the last request
    interrupted: float = 0.0  # 1 once this period has a long gap to make up for
    # When the period was last edited, and its spend then.
    edited_s: float = 0.0
    edited_spent: float = 0.0
    max_bid_cpm: float = 0.0  # 0 is none
    first_price: float = 0.0  # 1 if that is the campaign's auction
    other_share: float = 0.0  # of recent requests: priced the other way
    typed_requests: float = 0.0  # that this share rests on
    priced_share: float = 0.0  # of recent losses: told the price that would have won
    value_scale: float = 1.0  # of every value and level in the state; 0 while none is known

    @property
    def first_price_share(self) -> float:
        return 1 - self.other_share if self.first_price else self.other_share

    @property
    def doubt(self) -> float:
        """From 1 down to a quarter, as losses show their prices and so what every level spends.

        It shortens the memory of costs and the aim over the budget. Campaigns that set each
        other's prices need both, or they run out together before the end.
        """
        return 1 - 0.75 * self.priced_share

    @property
    def shades(self) -> bool:
        """Whether first-price requests are to be expected."""
        return bool(self.first_price) or self.other_share > 1e-12

    @property
    def win_cost(self) -> float:
        """The price of the win that a unit of spend typically went to: the grain of spend."""
        return self.paid_squares / self.paid if self.paid > 0 else 0.0


_LAST_STEP_NUMBERS = len(vars(LastStep(0)))
_TRAFFIC_ARRAYS = len(vars(Traffic()))


@dataclass
class PolicyState:
    """The policy's whole memory of one budget."""

    last_step: LastStep
    record: DayRecord
    forecast: Forecast = field(default_factory=Forecast)
    shader: Shader | None = None
    holds: HoldHistory = field(default_factory=HoldHistory)
    goal: Goal | None = None

    def move_to_scale(self, value_scale: float, is_planned: bool) -> None:
        """Keeps all that was learnt, for values multiplied by another scale."""
        last_step, forecast = self.last_step, self.forecast
        shift = math.log(value_scale / (last_step.value_scale or value_scale))
        last_step.value_scale, self.record = value_scale, self.record.at_scale(value_scale)
        moved = bins_moved(round(shift, 9))
        forecast.seen, forecast.planned = forecast.seen @ moved, forecast.planned @ moved
        if not is_planned:  # the assumed curve stays where it is
            forecast.planned *= math.exp(-ELASTICITY * shift)
        for name in ("mu", "opening_mu", "settled_mu"):
            if mu := getattr(last_step, name):  # 0 stands for the highest bids allowed
                setattr(last_step, name, max((1 + mu) * math.exp(shift) - 1, 0))
        self.holds.bid_levels += shift * self.holds.bid
        if self.shader:
            self.shader.ladder = self.shader.ladder.for_values_moved(shift)
        if self.goal:
            spend = self.goal.recent_spend
            self.goal.recent_spend = spend @ moved
            self.goal.recent_spend[0] += max(spend.sum() - self.goal.recent_spend.sum(), 0)

    def to_bytes(self) -> bytes:
        forecast, record = self.forecast, self.record.to_bytes()
        arrays = [forecast.seen, forecast.planned, *vars(forecast.traffic).values()]
        arrays.append(np.array(list(vars(self.holds).values())))
        goal = self.goal.flattened() if self.goal else Unpacked([], [])
        own = pack(_TAG, [*vars(self.last_step).values(), *goal.numbers], arrays + goal.arrays)
        shader = self.shader.to_bytes() if self.shader else b""
        return _LENGTHS.pack(len(own), len(record)) + own + record + shader

    @classmethod
    def from_bytes(cls, packed: bytes | None) -> Self | None:
        """None if unreadable: a budget can always be paced afresh, as the ledger has the money."""
        if packed:
            with suppress(ValueError, OverflowError, struct.error):
                _, record_at, shader_at = accumulate([_LENGTHS.size, *_LENGTHS.unpack_from(packed)])
                own = packed[_LENGTHS.size : record_at]
                numbers, (seen, planned, *arrays) = unpack(_TAG, own, [_FIRST_TAG])
                traffic = arrays[:_TRAFFIC_ARRAYS]
                holds, *goal = arrays[_TRAFFIC_ARRAYS:] or [np.zeros(0)]
                state = cls(
                    LastStep(*numbers[:_LAST_STEP_NUMBERS]),
                    DayRecord.from_bytes(packed[record_at:shader_at]),
                    Forecast(Traffic(*traffic), seen, planned),
                    Shader.from_bytes(packed[shader_at:]) if packed[shader_at:] else None,
                    HoldHistory(*holds.tolist()),
                    Goal.from_flat(Unpacked(numbers[_LAST_STEP_NUMBERS:], goal)),
                )
                return state._healed() if math.isfinite(state.last_step.at_s) else None
        return None

    def _healed(self) -> Self:
        """Forgets each part that holds a number that is not finite, and keeps the others."""
        finite = {name: n for name, n in vars(self.last_step).items() if math.isfinite(n)}
        return type(self)(
            LastStep(**finite),
            self.record if self.record.is_sound else DayRecord(self.record.day),
            self.forecast if self.forecast.is_sound else Forecast(),
            self.shader if self.shader and self.shader.is_sound else None,
            self.holds if all_finite(np.array(list(vars(self.holds).values()))) else HoldHistory(),
            self.goal,
        )


def running_record(state: bytes) -> DayRecord | None:
    """Today so far, if any request has been seen."""
    known = PolicyState.from_bytes(state)
    return known.record if known and known.record.requests.any() else None
