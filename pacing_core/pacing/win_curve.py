"""The chance that a first-price bid wins, learned from wins and losses."""

import math
from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.bid_rule import shading_table
from pacing_core.pacing.ladder import HEIGHTS, RUNG, best_rungs
from pacing_core.pacing.levels import Floats
from pacing_core.pacing.outcomes import Outcomes
from pacing_core.pacing.surface import Plan


@dataclass(eq=False)
class WinCurves:
    origin: float = math.nan
    counts: Floats = field(default_factory=lambda: np.zeros(0))

    def tables(self, plan: Plan | None, outcomes: Outcomes) -> dict[int, bytes]:
        if plan and len(plan.win_chance):
            origin, chance = plan.ladder_origin, plan.win_chance
        else:
            origin, chance = -5.0, np.exp(HEIGHTS - HEIGHTS[-1])
        return {0: shading_table(origin, RUNG, best_rungs(chance), 0.05, -0.4, 0.2)}
