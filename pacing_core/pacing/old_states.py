"""Reads the states of formats 1 and 2, which were stored by position.

Each list gives today's name for each position, and `-` for what is no longer kept. When a field is
renamed or moved, its name changes here too. No position is ever added or removed.
"""

import math
import struct
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import numpy as np

from pacing_core.pacing.by_name import Tree, tree_of
from pacing_core.pacing.packing import FormatError, unpack
from pacing_core.pacing.plan.record import DayRecord

_LENGTHS = struct.Struct("<II")
_CLICK_COSTS = struct.Struct("<ddd")
_STEPS_BILLED = 200  # that a stored sum of click costs is taken to have come in

NUMBERS = """
    last_step.at_s last_step.period_start_s last_step.active_s - last_step.basis last_step.spent
    last_step.mu last_step.opening_mu last_step.settled_mu last_step.participation leads.even
    losses.expired notices.prices_cpm.total notices.prices_cpm.squares activity.quiet
    activity.was_interrupted last_step.edited_s last_step.edited_spent last_step.max_bid_cpm
    auctions.is_first_price auctions.other_share auctions.requests losses.priced_share
    last_step.value_scale
    goal.objective goal.results.target_return goal.results.period_start_s
    goal.results.period.value goal.results.period.spend goal.results.earlier.value
    goal.results.earlier.spend goal.returns.values.count goal.returns.values.total
    goal.returns.values.squares goal.values.asked.count goal.values.asked.total goal.values.won
    goal.values.prices.total goal.values.prices.count goal.last_move.at_s goal.values.all_requests
    goal.conversions.first_seen goal.conversions.seen_squares goal.conversions.reporting_s
    goal.conversions.silent_s
"""
ARRAYS = """
    forecast.cost.seen forecast.cost.planned forecast.traffic.seen forecast.traffic.planned
    forecast.traffic.watched forecast.traffic.earlier forecast.traffic.lull_s -
    goal.returns.spend goal.conversions.age_s goal.conversions.predicted goal.conversions.seen
    goal.conversions.due goal.conversions.due_since goal.conversions.due_before
"""
_HOLDS_AT = 7  # among the arrays: one that holds these numbers
HOLDS = """
    notices.recent.ended notices.prices_cpm.count notices.recent.bid_cpm notices.prices_cpm.total
    notices.latest.bid_cpm notices.latest.paid_cpm notices.latest.open_s
    notices.recent.bid_levels notices.recent.bid_seconds notices.recent.win_delays_s
    notices.latest.lost notices.latest.expired notices.top_price_cpm notices.open_bids
    notices.counted_open notices.overdue_wins notices.silent_s refusals.requests refusals.refused
    last_step.cap_cpm notices.recent.placed notices.latest.placed notices.latest.ended
    refusals.starved_s
"""
SHADER_NUMBERS = """
    shader.prior_experience shader.values_seen shader.cut_s shader.losses_reported
    shader.ladder.origin shader.ladder.value_mean shader.ladder.value_spread shader.ladder.anchor
    shader.ladder.slope
"""
SHADER_ARRAYS = (
    "shader.ladder.chance shader.belief shader.experience shader.waiting shader.segments"
)
_SHAPES = {
    **dict.fromkeys(["forecast.cost.seen", "forecast.cost.planned", "shader.waiting"], (2, -1)),
    **dict.fromkeys(["forecast.traffic.seen", "forecast.traffic.planned"], (2, -1)),
    **dict.fromkeys(["shader.ladder.chance", "shader.experience"], (4, -1)),
    "shader.segments": (2, 32, -1),
}


def tree_of_old_state(packed: bytes) -> Tree:
    """Format 1 has the first positions of format 2."""
    try:
        _, record_at, shader_at = accumulate([_LENGTHS.size, *_LENGTHS.unpack_from(packed)])
    except struct.error as error:
        raise FormatError("the stored state is damaged") from error
    numbers, arrays = unpack(b"stp2", packed[_LENGTHS.size : record_at], [b"stp1"])
    named = _named(NUMBERS, numbers) | _named(ARRAYS, arrays)
    paid = named.get("notices.prices_cpm.total", 0)
    grain_cpm = 1000 * named.get("notices.prices_cpm.squares", 0) / paid if paid else 0
    named["notices.prices_cpm.total"] = 1000 * paid
    if len(arrays) > _HOLDS_AT:
        named |= _named(HOLDS, arrays[_HOLDS_AT].tolist())
    named["notices.prices_cpm.squares"] = grain_cpm * named["notices.prices_cpm.total"]
    named["leads.cliff"] = named.get("leads.even", 0.0)  # they were one
    if "goal.objective" in named:
        named["goal.objective"] = "value" if named["goal.objective"] == 1 else "conversions"
    if packed[shader_at:]:
        numbers, arrays = unpack(b"shd1", packed[shader_at:])
        named |= _named(SHADER_NUMBERS, numbers) | _named(SHADER_ARRAYS, arrays)

    tree: Tree = {"record": tree_of(DayRecord.from_bytes(packed[record_at:shader_at]))}
    for name, value in named.items():
        *parts, field = name.split(".")
        branch = tree
        for part in parts:
            branch = branch.setdefault(part, {})
        branch[field] = value.reshape(_SHAPES[name]) if name in _SHAPES else value
    return tree


def tree_of_old_click_costs(packed: bytes) -> Tree:
    """Format 2 kept them in a field of their own."""
    expected, billed, total_spent = _CLICK_COSTS.unpack(packed)
    sums = {"count": _STEPS_BILLED, "total": billed, "squares": billed**2 / _STEPS_BILLED}
    return {"clicks": {"expected": expected, "billed": sums, "total_spent": total_spent}}


def _named(names: str, values: Iterable[Any]) -> Tree:
    """A number that is not finite stood for one that was not yet known."""
    return {
        name: value
        for name, value in zip(names.split(), values, strict=False)
        if name != "-" and (isinstance(value, np.ndarray) or math.isfinite(value))
    }
