import csv

import pytest

from service.ledger.keys import BudgetRef, Keys
from tests.harness import worker
from tests.service.http.test_metrics import scrape
from tests.service.journal.books import assert_adds_up, correct, sell_click, win_many


async def days_of(pacer, path="campaigns/c"):
    return (await pacer.ok("GET", f"/v1/{path}/spend"))["days"]


async def test_a_report_sums_the_days_asked_for_with_the_same_columns_in_each_row(pacer):
    await pacer.ok("PUT", "/v1/accounts/ann", {"total_budget": 50})
    await pacer.put("shop", daily_budget=9, billing="click", account="ann", delivery="asap")
    await pacer.put(daily_budget=9, fee_percent=50)
    await pacer.put("007", daily_budget=9, currency="EUR")
    for day in range(3):
        await win_many(pacer, 1 + day)
        await sell_click(pacer, f"sale{day}", "shop")
        pacer.travel(86_400)

    span = "from=2030-03-05&to=2030-03-06"
    rows = (await pacer.ok("GET", f"/v1/report?{span}"))["rows"]
    shown = ("campaign_id", "account", "currency", "spent", "fees", "wins", "clicks", "cpc")
    assert [[row[name] for name in shown] for row in rows] == [
        ["007", None, "EUR", 0, 0, 0, 0, None],
        ["c", None, "USD", 0.015, 0.005, 5, 0, None],
        ["shop", "ann", "USD", 1, 0, 2, 2, 0.5],
    ]
    assert set((await days_of(pacer))[0]) - set(rows[0]) == {"date"}
    assert (await pacer.ok("GET", f"/v1/report?{span}&account=ann"))["rows"] == rows[2:]
    first = await pacer.ok("GET", f"/v1/report?{span}&limit=2")
    second = await pacer.ok("GET", f"/v1/report?{span}&limit=2&after={first['next']}")
    assert (first["rows"] + second["rows"], second["next"]) == (rows, None)

    lines = (await pacer.http.get(f"/v1/report?{span}&format=csv")).text.splitlines()
    table = list(csv.DictReader(lines))
    assert [*table[0]] == [*rows[0]]
    assert [(r["campaign_id"], r["spent"]) for r in table] == [
        ("'007", "0"),
        ("c", "0.015"),
        ("shop", "1"),
    ]


async def test_a_csv_report_is_whole_unless_it_is_paged_and_never_lacks_a_row(pacer):
    edits = [{"id": f"c{n:03}", "put": {"daily_budget": 1}} for n in range(130)]
    await pacer.ok("POST", "/v1/campaigns/batch", edits)
    assert len((await pacer.http.get("/v1/report?format=csv")).text.splitlines()) == 131
    first = await pacer.http.get("/v1/report?format=csv&limit=120")
    second = await pacer.http.get("/v1/report" + first.links["next"]["url"])
    assert len(second.text.splitlines()) == 11 and not second.links

    await pacer.redis("DEL", Keys().ledger(BudgetRef("campaign", "c005")))
    assert (await pacer.ok("GET", "/v1/report"))["lost"] == ["c005"]
    assert (await pacer.http.get("/v1/report?format=csv")).status_code == 503


async def test_a_report_of_a_long_run_of_days_is_whole_up_to_the_limit(pacer):
    await pacer.put(daily_budget=9)
    for _ in range(3):
        await win_many(pacer, 1)
        pacer.travel(190 * 86_400)
    await pacer.get()
    (row,) = (await pacer.ok("GET", "/v1/report?from=2030-01-01&to=2031-04-01"))["rows"]
    assert row["wins"] == 3
    for query in ("from=2030-01-01", "from=2030-03-05&to=2030-03-04"):
        assert (await pacer.http.get(f"/v1/report?{query}")).status_code == 422


async def test_outcomes_count_before_their_step_as_they_do_after_it(pacer):
    await pacer.put(daily_budget=1000)
    for n in range(5):
        await pacer.bid(f"a{n}", 2)
        await (pacer.win(f"a{n}", 1) if n < 2 else pacer.lose(f"a{n}"))
    await pacer.runtime.stepper.finish()
    assert await pacer.redis("STRLEN", Keys().named(BudgetRef("campaign", "c"), "outcomes"))
    for _ in range(2):
        for row in (*await days_of(pacer), *(await pacer.ok("GET", "/v1/report"))["rows"]):
            assert (row["requests"], row["bids"], row["wins"]) == (5, 5, 2)
        await pacer.runtime.budgets.step(BudgetRef("campaign", "c"))


async def test_a_correction_is_listed_with_its_reason_and_stays_out_of_the_cpm(pacer):
    await pacer.put(daily_budget=100)
    await win_many(pacer, 50)
    reason = {"auction_id": "a 1", "ad_id": "kettle", "note": 'says "bot" ✓'}
    assert await correct(pacer, "z", 12.5) == "booked"
    for status in ("booked", "duplicate"):
        assert await correct(pacer, "a", "-0.002", **reason) == status
    other = {"date": "2030-03-04", "amount": "-0.002", **reason, "auction_id": "a 2"}
    assert (await pacer.http.put("/v1/campaigns/c/corrections/a", json=other)).status_code == 409
    assert (await pacer.ok("GET", "/v1/campaigns/c/corrections"))["corrections"] == [
        {"id": "z", "date": "2030-03-04", "amount": 12.5},
        {"id": "a", "date": "2030-03-04", "amount": -0.002, **reason},
    ]
    assert [(day["spent"], day["cpm"]) for day in await days_of(pacer)] == [(12.598, 2)]
    await assert_adds_up(pacer)


async def test_corrections_of_earlier_formats_are_listed_and_known(pacer):
    await pacer.put(daily_budget=100)
    stored = [part for n in range(1200) for part in (f"correction:old{n:04}", "741140 500000000")]
    await pacer.redis("HSET", Keys().ledger(BudgetRef("campaign", "c")), *stored)
    assert await correct(pacer, "new", 1) == "booked"
    listed = (await pacer.ok("GET", "/v1/campaigns/c/corrections"))["corrections"]
    assert [c["id"] for c in listed] == [*(f"old{n:04}" for n in range(1200)), "new"]
    assert await correct(pacer, "old0007", 0.5, date=listed[7]["date"]) == "duplicate"


@pytest.mark.parametrize(
    ("days_later", "timezone"),
    [(0.55, "UTC"), (1, "Asia/Tokyo"), (2, "America/Denver"), (3, "UTC")],
)
async def test_a_correction_after_the_end_lands_on_its_own_day_of_the_account(
    pacer, days_later, timezone
):
    await pacer.ok("PUT", "/v1/accounts/ann", {"daily_budget": 50, "timezone": timezone})
    await pacer.put(daily_budget=9, account="ann", end="2030-03-04T20:00:00Z")
    await pacer.win(price_cpm=2000)
    pacer.travel(round(days_later * 86_400))
    await correct(pacer, "invoice", 3)
    await correct(pacer, "refund", -4)
    spent = {day["date"]: day["spent"] for day in await days_of(pacer, "accounts/ann")}
    assert {date: amount for date, amount in spent.items() if amount} == {"2030-03-04": 1}


async def test_a_low_wallet_is_named_even_beyond_the_limit_on_labels(pacer, redis_url):
    edits = [{"id": f"w{n}", "put": {"total_budget": 10}} for n in range(9)]
    await pacer.ok("POST", "/v1/accounts/batch", [*edits, {"id": "group", "put": {}}])
    await pacer.put(daily_budget=100, account="w7")
    await pacer.win(price_cpm=8000)
    read = await scrape(pacer)
    assert read("account_balance", account="w7", currency="USD") == [2]
    assert read("account_days_left") == [0.25] and read("account_balance", account="group") == []
    async with worker(redis_url, metrics_campaigns=3) as limited:
        seen = [(await scrape(limited))("account_days_left", account="w7") for _ in range(6)]
        assert seen[2:] == [[0.25]] * 4
        await limited.ok("PUT", "/v1/accounts/w7/credits/more", {"amount": 100})
        read = await scrape(limited)
        assert read("account_days_left") == [] and len(read("account_info")) == 3
