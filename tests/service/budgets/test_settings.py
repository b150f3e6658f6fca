"""Settings that are null, or that would have no effect."""

import pytest

from service.budgets.settings import CampaignSettings


async def test_null_in_a_put_means_not_given(pacer):
    hours = {"start": "09:00", "end": "17:00"}
    nulls = dict.fromkeys(CampaignSettings.model_fields) | {"dayparts": [hours | {"days": None}]}
    with_nulls = await pacer.put("a", **nulls | {"daily_budget": 5})
    without = await pacer.put("b", daily_budget=5, dayparts=[hours])
    names = set(CampaignSettings.model_fields) - {"start"}
    assert {n: with_nulls[n] for n in names} == {n: without[n] for n in names}


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"no_such_field": None}, "no_such_field"),
        ({"max_cpc": 1}, "max_cpc"),
        ({"max_cpc": 0, "billing": "click"}, "max_cpc"),
        ({"conversion_window_hours": 2}, "conversion_window_hours"),
        ({"contract_cpm": 0}, "contract_cpm"),
        ({"contract_cpm": 8, "billing": "click"}, "billing"),
        ({"contract_cpm": 8, "objective": "value"}, "objective"),
        ({"contract_cpm": 8, "auction": "first_price"}, "auction"),
        ({"contract_cpm": 8, "holds": "expected"}, "holds"),
        ({"contract_cpm": 8, "min_spend": 1}, "min_spend"),
        ({"fee_percent": -1}, "fee_percent"),
        ({"dayparts": [{"start": "24:00", "end": "00:00"}]}, "dayparts"),
    ],
)
async def test_a_refusal_names_the_field_and_leaves_the_id_free(pacer, settings, field):
    reply = await pacer.http.put("/v1/campaigns/c", json={"daily_budget": 5, **settings})
    assert (reply.status_code, reply.json()["detail"][0]["loc"][-1]) == (422, field)
    await pacer.ok("PUT", "/v1/accounts/a", {})
    await pacer.put(daily_budget=5, account="a")
