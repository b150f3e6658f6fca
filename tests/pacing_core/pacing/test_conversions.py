"""The correction of predictions by late conversions. `benchmarks.conversions` has more rows."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.conversions import ROWS, Weeks, about, cost_per_action
from pacing_core import Pacer
from pacing_core.pacing.estimate.conversions import Conversions
from pacing_core.period import DAY_S
from pacing_core.simulated_ledger import conversion_outcome

COUNTS = Pacer(1, 0, objective="conversions").inputs
VALUES = Pacer(1, 0, objective="value").inputs


def came(count, delay_s=None, value=0.0):
    return conversion_outcome(0, value, delay_s).repeat(count)


def bought(predicted, inputs=COUNTS):
    conversions = Conversions()
    conversions.observe(predicted, came(0), inputs, 1)
    return conversions


@pytest.mark.parametrize(
    ("weeks", "least", "most"),
    [
        (ROWS["minutes"], 0.95, 1.05),
        (ROWS["daily-upload"], 0.9, 1.1),
        (ROWS["criteo-half"], 0.9, 1.1),
        (Weeks(about(24), range(5, 9), predicted_over_true=1.5), 0.85, 1.05),
    ],
)
def test_real_conversions_come_at_the_target_cost(weeks, least, most):
    assert least < cost_per_action(weeks, seed=7, ticks=24) < most


def test_conversions_that_are_not_due_yet_are_not_missed():
    """Of 100 that are rightly predicted, 39 come within an hour and 13 more within the day."""
    conversions = bought(100)
    conversions.observe(0, came(39, 1000), COUNTS, 3600)
    conversions.observe(0, np.append(came(4, 20_000), came(9, 60_000)), COUNTS, DAY_S - 3600)
    assert conversions.correction == pytest.approx(1, abs=0.1)


def test_after_the_window_no_more_are_expected():
    inputs = replace(COUNTS, conversion_window_s=1800)
    conversions = bought(1000, inputs)
    conversions.observe(0, came(400), inputs, 3600)
    assert conversions.correction == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(("inputs", "kept"), [(VALUES, 0.75), (COUNTS, 1)])
def test_a_refund_lowers_the_value_and_is_no_conversion(inputs, kept):
    conversions = bought(100, inputs)
    conversions.observe(0, came(40, 600, value=1), inputs, 3600)
    before = conversions.correction
    conversions.observe(0, came(10, 600, value=-1), inputs, 0)
    assert conversions.correction == pytest.approx(kept * before)


def test_the_sums_of_format_2_give_the_correction_that_they_gave():
    """Two weeks of predictions at twice the truth, in its four bands."""
    due = np.array([546.0, 175, 240, 60])
    old = Conversions(
        seen=np.append(due / 2, 0),
        seen_squares=due.sum() / 2,
        due=due,
        due_since=np.zeros(4),
        due_before=np.zeros(4),
    )
    assert old.correction == pytest.approx(0.5, abs=0.02)
