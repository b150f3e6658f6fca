"""A plan from market prices allows for the campaign's fees, whenever they were set."""

import numpy as np
import pytest

from pacing_core.fees import NO_FEES, Fees
from pacing_core.pacing.plan import Plan
from pacing_core.repricing import repriced
from service.demo.traffic import to_csv
from service.planning.nightly import Nightly
from tests.pacing_core.markets import HISTORY, LIVE, PLAN, day, planned, share

FEES, SETTINGS = Fees(50, 0.5), {"fee_percent": 50, "fee_cpm": 0.5}
TRACE = day(1, auctions=3000)


async def upload(pacer, name, trace):
    await pacer.ok("PUT", f"/v1/campaigns/{name}/trace", content=to_csv(trace))


async def value_for_the_budget(pacer, name):
    return (await pacer.ok("GET", f"/v1/campaigns/{name}/forecast"))["value"]


async def test_an_upload_the_folder_and_an_edit_all_plan_as_on_whole_costs(pacer, tmp_path):
    for name in ("whole", "edited"):
        await pacer.put(name, daily_budget=0.5)
    for name in ("uploaded", "folder"):
        await pacer.put(name, daily_budget=0.5, **SETTINGS)
    await upload(pacer, "whole", FEES.added_to(TRACE))
    await upload(pacer, "uploaded", TRACE)
    await upload(pacer, "edited", TRACE)
    (tmp_path / "folder.csv").write_bytes(to_csv(TRACE))
    async for _ in Nightly(pacer.runtime.budgets, traces=tmp_path).run():
        pass
    wanted = await value_for_the_budget(pacer, "whole")
    without_fees = await value_for_the_budget(pacer, "edited")
    assert without_fees > 1.3 * wanted
    await pacer.patch("edited", **SETTINGS)
    for name, error in (("uploaded", 1e-3), ("folder", 1e-3), ("edited", 0.05)):
        assert await value_for_the_budget(pacer, name) == pytest.approx(wanted, rel=error), name
    await pacer.patch("edited", fee_percent=None, fee_cpm=None)
    assert await value_for_the_budget(pacer, "edited") == pytest.approx(without_fees, rel=0.05)


@pytest.mark.parametrize("auction", ["second_price", "first_price"])
def test_a_repriced_plan_paces_as_well_as_one_made_from_whole_costs(auction):
    moved = Plan.from_bytes(repriced(PLAN.to_bytes(), NO_FEES, FEES))
    live, exact = FEES.added_to(LIVE), planned(FEES.added_to(HISTORY))
    shares = [share(live, plan=plan, auction=auction) for plan in (moved, exact)]
    assert shares[0] > shares[1] - 0.005


def test_a_plan_stays_sound_when_its_wins_cost_nothing_but_a_fee_that_is_taken_off():
    free = FEES.added_to(type(TRACE)(TRACE.time_s, TRACE.value_cpm, np.zeros(len(TRACE))))
    assert Plan.from_bytes(repriced(planned(free).to_bytes(), FEES, NO_FEES)).is_sound
