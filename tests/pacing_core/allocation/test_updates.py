import numpy as np
import pytest

from pacing_core.allocation import regularizers, updates
from pacing_core.allocation.updates import DualState
from pacing_core.errors import InputError


def after(rule, start, *gradients, **options):
    state = DualState.at(start)
    for gradient in gradients:
        state = rule.step(state, np.array(gradient, dtype=float, ndmin=1), **options)
    return state.duals


def test_weighted_descent_divides_each_step_by_its_weight():
    rule = updates.GradientDescent(0.5, weights=np.array([1, 4.0]))
    assert after(rule, [1, 1], [-2, -2]) == pytest.approx([2, 1.25])


def test_decaying_steps_follow_the_harmonic_series():
    assert after(updates.GradientDescent(1, decay=1), 0, -1, -1, -1) == pytest.approx(11 / 6)


def test_ftrl_remembers_a_push_past_the_bound_and_descent_does_not():
    assert after(updates.FTRL(1), 1, 3, -2.5) == pytest.approx(0.5)
    assert after(updates.GradientDescent(1), 1, 3, -2.5) == pytest.approx(2.5)
    assert after(updates.FTRL(1, max_dual=2), 1, -5, 1) == pytest.approx(2)


def test_projected_multiplicative_weights_scale_back_to_the_simplex():
    gradient = [-np.log(3), 0]
    assert after(updates.MultiplicativeWeights(1), [1, 1], gradient) == pytest.approx([3, 1])
    projected = updates.MultiplicativeWeights(1, max_reward=2)
    assert after(projected, [1, 1], gradient) == pytest.approx([1.5, 0.5])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_adagrad_and_adam_do_not_depend_on_the_unit_of_use(unit):
    assert after(updates.Adagrad(1), 0, -3 * unit, -4 * unit) == pytest.approx(1 + 4 / 5)
    assert after(updates.Adam(0.1), 0, -unit, -unit) == pytest.approx(0.2)


def test_multiplicative_weights_refuse_what_they_cannot_do():
    rule = updates.MultiplicativeWeights(1)
    with pytest.raises(InputError, match="positive starting duals"):
        after(rule, 0, 1)
    with pytest.raises(InputError, match="needs negative duals"):
        after(rule, 1, 1, regularizer=regularizers.AboveTarget(1, 1))
