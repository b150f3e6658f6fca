import json
import uuid

import httpx
import pytest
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
    with pytest.raises(InputError, match="money is already spent or held in EUR"):
        cli.apply("id,currency\n@-1,USD")


GOOD = "- {id: @-1, daily_budget: 5}\n"
BAD = {
    r"line 2 \(.*-2\): daily_budget: Input should be greater": GOOD
    + "- {id: @-2, daily_budget: -1}",
    "daily_budget: Input should be a finite": GOOD + "- {id: @-2, daily_budget: NaN}",
    "end: should be after start": GOOD + "- {id: @-2, daily_budget: 1, end: 2020-01-01 00:00}",
    "timezone: should be an IANA": GOOD + "- {id: @-2, daily_budget: 1, timezone: Mars}",
    "there is no account 'none'": GOOD + "- {id: @-2, daily_budget: 1, account: none}",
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
    "no campaigns": "",
    "nested too deeply": "- " * 2000,
    "larger than the limit": GOOD + "#" * 2**21,
    "more than the limit of 500,000 values": "- id: &0 [x]\n"
    + "".join(f"  k{n}: &{n + 1} [{f'*{n},' * 10}]\n" for n in range(9)),
}


@pytest.mark.parametrize("message", BAD)
def test_a_file_with_one_fault_changes_nothing(cli, message):
    with pytest.raises(InputError, match=message):
        cli.apply(BAD[message])
    assert httpx.get(f"{cli.url}/v1/campaigns/{cli.prefix}-1").status_code == 404


def test_options_settle_what_is_ambiguous(cli):
    text = "id;name;daily_budget;start\n@-1;Café;1.500;03/04/2099"
    with pytest.raises(InputError, match="line 2 is not utf-8; set --encoding"):
        cli.apply(text, saved_as="cp1252")
    options = "--encoding", "cp1252", "--decimal-mark", "comma", "--date-order", "dmy"
    cli.apply(text, *options, saved_as="cp1252")
    expected = {"name": "Café", "daily_budget": 1500, "start": "2099-04-03T00:00:00Z"}
    assert expected.items() <= cli.get("@-1").items()


def test_a_name_stays_text_in_the_terminal(cli):
    applied = cli.apply(r'{"id": "@-1", "daily_budget": 5, "name": "\u001b[2J[red]\nx"}')
    for output in (applied, cli("list"), cli("show", "@-1")):
        assert r"\x1b[2J[red]\nx" in output


def test_the_list_follows_pages(cli, monkeypatch):
    monkeypatch.setattr("service.campaign_files.remote.PAGE", 1)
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
