import csv
import io
import json
import uuid
from datetime import date, datetime

import httpx
import pytest
import xlsxwriter
from typer.testing import CliRunner

from pacing_core.errors import InputError
from service.cli.main import build
from service.local import free_port

YAML = """\
campaigns:
  - &first
    id: @-1
    name: Café 🙂
    daily_budget: 1234.5
    currency: EUR
    timezone: Europe/Vienna
    end: 2099-07-14 18:00
    paused: no
    dayparts: [{days: [sun, mon], start: 09:00, end: 17:00}]
  - {<<: *first, id: @-2}
"""
SETTINGS = {
    "name": "Café 🙂",
    "daily_budget": 1234.5,
    "currency": "EUR",
    "timezone": "Europe/Vienna",
    "end": "2099-07-14T18:00:00+02:00",
    "paused": False,
    "dayparts": [{"days": ["sun", "mon"], "start": "09:00", "end": "17:00"}],
}
CSV = "Plan\n\nCampaign ID;Name;Daily Budget;Currency;Time zone;End;Paused;Dayparts;\n" + "".join(
    f"@-{n};Café 🙂;1.234,50 €;eur;Europe/Vienna;14.07.2099 18:00;FALSE;Sun-Mon 9:00-17:00;\r\n"
    for n in (1, 2)
)
JSON = json.dumps([{"id": f"@-{n}", **SETTINGS} for n in (1, 2)], indent="\t")


class Cli:
    """`pacer campaigns` against the shared service. An @ stands for this test's own prefix."""

    def __init__(self, url, folder):
        self.url, self.file, self.prefix = url, folder / "file", uuid.uuid4().hex

    def __call__(self, *args):
        args = ["campaigns", *(arg.replace("@", self.prefix) for arg in args)]
        result = CliRunner().invoke(
            build(("campaigns",)), args, env={"PACER_URL": self.url}, catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        return result.output.replace(self.prefix, "@")

    def apply(self, text, *args, saved_as="utf-8"):
        self.file.write_bytes(text.replace("@", self.prefix).encode(saved_as))
        return self("apply", str(self.file), *args)

    def get(self, name):
        return json.loads(self("show", name, "--json"))


@pytest.fixture
def cli(served, tmp_path):
    return Cli(served.url, tmp_path)


@pytest.mark.parametrize("text", [YAML, JSON, CSV], ids=["yaml", "json", "csv"])
@pytest.mark.parametrize("saved_as", ["utf-8", "utf-16"])
def test_each_format_gives_the_same_campaigns(cli, text, saved_as):
    assert cli.apply(text, saved_as=saved_as).endswith("2 created, 0 changed, 0 unchanged\n")
    assert SETTINGS.items() <= cli.get("@-2").items()
    assert cli.apply(text) == "0 created, 0 changed, 2 unchanged\n"


def test_only_the_named_fields_change_and_spend_is_kept(cli):
    cli.apply(YAML)
    win = {"campaign_id": f"{cli.prefix}-1", "auction_id": "a", "won": True, "price_cpm": 2}
    httpx.post(f"{cli.url}/v1/spend", json=win)
    edit = "id,daily_budget,name,Remarks\n@-1,99,,cut in May\n"
    assert cli.apply(edit, "--dry-run").startswith("change @-1: daily_budget=99\nDry run")
    assert cli.get("@-1")["daily_budget"] == 1234.5
    cli.apply(edit)
    cli.apply("{id: @-1, end: null}")
    view = cli.get("@-1")
    assert (SETTINGS | {"daily_budget": 99, "end": None}).items() <= view.items()
    assert view["total"]["spent"] == 0.002
    with pytest.raises(InputError, match="money is spent or held in EUR"):
        cli.apply("id,currency\n@-1,USD")


GOOD = "- {id: @-1, daily_budget: 5}\n"
BAD = {
    r"line 2 \(.*-2\): daily_budget: Input should be greater": GOOD
    + "- {id: @-2, daily_budget: -1}",
    "daily_budget: Input should be a finite": GOOD + "- {id: @-2, daily_budget: NaN}",
    "end: should be after start": GOOD + "- {id: @-2, daily_budget: 1, end: 2020-01-01 00:00}",
    "timezone: should be an IANA": GOOD + "- {id: @-2, daily_budget: 1, timezone: Mars}",
    "account: no account 'none'": GOOD + "- {id: @-2, daily_budget: 1, account: none}",
    "line 2: 'daily_buget' is not a field": GOOD + "- {id: @-2, daily_buget: 1}",
    "line 2: a key is repeated": GOOD + "- {id: @-2, daily_budget: 1, daily_budget: 2}",
    "is also on line 1": GOOD + GOOD,
    "line 2: id is missing": GOOD + "- {daily_budget: 1}",
    "line 2: id '../x' should be": GOOD + "- {id: ../x, daily_budget: 1}",
    "line 2: expected": GOOD + "- {id: [}",
    "whether that day is included": GOOD + "- {id: @-2, daily_budget: 1, end: 2099-01-31}",
    "set date_order": "id,daily_budget,start\n@-1,5,03/04/2099",
    "skip or repeat": "id,daily_budget,timezone,start\n@-1,5,Europe/Vienna,2030-10-27 02:30",
    "set decimal_mark": "id;daily_budget\n@-1;1.500",
    "is in € but the currency is USD": "id,daily_budget\n@-1,€5",
    "line 2 has 3 cells": "id,daily_budget\n@-1,1,500",
    "line 3 looks like a row of totals": "id,daily_budget\n@-1,5\nTotal,5",
    "line 1: a campaign stands above": "@-2,5\nid,daily_budget\n@-1,5",
    "CSV with a column named id": "campaign,daily_budget\n@-1,5",
    "status 'Archived' should be active or paused": "id,daily_budget,status\n@-1,5,Archived",
    "'Total' is not a field": "id,daily_budget,Total\n@-1,5,100",
    "'total' is not a field": GOOD + "- {id: @-2, daily_budget: 1, total: 100}",
    "currency: should be": "id,daily_budget,currency\n@-1,5,Euro",
    "account: should be up to 128": "id,daily_budget,account\n@-1,5,a b",
    "dayparts.0.end: should be a time of day": "id,daily_budget,dayparts\n@-1,5,09:00-25:00",
    "no campaigns": "",
    "nested too deeply": "- " * 2000,
    "larger than the limit": GOOD + "#" * 2**21,
    "more than the limit of 500,000 values": "- id: &0 [x]\n"
    + "".join(f"  k{n}: &{n + 1} [{f'*{n},' * 10}]\n" for n in range(9)),
}


@pytest.mark.parametrize("message", BAD)
def test_a_file_with_one_fault_changes_nothing(cli, message):
    with pytest.raises(InputError, match=message) as caught:
        cli.apply(BAD[message])
    assert "^" not in str(caught.value)  # as a regular expression would have
    assert httpx.get(f"{cli.url}/v1/campaigns/{cli.prefix}-1").status_code == 404


def test_options_settle_what_is_ambiguous(cli):
    text = "id;name;daily_budget;start\n@-1;Весна;1.500;03/04/2099"
    with pytest.raises(InputError, match="line 2 is not utf-8; set --encoding"):
        cli.apply(text, saved_as="cp1251")
    options = "--encoding", "cp1251", "--decimal-mark", "comma", "--date-order", "dmy"
    cli.apply(text, *options, saved_as="cp1251")
    expected = {"name": "Весна", "daily_budget": 1500, "start": "2099-04-03T00:00:00Z"}
    assert expected.items() <= cli.get("@-1").items()


def test_a_name_stays_text_in_the_terminal(cli):
    applied = cli.apply(r'{"id": "@-1", "daily_budget": 5, "name": "\u001b[2J[red]\nx"}')
    for output in (applied, cli("list"), cli("show", "@-1")):
        assert r"\x1b[2J[red]\nx" in output


def test_the_list_follows_pages(cli, monkeypatch):
    monkeypatch.setattr("pacer_client._managing.PAGE", 1)
    cli.apply(YAML)
    rows = [line.split()[:4] for line in cli("list").splitlines() if line.startswith("@")]
    assert [(row[0], row[2], row[3]) for row in rows] == [
        ("@-1", "1234.5", "0"),
        ("@-2", "1234.5", "0"),
    ]


def test_a_missing_campaign_or_service_is_named(cli):
    with pytest.raises(InputError, match=cli.prefix):
        cli("show", "@")
    for url in (f"http://127.0.0.1:{free_port()}", "no-scheme"):
        with pytest.raises(InputError, match="cannot reach"):
            cli("list", "--url", url)


def test_western_windows_text_is_applied_with_a_note(cli):
    output = cli.apply("id,daily_budget,name\n@-1,5,Größe – Café", saved_as="cp1252")
    assert "read as cp1252; if 'Größe' looks wrong, set --encoding" in output
    assert cli.get("@-1")["name"] == "Größe – Café"


@pytest.mark.parametrize(("end_date", "end"), [("included", "04-01"), ("excluded", "03-31")])
def test_an_operations_sheet_needs_to_be_told_about_its_end_date(cli, end_date, end):
    text = "Campaign ID,Campaign name,Daily budget,Start date,End date,Status,Time zone\n"
    text += "@-1,Spring,5,2099-03-01,2099-03-31,Paused,Asia/Tokyo\n"
    text += "@-2,,5,,2099-03-31 12:00,Active,\n"
    with pytest.raises(InputError, match="set --end-date"):
        cli.apply(text)
    cli.apply(text, "--end-date", end_date)
    first, second = cli.get("@-1"), cli.get("@-2")
    assert (first["end"], first["paused"]) == (f"2099-{end}T00:00:00+09:00", True)
    assert (second["end"], second["paused"]) == ("2099-03-31T12:00:00Z", False)


def apply_workbook(cli, *args, **sheets):
    with xlsxwriter.Workbook(cli.file, {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at + 1, 1, row)
                if "=1/0" in row:
                    sheet.write_formula(at + 1, row.index("=1/0") + 1, "=1/0", None, "#DIV/0!")
    return cli("apply", str(cli.file), *args)


def test_a_workbook_is_applied_with_its_typed_cells(cli):
    plan = [
        ["Spring plan"],
        ["ID", "Name", "Daily budget", "End", "Paused"],
        [f"{cli.prefix}-1", 2026, 1.125, date(2099, 3, 4), True],
        [],
        [f"{cli.prefix}-2", "NA", "2,5", datetime.fromisoformat("2099-03-04 18:00")],
    ]
    with pytest.raises(InputError, match=r"line 4: end .* set --end-date"):
        apply_workbook(cli, cover=[["Hello"]], blank=[], plan=plan)
    with pytest.raises(InputError, match="set --sheet"):
        apply_workbook(cli, old=plan, plan=plan)
    apply_workbook(cli, "--sheet", "plan", "--end-date", "included", old=plan[:2], plan=plan)
    fields = ("name", "daily_budget", "end", "paused")
    assert [[cli.get(name)[field] for field in fields] for name in ("@-1", "@-2")] == [
        ["2026", 1.125, "2099-03-05T00:00:00Z", True],
        ["NA", 2.5, "2099-03-04T18:00:00Z", False],
    ]
    with pytest.raises(InputError, match="daily_budget '#DIV/0! in cell C3'"):
        apply_workbook(cli, plan=[["id", "daily_budget"], [f"{cli.prefix}-1", "=1/0"]])


NAMES = ["=1+1", "'+x", " -2", "a\x1b[2J\nb\u202e", 'Café, "x"; 🙂', "null"]


def exported(cli, form):
    """This test's own campaigns, as `list` prints them."""
    output = cli("list", f"--{form}")
    if form == "csv":
        header, *rows = output.splitlines(keepends=True)
        return header + "".join(row for row in rows if row.startswith("@"))
    listing = json.loads(output)
    ours = [view for view in listing["campaigns"] if view["id"].startswith("@")]
    return json.dumps(listing | {"campaigns": ours})


@pytest.mark.parametrize("form", ["json", "csv"])
def test_what_list_prints_can_be_applied_again(cli, form):
    odd = {"daily_budget": 1.125, "policy": "mirror_descent", "weekly_budget": 7}
    odd |= {"objective": "value", "target_roas": 2.5}
    odd["dayparts"] = [{"days": ["sat", "sun", "mon", "wed"], "start": "22:00", "end": "02:00"}]
    campaigns = [SETTINGS | odd | {"id": f"@-{n}", "name": name} for n, name in enumerate(NAMES)]
    cli.apply(json.dumps(campaigns))
    text = exported(cli, form)
    assert cli.apply(text) == f"0 created, 0 changed, {len(NAMES)} unchanged\n"
    assert cli.apply(cli("show", "@-0", "--json")) == "0 created, 0 changed, 1 unchanged\n"

    cli.apply(text.replace("@-", "@-copy"))
    for n in (0, 1, 4, 5):
        original, copy = cli.get(f"@-{n}"), cli.get(f"@-copy{n}")
        assert all(original[name] == copy[name] for name in [*SETTINGS, *odd])
        assert len({datetime.fromisoformat(view["start"]) for view in (original, copy)}) == 1


def test_names_stay_text_in_the_csv(cli):
    campaigns = [{"id": f"@-{n}", "name": name, "daily_budget": 5} for n, name in enumerate(NAMES)]
    cli.apply(json.dumps(campaigns))
    names = [row["name"] for row in csv.DictReader(io.StringIO(exported(cli, "csv")))]
    assert names == ["'=1+1", "''+x", "' -2", r"a\x1b[2J\nb\u202e", *NAMES[4:]]


def test_paused_decides_and_a_status_that_disagrees_is_pointed_out(cli):
    output = cli.apply("id,daily_budget,paused,status\n@-1,5,false,paused")
    assert "status 'paused' is ignored" in output
    assert cli.get("@-1")["paused"] is False


def test_the_list_rounds_amounts(cli):
    cli.apply("[{id: @-1, daily_budget: 104.838095616}, {id: @-2, daily_budget: 0.0021349}]")
    budgets = [line.split()[2] for line in cli("list").splitlines() if line.startswith("@")]
    assert budgets == ["104.84", "0.00213"]
