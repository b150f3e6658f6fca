"""When requests came in this period, and for how long none did."""

from dataclasses import dataclass

from pacing_core.pacing.estimate.evidence import Evidence
from pacing_core.pacing.inputs import PacingInputs

_LONG_GAP = 1 / 12  # of the period


@dataclass
class Activity:
    """Pauses and silences, which say nothing of the market."""

    first_request_s: float | None = None  # of this period
    last_request_s: float | None = None
    paused_s: float = 0.0  # of this period's active time
    quiet: float = 0.0  # share of the period since the last request
    was_interrupted: bool = False  # this period has a long gap to make up for

    def observe(
        self, evidence: Evidence, inputs: PacingInputs, from_s: float, has_begun: bool
    ) -> None:
        """`has_begun` is whether the period has had a request."""
        period, asked_s = inputs.period, evidence.time_s[evidence.requests > 0]
        passed = max(period.progress(inputs.now_s) - period.progress(from_s), 0)
        self.quiet += passed
        if not inputs.was_open:
            self.paused_s += passed * period.active_s
        elif len(asked_s) or not has_begun:
            self.quiet = 0.0
        self.was_interrupted = bool(self.was_interrupted) or self.is_silent
        if len(asked_s):
            self.last_request_s = max(float(asked_s.max()), self.last_request_s or 0.0)
        if self.first_request_s is None and len(own_s := asked_s[asked_s >= period.start_s]):
            self.first_request_s = float(own_s.min())

    def start_period(self) -> None:
        self.first_request_s, self.paused_s = None, 0.0
        self.quiet, self.was_interrupted = 0.0, False

    @property
    def is_silent(self) -> bool:
        return self.quiet > _LONG_GAP
