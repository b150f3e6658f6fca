"""A campaign with no plan starts from the day that others in its time zone have shown."""

import numpy as np
import pytest

from tests.harness import worker

# Requests by hour.
EVENINGS = np.array([1] * 18 + [15] * 6)
MORNINGS = EVENINGS[::-1]


async def a_day(pacer, by_campaign):
    pacer.travel_to("2030-03-04T00:00:10Z")
    for name, (_, settings) in by_campaign.items():
        await pacer.put(name, daily_budget=100, **settings)
    for hour in range(24):
        bids = [
            {"campaign_id": name, "auction_id": f"{hour}-{n}", "value_cpm": 1}
            for name, (by_hour, _) in by_campaign.items()
            for n in range(by_hour[hour])
        ]
        await pacer.ok("POST", "/v1/bid/batch", bids)
        pacer.travel(3600)
        await pacer.runtime.stepper.finish()
        await pacer.runtime.stepper.step_due()


async def planned_by_six_pm(pacer, name, **settings):
    await pacer.put(name, daily_budget=1, **settings)
    progress = await pacer.ok("GET", f"/v1/campaigns/{name}/plan")
    return progress["planned"][216]["spend"]


async def test_neither_a_huge_campaign_nor_dayparts_decide_the_shape(pacer, redis_url):
    mornings = {"dayparts": [{"start": "00:00", "end": "12:00"}]}
    alike = {f"e{n}": (EVENINGS, {}) for n in range(3)}
    parted = {f"p{n}": (MORNINGS, mornings) for n in range(4)}
    await a_day(pacer, alike | parted | {"huge": (20 * MORNINGS, {})})
    async with worker(redis_url, key_prefix=pacer.runtime.link.key_prefix) as other:
        other.travel_to("2030-03-05T00:00:20Z")
        assert await planned_by_six_pm(other, "new") == pytest.approx(18 / 108, abs=0.06)
        assert await planned_by_six_pm(other, "abroad", timezone="Etc/GMT") > 0.6
