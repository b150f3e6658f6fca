"""What any release stored opens whole in this one."""

import json
import shutil
from pathlib import Path

import pytest

from pacing_core.pacing.state import running_record
from service.ledger.keys import BudgetRef
from service.metrics import REGISTRY
from service.planning.nightly import Nightly
from service.store.embedded import embedded_server
from service.store.format import FORMAT_VERSION
from tests.harness import worker
from tests.service.journal.books import assert_adds_up

FORMATS = Path(__file__).parent / "formats"
# Format 2's release left a request out of these reports until the next step.
AWAITED_A_STEP = {
    2: [f"/v1/campaigns/{c}/spend" for c in ("traced", "member", "shaded", "clicked")]
}


def contains(actual, expected):
    """Later releases may add fields."""
    if isinstance(expected, dict):
        return all(key in actual and contains(actual[key], expected[key]) for key in expected)
    if isinstance(expected, list):
        return len(actual) == len(expected) and all(map(contains, actual, expected))
    return actual == expected


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
async def opened(request, tmp_path):
    shutil.unpack_archive(FORMATS / f"v{request.param}.tar.gz", tmp_path, filter="data")
    expected = json.loads((FORMATS / f"v{request.param}.json").read_text())
    with embedded_server(tmp_path) as url:
        async with worker(url) as pacer:
            pacer.travel_to(expected["at"])
            pacer.travel(10)
            yield pacer, expected | {"format": request.param}


async def test_settings_and_balances_read_as_they_did(opened):
    pacer, expected = opened
    for path, reply in expected["replies"].items():
        if path in AWAITED_A_STEP.get(expected["format"], ()):
            last = reply["days"][-1]
            last |= {column: last[column] + 1 for column in ("requests", "bids")}
        assert contains(await pacer.ok("GET", path), reply), path


async def test_holds_urls_and_what_was_booked_once_are_still_known(opened):
    pacer, expected = opened
    for name, bid in expected["bids"].items():
        before = (await pacer.get(name))["total"]
        assert (await pacer.bid("open", 1, name))["bid_cpm"] == bid["bid_cpm"]
        assert await pacer.win("won", 1, name) == "duplicate"
        await pacer.ok("GET", bid["burl"])
        after = (await pacer.get(name))["total"]
        assert after == {"spent": pytest.approx(before["spent"] + before["held"]), "held": 0}
    correction = {"date": "2030-03-04", "amount": 0.01}
    again = await pacer.ok("PUT", "/v1/campaigns/member/corrections/one", correction)
    assert again["status"] == "duplicate"
    request, choice = expected["allocation"]
    assert await pacer.ok("POST", "/v1/allocate", request) == choice
    allocator = await pacer.ok("GET", "/v1/allocators/deals")
    assert allocator["remaining"] == {"a": 3.5}


async def test_plans_records_and_what_the_policy_learnt_carry_on(opened):
    pacer, _ = opened
    errors = REGISTRY.get_sample_value("pacer_step_errors_total")
    shaded = await pacer.runtime.budgets.read(BudgetRef("campaign", "shaded"), ["state"])
    assert running_record(shaded.fields["state"]).requests.sum() > 50
    pacer.travel(7 * 3600)
    assert (await pacer.get("member"))["plan"]["source"] == "record"
    assert (await pacer.bid(campaign="traced"))["mu"] > 0
    outcomes = {r.ref.id: r.outcome async for r in Nightly(pacer.runtime.budgets).run()}
    expected = dict.fromkeys(["member", "shaded", "acme"], "planned") | {"traced": "kept"}
    assert {name: outcomes[name] for name in expected} == expected
    assert "failed" not in outcomes.values()
    assert await pacer.runtime.stepper.step_due() > 0
    assert REGISTRY.get_sample_value("pacer_step_errors_total") == errors


@pytest.mark.parametrize("opened", range(2, FORMAT_VERSION + 1), indirect=True)
async def test_clicks_caps_conversions_and_goals_carry_on(opened):
    pacer, _ = opened
    assert await pacer.click("shown", "clicked") == "booked"
    again = await pacer.bid(campaign="clicked", value_cpm=5, click_rate=0.1, user_id="u")
    assert again["reason"] == "frequency_capped"
    conversion = {"campaign_id": "converting", "conversion_id": "order"}
    assert (await pacer.ok("POST", "/v1/conversion", conversion))["status"] == "duplicate"
    pacer.travel(3600)
    assert (await pacer.get("converting"))["prediction_ratio"] != 1
    assert (await pacer.ok("GET", "/v1/campaigns/converting/forecast"))["wins"] > 0


@pytest.mark.parametrize("opened", range(3, FORMAT_VERSION + 1), indirect=True)
async def test_sales_credits_and_the_journal_carry_on(opened):
    pacer, _ = opened
    pacer.travel(1800)
    click = {"campaign_id": "seller", "auction_id": "sale"}
    clicked, new = [
        await pacer.ok("POST", "/v1/click", click | {"ad_id": ad}) for ad in ("red", "blue")
    ]
    assert (clicked, new["status"]) == ({"status": "duplicate"}, "booked")
    win = {"campaign_id": "deal", "auction_id": "sale", "won": True}
    assert await pacer.ok("POST", "/v1/spend", win) == {"status": "late", "amount": "0.008"}
    credit = await pacer.ok("PUT", "/v1/accounts/wallet/credits/paid", {"amount": 20})
    assert credit == {"status": "duplicate", "total_budget": 20}
    await assert_adds_up(pacer)
