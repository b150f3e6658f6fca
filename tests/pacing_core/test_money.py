from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from pacing_core.money import MAX_AMOUNT, MAX_CPM, amount_to_nanos, cpm_to_nanos, nanos_to_amount


@given(st.integers(0, MAX_CPM * 10**6))
def test_a_price_with_six_decimals_survives_being_a_float(nanos):
    assert cpm_to_nanos(float(Decimal(nanos).scaleb(-6))) == nanos


@given(st.integers(0, MAX_AMOUNT * 10**9))
def test_amounts_round_trip(nanos):
    assert amount_to_nanos(nanos_to_amount(nanos)) == nanos
