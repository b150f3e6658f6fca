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


async def correct(pacer, campaign, date, amount):
    path = f"/v1/campaigns/{campaign}/corrections/{date}"
    return (await pacer.ok("PUT", path, {"date": date, "amount": amount}))["status"]


async def test_a_refund_goes_back_to_the_accounts_day_that_paid(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 10})
    await pacer.put("tokyo", daily_budget=99, account="a", timezone="Asia/Tokyo", delivery="asap")
    pacer.travel_to("2030-03-05T20:00:00Z")
    await pacer.win(price_cpm=10_000, campaign="tokyo")
    pacer.travel_to("2030-03-06T02:00:00Z")
    await correct(pacer, "tokyo", "2030-03-06", -10)
    assert (await pacer.ok("GET", "/v1/accounts/a"))["period"]["remaining"] == 10


async def test_corrections_beyond_64_bits_are_booked_whole_and_once(pacer):
    await pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": 10})
    for name in "xy":
        await pacer.put(name, daily_budget=1, account="a")
        statuses = [await correct(pacer, name, "2030-03-05", 5 * 10**9) for _ in range(2)]
        assert statuses == ["booked", "duplicate"]
    assert (await pacer.ok("GET", "/v1/accounts/a"))["total"]["spent"] == 10**10


async def test_a_half_spent_flight_moves_in_and_a_credit_reaches_todays_share(pacer):
    flight = {"start": "2030-03-01T00:00:00Z", "end": "2030-03-07T00:00:00Z"}
    pacer.travel_to("2030-03-05T12:00:00Z")
    await pacer.put("moved", daily_budget=99, total_budget=60, **flight)
    await correct(pacer, "moved", "2030-03-01", 40)
    await correct(pacer, "moved", "2030-03-02", 10)
    assert (await pacer.period("moved"))["budget"] == 5
    await pacer.ok(
        "PUT", "/v1/campaigns/moved/corrections/r", {"date": "2030-03-01", "amount": -20}
    )
    assert (await pacer.period("moved"))["budget"] == 15
    assert list((await pacer.spent_by_day("moved")).values()) == [20, 10, 0, 0, 0]
