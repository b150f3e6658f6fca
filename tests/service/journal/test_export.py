import asyncio
import datetime as dt
import os
from decimal import Decimal

import polars as pl
import pytest

from pacing_core.errors import InputError
from service.journal import export
from service.journal.folder import STATE_FILE, locked
from tests.harness import worker
from tests.service.journal.books import (
    client_of,
    command,
    correct,
    csv_rows,
    read_charges,
    win_many,
)

FORMATS = ("csv", "parquet")


def ids_in(folder):
    frames = map(pl.read_parquet, sorted(folder.glob("*.parquet")))
    return [row["id"] for row in csv_rows(folder)] + [i for frame in frames for i in frame["id"]]


async def journal_ids(pacer):
    return [charge["id"] for charge in (await read_charges(pacer))[0]]


@pytest.mark.parametrize("format", FORMATS)
async def test_it_appends_to_one_file_for_each_day_and_can_be_repeated(pacer, tmp_path, format):
    await pacer.put(daily_budget=100)
    for count, hours in ((1500, 0), (0, 0), (3, 0), (2, 24)):
        pacer.travel(hours * 3600)
        await win_many(pacer, count)
        result = await command(pacer, "export", tmp_path, "--format", format)
        assert (result.exit_code, result.stderr) == (
            0,
            "",
        ) and f"{count:,} charges" in result.stdout
    assert ids_in(tmp_path) == await journal_ids(pacer)
    names = sorted(file.name for file in tmp_path.glob("[!.]*"))
    assert names == [f"charges-2030-03-0{day}.{format}" for day in (4, 5)]
    assert (await command(pacer, "reconcile", tmp_path)).exit_code == 0


async def test_amounts_are_exact_in_both_formats(pacer, tmp_path):
    await pacer.put(daily_budget=100)
    await pacer.win(price_cpm=0.000001)
    await correct(pacer, "large", "9999999999999.000000001")
    amounts = ["0.000000001", "9999999999999.000000001"]
    for format in FORMATS:
        await command(pacer, "export", tmp_path / format, "--format", format)
    assert [row["amount"] for row in csv_rows(tmp_path / "csv")] == amounts
    frame = pl.read_parquet(tmp_path / "parquet/*.parquet")
    assert frame["amount"].to_list() == [*map(Decimal, amounts)]
    assert frame["date"][0] == dt.date(2030, 3, 4) and frame["time"][0].tzinfo
    with pytest.raises(InputError, match="has csv files"):
        await command(pacer, "export", tmp_path / "csv", "--format", "parquet")


async def test_ids_stay_text_in_a_spreadsheet_and_reconcile_reads_them_back(pacer, tmp_path):
    marked = ["=1+1", "@x", "-5", " x", "'x", "007", "1E5", "1" * 20, "1-2", "MAR1", "1.10", "TRUE"]
    plain = ["a1", "42", "123e4567-e89b-12d3-a456-426614174000", 'a,"b"']
    await pacer.put("00123", daily_budget=100)
    for auction in (*marked, *plain, "two\nlines"):
        await pacer.win(auction, 1, "00123")
    await command(pacer, "export", tmp_path)
    rows = csv_rows(tmp_path)
    assert [r["auction_id"] for r in rows] == [*(f"'{a}" for a in marked), *plain, r"two\nlines"]
    assert rows[0]["campaign_id"] == "'00123"
    assert (await command(pacer, "reconcile", tmp_path)).exit_code == 0


class Killed(BaseException):
    pass


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("syncs", range(7))
async def test_killed_before_any_write_ends_it_neither_loses_nor_repeats(
    pacer, tmp_path, monkeypatch, format, syncs
):
    monkeypatch.setattr(export, "MOST_PER_READ", 4)
    monkeypatch.setattr(export, "CHARGES_PER_APPEND", 4)
    await pacer.put(daily_budget=100)
    for _ in range(2):
        await win_many(pacer, 3)
        pacer.travel(86_400)
    left = iter(range(syncs, -1, -1))

    def die_with_a_torn_file(descriptor):
        if not next(left):
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - 20)
            raise Killed

    with monkeypatch.context() as patched, pytest.raises(Killed):
        patched.setattr(os, "fsync", die_with_a_torn_file)
        await command(pacer, "export", tmp_path, "--format", format)
    await command(pacer, "export", tmp_path, "--format", format)
    assert ids_in(tmp_path) == await journal_ids(pacer)
    assert (await command(pacer, "reconcile", tmp_path)).exit_code == 0


async def test_several_at_once_write_each_charge_once(pacer, tmp_path):
    await pacer.put(daily_budget=100)
    await win_many(pacer, 1200)

    def run(client):
        with locked(tmp_path) as folder:
            return export.export(export.Follower(client, folder, pytest.fail), None)

    runs = [asyncio.to_thread(run, client_of(pacer)) for _ in range(3)]
    assert sorted(await asyncio.gather(*runs)) == [0, 0, 1200]
    assert ids_in(tmp_path) == await journal_ids(pacer)


async def test_files_that_were_copied_without_the_state_get_no_charge_twice(pacer, tmp_path):
    await pacer.put(daily_budget=100)
    await win_many(pacer, 3)
    await command(pacer, "export", tmp_path)
    (tmp_path / STATE_FILE).unlink()
    await win_many(pacer, 2)
    assert (await command(pacer, "export", tmp_path)).stderr == ""
    assert ids_in(tmp_path) == await journal_ids(pacer)


async def test_missed_charges_are_said_loudly_and_their_day_is_named(pacer, redis_url, tmp_path):
    async with worker(redis_url, journal_size=10) as small:
        await small.put(daily_budget=100)
        for count in (2, 2, 15):
            small.travel(86_400)
            await win_many(small, count)
            result = await command(small, "export", tmp_path)
            assert result.exit_code == (count == 15)
        assert "CHARGES WERE MISSED" in result.stderr and len(csv_rows(tmp_path)) == 14
        assert (await command(small, "export", tmp_path)).exit_code == 0

        result = await command(small, "reconcile", tmp_path, "--apply")
        assert result.exit_code == 1 and "only in part: 2030-03-07\n" in result.stdout
        assert "0 entries booked" in result.stdout


async def test_a_journal_that_is_off_is_no_quiet_success(pacer, redis_url, tmp_path):
    async with worker(redis_url, journal_size=0) as off:
        with pytest.raises(InputError, match="--journal-size is 0"):
            await command(off, "export", tmp_path)
