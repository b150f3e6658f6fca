import asyncio
import csv
import io

import pytest

from pacing_core.errors import InputError
from service.journal import mending, reconcile
from service.journal.export import Follower
from service.journal.folder import locked
from service.ledger.keys import BudgetRef, Keys
from tests.service.journal.books import (
    assert_adds_up,
    back_up,
    client_of,
    command,
    correct,
    csv_rows,
    restore,
    sell_click,
    win_many,
)

KEPT = ("spent", "corrections", "fees", "clicks")


async def create(pacer):
    await pacer.ok("PUT", "/v1/accounts/ann", {"total_budget": 50})
    await pacer.put("shop", daily_budget=9, billing="click", account="ann", delivery="asap")
    await pacer.put(daily_budget=9, fee_percent=10)


async def trade(pacer, name):
    await win_many(pacer, 4)
    for n in range(3):
        await sell_click(pacer, f"{name}{n}", "shop")
    today = (await pacer.get())["period"]["start"][:10]
    await correct(pacer, name, "-0.5", "shop", today, auction_id=f"{name}0", note="a bot")


async def books_of(pacer):
    days = {
        (name, day["date"]): [day[column] for column in KEPT] + [name == "c" and day["wins"]]
        for name in ("c", "shop")
        for day in (await pacer.ok("GET", f"/v1/campaigns/{name}/spend"))["days"]
    }
    corrections = (await pacer.ok("GET", "/v1/campaigns/shop/corrections"))["corrections"]
    balance = (await pacer.ok("GET", "/v1/accounts/ann"))["balance"]
    return days, sorted(corrections, key=str), balance


@pytest.mark.parametrize("format", ["csv", "parquet"])
@pytest.mark.parametrize("has_backup", [True, False])
async def test_apply_brings_back_what_redis_lost_once(pacer, tmp_path, format, has_backup):
    await create(pacer)
    await trade(pacer, "first")
    backup = await back_up(pacer)  # its charges still lie in the outbox
    await trade(pacer, "second")
    pacer.travel(86_400)
    await trade(pacer, "third")
    await command(pacer, "export", tmp_path, "--format", format)
    before = await books_of(pacer)

    await restore(pacer, backup if has_backup else {})
    if not has_backup:
        result = await command(pacer, "reconcile", tmp_path, "--apply")
        assert result.exit_code == 1 and "no such campaign" in result.stdout
        await create(pacer)
    assert (await command(pacer, "reconcile", tmp_path)).exit_code == 1
    for booked in (6 + (not has_backup), 0):
        result = await command(pacer, "reconcile", tmp_path, "--apply")
        assert result.exit_code == 0 and f"\n{booked} entries booked" in result.stdout
        assert await books_of(pacer) == before
    await assert_adds_up(pacer)
    assert (
        await correct(
            pacer, "third", "-0.5", "shop", "2030-03-05", auction_id="third0", note="a bot"
        )
        == "duplicate"
    )

    await win_many(pacer, 1)
    result = await command(pacer, "export", tmp_path)
    assert result.exit_code == 0 and "new journal" in result.stderr
    assert result.stdout.startswith("1 charges")
    await command(pacer, "export", tmp_path / "fresh")
    for folder in (tmp_path, tmp_path / "fresh"):
        assert (await command(pacer, "reconcile", folder)).exit_code == 0


async def test_two_runs_that_saw_the_same_lack_book_it_once(pacer, tmp_path):
    await pacer.put(daily_budget=9)
    await win_many(pacer, 5)
    await command(pacer, "export", tmp_path)
    await pacer.redis("DEL", Keys().ledger(BudgetRef("campaign", "c")))
    await pacer.ok("DELETE", "/v1/campaigns/c")
    await pacer.put(daily_budget=9)
    await win_many(pacer, 7)  # more than was lost, and not exported
    client = client_of(pacer)

    def compare():
        with locked(tmp_path) as folder:
            return reconcile.compare(Follower(client, folder, pytest.fail), None, None)

    def apply(differences):
        return sum(mended.entries_booked for mended in mending.mend_all(client, differences))

    differences = (await asyncio.to_thread(compare)).differences
    runs = [asyncio.to_thread(apply, differences) for _ in range(2)]
    assert sorted(await asyncio.gather(*runs)) == [0, 1]
    assert (await pacer.get())["total"]["spent"] == 0.024
    await command(pacer, "export", tmp_path)
    assert len(csv_rows(tmp_path)) == 12


async def test_charges_that_await_an_export_differ_but_are_not_booked(pacer, tmp_path):
    await pacer.put(daily_budget=9)
    await win_many(pacer, 2)
    await command(pacer, "export", tmp_path)
    pacer.travel(86_400)
    await win_many(pacer, 3)
    result = await command(pacer, "reconcile", tmp_path)
    assert result.exit_code == 1
    assert "c 2030-03-05: files 0, ledger 0.006: 0.006 is not exported yet" in result.stdout
    assert (await command(pacer, "reconcile", tmp_path, "--to", "2030-03-04")).exit_code == 0
    assert "0 entries booked" in (await command(pacer, "reconcile", tmp_path, "--apply")).stdout


@pytest.mark.parametrize("account", [None, "ann"])
async def test_a_deleted_campaigns_charges_are_not_booked_on_its_namesake(pacer, tmp_path, account):
    await pacer.ok("PUT", "/v1/accounts/ann", {"total_budget": 50})
    await pacer.put(daily_budget=9, account=account)
    await pacer.bid("open", 5)
    await win_many(pacer, 2)
    await pacer.ok("DELETE", "/v1/campaigns/c")
    await pacer.put(daily_budget=9, account=account)
    if account:
        await pacer.win("open", 3)
    await pacer.win("new", 1)
    await command(pacer, "export", tmp_path)
    result = await command(pacer, "reconcile", tmp_path)
    assert result.exit_code == 0 and "deleted campaigns are left out" in result.stdout

    await pacer.redis("FLUSHALL")
    await pacer.put(daily_budget=9)
    await command(pacer, "reconcile", tmp_path, "--apply")
    assert (await pacer.get())["total"]["spent"] == 0.001


async def test_spend_from_before_the_journal_is_named_and_earlier_days_are_left_alone(
    pacer, tmp_path
):
    await pacer.put(daily_budget=9)
    pacer.runtime.budgets.ledger.outboxes.is_on = False
    for _ in range(2):
        pacer.travel(86_400)
        await win_many(pacer, 2)
    pacer.runtime.budgets.ledger.outboxes.is_on = True
    await win_many(pacer, 1)
    await command(pacer, "export", tmp_path)
    result = await command(pacer, "reconcile", tmp_path)
    assert "only in part: 2030-03-06\n1 of 1 campaign days differ" in result.stdout


async def test_nothing_is_booked_in_another_currency(pacer, tmp_path):
    await pacer.put(daily_budget=9, currency="EUR")
    await win_many(pacer, 2)
    await command(pacer, "export", tmp_path)
    await pacer.redis("FLUSHALL")
    await pacer.put(daily_budget=9)
    result = await command(pacer, "reconcile", tmp_path, "--apply")
    assert result.exit_code == 1 and "in EUR, the ledger in USD" in result.stdout
    assert (await pacer.get())["total"]["spent"] == 0


def resave(folder, change, encoding="utf-8", delimiter=","):
    (file,) = folder.glob("*.csv")
    rows = [row | change(row) for row in csv_rows(folder)]
    writer = csv.DictWriter(text := io.StringIO(), [*rows[0]][::-1], delimiter=delimiter)
    writer.writeheader()
    writer.writerows(rows[::-1])
    file.write_text(text.getvalue(), encoding)


@pytest.mark.parametrize("date", ["3/4/2030", "04.03.30", "4-Mar-30", "47546"])
async def test_a_file_that_a_spreadsheet_saved_is_read_and_export_goes_on(pacer, tmp_path, date):
    await pacer.put(daily_budget=9)
    await win_many(pacer, 3, price_cpm=1234)
    await command(pacer, "export", tmp_path)
    resave(tmp_path, lambda row: {"amount": "1,234E+00", "date": date}, "utf-16", ";")
    await win_many(pacer, 1)
    await command(pacer, "export", tmp_path)
    assert len([*tmp_path.glob("*.csv")]) == 2
    assert (await command(pacer, "reconcile", tmp_path)).exit_code == 0


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"amount": "1.23"}, "add up to 3.69, but 3.702 was exported"),
        ({"amount": "#VALUE!"}, "line 2: amount '#VALUE!'"),
        ({"date": "3/4/2030", "type": "correction"}, "line 2: date '3/4/2030'"),
        ({"date": "4 March"}, "line 2: date"),
        ({"time": "47546.5"}, "line 2: time"),
        ({"type": ""}, "line 2: type"),
    ],
)
async def test_a_file_that_a_spreadsheet_damaged_is_refused(pacer, tmp_path, change, complaint):
    await pacer.put(daily_budget=9)
    await win_many(pacer, 3, price_cpm=1234)
    await command(pacer, "export", tmp_path)
    resave(tmp_path, lambda row: change)
    with pytest.raises(InputError, match=complaint):
        await command(pacer, "reconcile", tmp_path, "--apply")


async def test_a_folder_with_no_export_is_refused(pacer, tmp_path):
    with pytest.raises(InputError, match="has no files"):
        await command(pacer, "reconcile", tmp_path)
