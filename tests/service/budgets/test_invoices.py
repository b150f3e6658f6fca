import pytest

PATH = "/v1/campaigns/c/corrections/invoice-7"


@pytest.fixture
async def pacer(pacer):
    await pacer.put(daily_budget=10, total_budget=1000, end="2030-03-09T00:00:00Z", currency="EUR")
    await pacer.win(price_cpm=2130.000001)
    pacer.travel(86_400)
    await pacer.win(price_cpm=1000)
    return pacer


async def test_spend_by_day_as_csv_keeps_every_digit(pacer):
    reply = await pacer.http.get("/v1/campaigns/c/spend?format=csv&to=2030-03-04")
    assert reply.text.splitlines() == [
        "date,spent,wins,late_wins,estimated_wins,estimated_spend,corrections,currency",
        "2030-03-04,2.130000001,1,1,0,0,0,EUR",
    ]


async def test_a_correction_is_booked_once_on_its_own_day(pacer):
    body = {"date": "2030-03-04", "amount": -0.130000001}
    statuses = [(await pacer.ok("PUT", PATH, body))["status"] for _ in range(2)]
    assert statuses == ["booked", "duplicate"]
    assert (await pacer.http.put(PATH, json={**body, "amount": 1})).status_code == 409
    assert await pacer.spent_by_day() == {"2030-03-04": 2, "2030-03-05": 1}
    campaign = await pacer.get()
    assert (campaign["period"]["remaining"], campaign["total"]) == (9, {"spent": 3, "held": 0})


async def test_a_correction_of_today_counts_against_todays_budget(pacer):
    await pacer.ok("PUT", PATH, {"date": "2030-03-05", "amount": 9})
    assert (await pacer.bid())["reason"] == "budget_exhausted"


@pytest.mark.parametrize(
    ("date", "amount", "field"),
    [("2030-03-06", 1, "date"), ("2030-03-03", 1, "date"), ("2030-03-05", -1.5, "amount")],
)
async def test_an_impossible_correction_is_refused(pacer, date, amount, field):
    reply = await pacer.http.put(PATH, json={"date": date, "amount": amount})
    assert (reply.status_code, reply.json()["detail"][0]["loc"][-1]) == (422, field)
    assert (await pacer.period())["spent"] == 1
