"""A number that is not finite never reaches a bid."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pacing_core.pacing.bid_rule import BidRule
from service.budgets import policy
from service.demo.traffic import simulate_day, to_csv
from service.ledger.records import TERMS, TERMS_FIELD
from service.metrics import REGISTRY
from service.planning.nightly import Nightly
from tests.pacing_core.markets import PLAN

LEDGER = "pacer:{c:c}:ledger"
FLIGHT = {"total_budget": 100, "end": "2030-03-20T00:00:00Z"}


def step_errors():
    return REGISTRY.get_sample_value("pacer_step_errors_total")


@pytest.mark.parametrize("more", [{}, FLIGHT, {"account": "a"}])
async def test_a_day_with_a_win_and_no_request_makes_no_plan(pacer, more):
    pacer.travel_to("2030-03-04T23:40:00Z")
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 50})
    await pacer.put(daily_budget=10, **more)
    await pacer.bid("a", 4)
    for minutes in (10, 20, *[12 * 60] * 5):
        pacer.travel(minutes * 60)
        await pacer.runtime.stepper.step_due()
        if minutes == 20:
            await pacer.win("a", 2)
        assert "failed" not in [r.outcome async for r in Nightly(pacer.runtime.budgets).run()]
    assert 0 < (await pacer.bid(value_cpm=4))["bid_cpm"] <= 4
    assert (await pacer.period())["budget"] > 0


@pytest.mark.parametrize(
    "bad",
    [replace(PLAN, requests=PLAN.requests * np.nan).to_bytes(), PLAN.to_bytes()[:99]],
    ids=["NaN", "cut"],
)
async def test_a_stored_bad_plan_and_its_mu_are_healed(pacer, bad):
    await pacer.put(daily_budget=10, **FLIGHT)
    day = simulate_day(np.random.default_rng(0), 100)
    await pacer.ok("PUT", "/v1/campaigns/c/trace", content=to_csv(day))
    terms = TERMS.unpack(await pacer.redis("HGET", LEDGER, TERMS_FIELD))._replace(mu=math.nan)
    await pacer.redis("HSET", LEDGER, "plan", bad, TERMS_FIELD, TERMS.pack(terms))
    errors = step_errors()
    assert (await pacer.bid(value_cpm=4))["bid_cpm"] == 4
    assert (await pacer.get())["plan"] is None
    assert step_errors() == errors + 1


@pytest.mark.parametrize(
    "bad", [BidRule(math.nan), BidRule(1, math.nan), BidRule(-1), BidRule(math.inf)]
)
async def test_a_policy_that_gives_a_bad_rule_leaves_the_last_good_one(pacer, monkeypatch, bad):
    step, errors = policy.step, step_errors()
    for rule in (BidRule(3), bad):
        monkeypatch.setattr(
            policy, "step", lambda *given, rule=rule: replace(step(*given), rule=rule)
        )
        await pacer.put(daily_budget=10)
        assert await pacer.bid(value_cpm=4) == {"bid_cpm": 1, "mu": 3}
    assert step_errors() > errors
