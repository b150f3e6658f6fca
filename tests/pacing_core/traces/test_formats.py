import bz2
import gzip
import io
import lzma
import random
import re
import zipfile

import polars as pl
import pytest
import xlsxwriter

from pacing_core.errors import InputError
from pacing_core.traces import delimited, reader, table, unpack, xlsx
from pacing_core.traces.options import MAX_TRACE_BYTES

HEADER = "timestamp,value,price\n"
FIRST, SECOND = "2026-03-02T10:00:00Z,2.13,0\n", "2026-03-02T10:00:01.5Z,1234.5,7\n"
CLEAN = HEADER + FIRST + SECOND
ROWS = [(1772445600, 2.13, 0), (1772445601.5, 1234.5, 7)]
FRAME = pl.read_csv(CLEAN.encode(), try_parse_dates=True)
SHEET = [FRAME.columns, *FRAME.with_columns(pl.nth(0).dt.replace_time_zone(None)).rows()]


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def as_parquet(frame):
    frame.write_parquet(file := io.BytesIO())
    return file.getvalue()


def as_xlsx(corner=(0, 0), settings=None, **sheets):
    settings = {"default_date_format": "dd/mm/yy hh:mm", **(settings or {})}
    with xlsxwriter.Workbook(file := io.BytesIO(), settings) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(corner[0] + at, corner[1], row)
    return file.getvalue()


def with_sheet_rows(xml):
    archive = zipfile.ZipFile(io.BytesIO(as_xlsx(log=SHEET)))
    parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    return zipped(**parts | {name: parts[name].replace(b"</sheetData>", xml + b"</sheetData>")})


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Übersicht\n" + CLEAN.replace(",7", ",7 €")).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN).replace("1234", "1,234"),
    "spaces": CLEAN.replace(",", " , ").replace("timestamp", "Time Stamp").upper(),
    "order and extras": 'id,price,"a\nb",value,timestamp\n'
    '1,0,"x\ny",2.13,1772445600\n2,7,5" wide,1234.5,1772445601.5\n',
    "title and empty rows": 'Auctions, "March\n\n' + HEADER + "\n" + FIRST + ",,\n \n" + SECOND,
    "trailing delimiter": HEADER + (FIRST + SECOND).replace("\n", ",\n"),
    "unsorted": HEADER + SECOND + FIRST,
    "joined": HEADER + FIRST + "\ufeff" + HEADER + SECOND,
    "gzip": gzip.compress((HEADER + FIRST).encode()) + gzip.compress(SECOND.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(**{"log.csv": CLEAN, "__MACOSX/._log.csv": "x"}),
    "json lines": '\n{"timestamp": 1772445600000, "value": 2.13, "price": 0, "x": {}}\n\n'
    '{"Price": "7", "Value": 1234.5, "Timestamp": "2026-03-02T10:00:01.5Z"}',
    "parquet": as_parquet(FRAME),
    "parquet in gzip": gzip.compress(as_parquet(FRAME)),
    "parquet types": as_parquet(FRAME.cast({"value": pl.Float32, "price": pl.Decimal(9, 2)})),
    "parquet text": as_parquet(pl.read_csv(CLEAN.encode(), infer_schema=False)),
    "xlsx": as_xlsx(log=SHEET),
    "xlsx from a mac": as_xlsx(settings={"date_1904": True}, log=SHEET),
    "xlsx with a cover": as_xlsx((2, 1), cover=[["Hi"]], blank=[], log=[["Log"], [], *SHEET]),
    "xlsx with text": as_xlsx(log=[*SHEET[:2], [], ["2026-03-02 10:00:01.5", "1234.5", "7"]]),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_file_reads_like_the_clean_one(read, name):
    assert read(SAVED[name]) == ROWS


BROKEN = {
    "the trace is empty": "\n\n",
    "it has no auctions": HEADER + ",,\n",
    "no column is named 'price': the header seems to be 'timestamp', 'value', 'cost'": "Log\n"
    + CLEAN.replace("price", "cost"),
    "two columns are named 'price'": "timestamp,value,price,Price\n",
    "line 1: an auction stands above the header": FIRST + HEADER + SECOND,
    "line 4 has 5 cells but the header has 3": CLEAN + "1772445600,2,13,1,5\n",
    "line 5: price is missing": CLEAN + "\n1772445600,2\n",
    "line 3: timestamp is missing": "timestamp,value,price,id\n" + FIRST + ",,,7\n",
    "line 2: a quoted cell is not closed": 'timestamp,value,price,id\n1772445600,1,1,"a\n' + FIRST,
    "line 4: value 'x'": 'timestamp,value,price,id\n1772445600,1,1,"a\nb"\n1772445600,x,1,\n',
    "line 4: timestamp 'Total'": CLEAN + "Total,1236.63,7\n",
    r"line 4: value '\x1b[2J'": CLEAN + "1772445600,\x1b[2J,1\n",
    "line 4 is longer than": CLEAN + "9" * 10**6,
    "line 2 is not a JSON object": '{"timestamp":1772445600,"value":1,"price":1}\n' + "[" * 10**4,
    "line 2: 'price' is missing": '{"timestamp":1,"value":1,"price":1}\n{"timestamp":1,"value":1}',
    "lost its line breaks": CLEAN.replace("\n", ""),
    "a form upload": f"--x\r\nContent-Disposition: form-data\r\n\r\n{CLEAN}\r\n--x--\r\n",
    "not text": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "compressed file is cut short": gzip.compress(CLEAN.encode())[:-9],
    "Parquet file is cut short": as_parquet(FRAME)[:-9],
    "the price column holds List": as_parquet(FRAME.with_columns(price=[1])),
    "line 1: price 'true'": as_parquet(FRAME.with_columns(price=True)),
    "a zip of one file": zipped(a=CLEAN, b=CLEAN),
    "the workbook is damaged": zipped(**{"xl/workbook.xml": "<"}),
    "line 7: price 'free'": as_xlsx((2, 0), log=[*SHEET, [], [SHEET[1][0], 1, "free"]]),
    "the sheets 'a', 'b' each hold a trace; set sheet": as_xlsx(a=SHEET, b=SHEET),
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_file_is_refused_with_its_cause(refusal, message):
    assert message in refusal(BROKEN[message])


def test_options_name_the_columns_the_code_page_and_the_sheet(read, refusal):
    russian = CLEAN.replace("price", "Цена").encode("cp1251")
    assert "encoding" in refusal(russian, price_column="цена")
    assert read(russian, price_column="цена", encoding="cp1251") == ROWS
    assert read(as_xlsx(a=SHEET[:2], b=SHEET), sheet="b") == ROWS
    assert "three different columns" in refusal(CLEAN, price_column="value")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*nowhere.*No such file"):
        reader.read_trace(tmp_path / "nowhere")


def test_block_boundaries_lose_no_row_and_shift_no_line(read, refusal, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 64)
    chance = random.Random(1)
    for _ in range(20):
        lines, expected = [HEADER], []
        for second in range(1772445600, 1772445630):
            lines += chance.choices(["", "\n", ",,\n", '"",""\n', " \n"], [30, 8, 4, 4, 1])
            lines += chance.choices([f"{second},2,1\n", f'{second},"2",1\n'], [4, 1])
            expected.append((second, 2, 1))
        text = "".join(lines)
        assert read(text) == expected
        assert refusal(text + "1772445600,2,x").startswith(f"line {text.count(chr(10)) + 1}: ")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as sparse:
        sparse.truncate(MAX_TRACE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        reader.read_trace(tmp_path / "huge")


def test_decompression_stops_at_the_limits(refusal, monkeypatch):
    assert "grows over 200 times" in refusal(gzip.compress(b"\n" * 2**20) * 5000)
    monkeypatch.setattr(unpack, "MAX_TRACE_BYTES", 10_000)
    assert "once decompressed" in refusal(zipped(log=HEADER + FIRST * 1000))


def test_too_many_rows_are_refused(refusal, monkeypatch):
    monkeypatch.setattr(table, "MAX_TRACE_ROWS", 1)
    assert "limit of 1 rows" in refusal(CLEAN)
    assert "limit of 1 rows" in refusal(as_parquet(FRAME))


@pytest.mark.parametrize(
    "xml",
    [
        b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
        b"<row>" + b"<c/>" * 5000 + b"<c><v>1</v></c></row>" + b"<row/>" * 5000,
    ],
    ids=["far corner", "unnumbered"],
)
def test_a_small_workbook_that_spans_a_vast_sheet_is_refused(refusal, xml):
    assert "spans more than the limit" in refusal(with_sheet_rows(xml))


def test_a_workbook_bomb_is_refused_even_if_it_understates_its_size(refusal, monkeypatch):
    monkeypatch.setattr(xlsx, "MAX_WORKBOOK_BYTES", 100_000)
    bomb = with_sheet_rows(b" " * 200_000)
    assert "once decompressed" in refusal(bomb)
    size = zipfile.ZipFile(io.BytesIO(bomb)).getinfo("xl/worksheets/sheet1.xml").file_size
    assert "damaged" in refusal(bomb.replace(size.to_bytes(4, "little"), b"\x10\0\0\0"))
