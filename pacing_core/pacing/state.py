"""What a budget remembers between steps."""

import math
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from pacing_core.pacing.forecast import Forecast
from pacing_core.pacing.packing import FormatError, pack, unpack
from pacing_core.pacing.record import DayRecord
from pacing_core.pacing.traffic import Traffic
from pacing_core.pacing.win_curve import WinCurves

_TAG = b"stp2"
_LENGTH = struct.Struct("<I")


@dataclass
class Marks:
    """As of the last step."""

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
    outcomes: float = 0.0  # since the forecast began
    paid: float = 0.0  # on recent wins
    paid_squares: float = 0.0

    @property
    def win_cost(self) -> float:
        """The price of the win that a unit of spend typically went to: the grain of spend."""
        return self.paid_squares / self.paid if self.paid > 0 else 0.0


@dataclass
class State:
    marks: Marks
    record: DayRecord
    forecast: Forecast = field(default_factory=Forecast)
    curves: WinCurves = field(default_factory=WinCurves)

    def to_bytes(self) -> bytes:
        record = self.record.to_bytes()
        numbers = [self.curves.origin, *vars(self.marks).values()]
        forecast = self.forecast
        arrays = [self.curves.counts, forecast.seen, forecast.planned]
        rest = pack(_TAG, numbers, [*arrays, *vars(forecast.traffic).values()])
        return _LENGTH.pack(len(record)) + record + rest

    @classmethod
    def from_bytes(cls, packed: bytes | None) -> Self | None:
        """None if unreadable: a budget can always be paced afresh, as the ledger has the money."""
        if packed:
            with suppress(FormatError, struct.error):
                rest_at = _LENGTH.size + _LENGTH.unpack_from(packed)[0]
                record = DayRecord.from_bytes(packed[_LENGTH.size : rest_at])
                (origin, *marks), (counts, seen, planned, *traffic) = unpack(_TAG, packed[rest_at:])
                forecast = Forecast(Traffic(*traffic), seen, planned)
                return cls(Marks(*marks), record, forecast, WinCurves(origin, counts))
        return None


def running_record(state: bytes) -> DayRecord | None:
    """Today so far, if any request has been seen."""
    known = State.from_bytes(state)
    return known.record if known and known.record.requests.any() else None
