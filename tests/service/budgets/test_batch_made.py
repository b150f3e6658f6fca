"""A campaign that a batch has made has had no step, and is like one that has."""

import numpy as np
import pytest

from pacing_core.period import BUCKETS
from tests.service.budgets.test_resting import HOURS


async def twins(pacer, settings):
    settings = settings | {"start": "2030-03-04T09:00:00Z"}
    await pacer.put("single", **settings)
    await pacer.ok("POST", "/v1/campaigns/batch", [{"id": "batch", "put": settings}])


async def assert_alike(pacer):
    single, batch = await pacer.get("single"), await pacer.get("batch")
    assert batch["period"] == single["period"]
    assert batch["planned_spend"] == pytest.approx(single["planned_spend"], rel=1e-3)
    assert batch["planned_spend"] > 0


@pytest.mark.parametrize(
    "settings",
    [
        {"daily_budget": 10},
        {"monthly_budget": 300, "delivery": "even", "dayparts": HOURS},
        {"total_budget": 50, "end": "2030-03-08T00:00:00Z"},
    ],
)
async def test_its_planned_spend_moves_on_while_it_rests(pacer, settings):
    await twins(pacer, settings)
    await assert_alike(pacer)
    pacer.travel(3 * 3600 + 60)
    await assert_alike(pacer)


async def test_its_days_are_shared_out_by_the_traffic_of_its_time_zone(pacer):
    async def busy_mondays(timezone, now_s):
        return np.ones((7, BUCKETS)) * np.array([[4], *[[1]] * 6])

    pacer.runtime.budgets.traffic.week = busy_mondays
    await twins(pacer, {"weekly_budget": 85})
    await assert_alike(pacer)
    assert (await pacer.period("batch"))["budget"] == pytest.approx(25)


@pytest.mark.parametrize(
    ("settings", "value"),
    [
        ({"objective": "value", "target_roas": 3}, {"value_cpm": 5}),
        (
            {"objective": "conversions", "target_cpa": 3},
            {"value_cpm": None, "conversion_rate": 0.01},
        ),
        ({"holds": "expected", "fee_percent": 10}, {"value_cpm": 5}),
        ({"contract_cpm": 2}, {"value_cpm": None}),
    ],
)
async def test_its_first_bid_is_the_same(pacer, settings, value):
    await twins(pacer, settings | {"daily_budget": 10})
    single, batch = [await pacer.bid("a", campaign=name, **value) for name in ("single", "batch")]
    assert (batch["bid_cpm"], batch["mu"]) == pytest.approx((single["bid_cpm"], single["mu"]))
