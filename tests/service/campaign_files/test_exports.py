"""Files as other systems and spreadsheets write them."""

import io
from datetime import datetime

import pytest
import xlsxwriter

from pacing_core.errors import InputError
from service.campaign_files.entries import FileOptions
from service.campaign_files.reader import read_campaigns


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def read(tmp_path, warnings):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        entries = read_campaigns(tmp_path / "file", FileOptions(**options), warnings.append)
        return [entry.fields for entry in entries]

    return read


def workbook(*rows, style=None):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row, book.add_format(style))
    return file.getvalue()


@pytest.mark.parametrize("delimiter", "^~\x01þ :")
def test_any_character_may_be_the_delimiter(read, delimiter):
    text = "id,daily_budget\na,5\n".replace(",", delimiter)
    assert read("Plan for May\n" + text) == [{"id": "a", "daily_budget": 5}]


@pytest.mark.parametrize(
    "text",
    [
        "# id, budget\n- id: a\n",
        "name: x\nid: a\n",
        "---\n- {id: a}",
        "lost: []\ncampaigns:\n- id: a",
    ],
)
def test_yaml_is_not_taken_for_a_table(read, text):
    assert read(text)[0]["id"] == "a"


@pytest.mark.parametrize(
    "content",
    [
        "ID,Start Date,End Date,State\n7,20400102,20400229,enabled",
        "ID,Start Date,End Date,State\n7,20400102 00:00,20400301T000000,enabled",
        workbook(["ID", "Start Date", "End Date", "State"], [7, 20400102, 20400229, "enabled"]),
    ],
    ids=["dates", "times", "xlsx"],
)
def test_dates_may_be_written_without_separators(read, content):
    start, end = map(datetime.fromisoformat, ("2040-01-02", "2040-03-01"))
    expected = {"id": "7", "start": start, "end": end, "paused": False}
    assert read(content, end_date="included") == [expected]


@pytest.mark.parametrize("budget", ["daily_budget", "monthly_budget", "total_budget"])
def test_a_budget_of_zero_is_pointed_out_once(read, warnings, budget):
    read(f"id,weekly_budget,{budget}\na,9,1\nb,9,0.00\nc,9,0")
    [warning] = warnings
    assert f"line 3 and 1 more: {budget} is 0" in warning and "leave its cell empty" in warning


def test_a_wallet_may_start_empty(read, warnings):
    read("accounts: [{id: a, total_budget: 0}]")
    assert not warnings


EXPORT = """\
Campaign ID\tCampaign Objective\tCampaign Billing\tCampaign Daily Budget\tAd Set ID\tReach
cg:1\tOutcome Sales\tClick\t15\tc:1\t#N/A
cg:1\tOutcome Sales\tClick\t15\tc:2\t7
"""
FOREIGN = "'Campaign Objective', 'Ad Set ID', 'Reach'"


def test_a_whole_exports_unknown_columns_are_named_and_can_be_skipped(read, warnings):
    with pytest.raises(InputError, match=f"{FOREIGN} are not fields.*--ignore-unknown-columns"):
        read(EXPORT.encode("utf-16"))
    expected = {"id": "cg:1", "billing": "click", "daily_budget": 15}
    assert read(EXPORT, ignore_unknown_columns=True) == [expected]
    assert warnings == [f"these unknown columns are skipped: {FOREIGN}"]
    with pytest.raises(InputError, match="is also on line 2"):
        read(EXPORT.replace("15\tc:2", "16\tc:2"), ignore_unknown_columns=True)


def test_skipping_covers_keys_and_spares_a_setting_under_its_own_name(read, warnings):
    assert read("- {id: a, owner: b, tags: [c]}", ignore_unknown_columns=True) == [{"id": "a"}]
    assert warnings == ["these unknown columns are skipped: 'owner', 'tags'"]
    assert read("id,policy,x\na,magic,", ignore_unknown_columns=True)[0]["policy"] == "magic"


@pytest.mark.parametrize(
    "text",
    [
        "Campaign\tBudget\tEnd Date\tSchedule\nKettles\t25\t[]\t(Monday[09:00-17:00])\n",
        "Report: May\nName,Budget\nKettles: steel,25\n",
        "a,b\n1,2\n",
    ],
)
def test_a_table_with_no_id_is_called_one(read, text):
    with pytest.raises(InputError, match=r"^the table has no id column"):
        read(text)


@pytest.mark.parametrize("column", ["id", "account"])
def test_an_id_that_a_spreadsheet_has_rounded_is_refused(read, column):
    header = [column, "account" if column == "id" else "id"]
    rounded = [f"{','.join(header)}\n{text},a" for text in ("1.202E+17", "1.202E17", "1E+17")]
    for content in (*rounded, *(workbook(header, [n, "a"]) for n in (1.202e17, 10**15, 1e25))):
        with pytest.raises(InputError, match=f"line 2: {column} .* a spreadsheet has rounded"):
            read(content)
    for whole in (311122233344457, "120200000000000011"):
        assert read(workbook(header, [whole, "a"]))[0][column] == str(whole)


def test_a_cell_that_shows_20_percent_is_not_a_fee_of_a_fifth_of_one(read):
    rows = ["id", "fee_percent"], ["a", 0.2]
    assert read(workbook(*rows))[0]["fee_percent"] == 0.2
    with pytest.raises(InputError, match="may be shown as 20%"):
        read(workbook(*rows, style={"num_format": "0%"}))


def test_json_after_a_stray_line_is_not_called_a_table(read):
    with pytest.raises(InputError, match="YAML or JSON"):
        read('// exported in May\n[{"id":"a"}]')
