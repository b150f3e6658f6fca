"""Files as ad servers, warehouses and log pipelines write them."""

import base64
import bz2
import gzip
import io
import json
import lzma
import zlib

import fastavro
import polars as pl
import pytest
import xlsxwriter

from pacing_core.errors import InputError
from pacing_core.traces import json_formats, table, unpack
from pacing_core.traces.options import TraceOptions
from pacing_core.traces.reader import read_trace
from pacing_core.traces.unpack import zstd
from tests.pacing_core.traces.test_formats import (
    CLEAN,
    FIRST,
    FRAME,
    HEADER,
    ROWS,
    SECOND,
    SHEET,
    as_parquet,
    as_xlsx,
)

NAIVE = FRAME.with_columns(pl.nth(0).dt.replace_time_zone(None))
OBJECTS = [dict(zip(FRAME.columns, row, strict=True)) for row in ROWS]
SYNC = b"0123456789abcdef"
CODECS = {
    "null": bytes,
    "deflate": lambda plain: zlib.compress(plain, wbits=-15),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstandard": zstd.compress,
}


def with_long_window(plain):
    """In a pipe the size is not known, so the window stays as large as was asked."""
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    return packer.compress(plain) + packer.flush()


def parquet_in_an_offset():
    """As pandas writes times that were parsed with one. Polars will not, so its zone is swapped."""
    content = as_parquet(FRAME.with_columns(pl.nth(0).dt.convert_time_zone("Israel")))
    schema = pl.read_parquet_metadata(io.BytesIO(content))["ARROW:schema"].encode()
    assert schema in content
    swapped = base64.b64decode(schema).replace(b"Israel", b"+05:30")
    return content.replace(schema, base64.b64encode(swapped))


def as_avro(compression):
    NAIVE.write_avro(file := io.BytesIO(), compression=compression)
    return file.getvalue()


def avro_bytes(value, schema="bytes"):
    fastavro.schemaless_writer(file := io.BytesIO(), schema, value)
    return file.getvalue()


def avro_file(blocks, codec="null", first_type="null"):
    """One row a block. Its fields are one of `first_type`, then the trace's three as text."""
    fields = [{"name": "extra", "type": first_type}]
    fields += [{"name": name, "type": "string"} for name in FRAME.columns]
    schema = json.dumps({"type": "record", "name": "Log", "fields": fields})
    entries = [text.encode() for text in ("avro.schema", schema, "avro.codec", codec)]
    head = b"Obj\x01\x04" + b"".join(map(avro_bytes, entries)) + b"\0" + SYNC
    return head + b"".join(b"\x02" + avro_bytes(block) + SYNC for block in blocks)


AVRO_ROWS = [b"".join(avro_bytes(str(cell).encode()) for cell in row) for row in ROWS]
NESTED = {
    "type": "record",
    "name": "Extra",
    "fields": [
        {"name": "a", "type": {"type": "enum", "name": "ad.Size", "symbols": ["S", "L"]}},
        {"name": "b", "type": {"type": "map", "values": "ad.Size"}},
    ],
}
EXPORTS = {
    "zstd": zstd.compress((HEADER + FIRST).encode()) + zstd.compress(SECOND.encode()),
    "zstd after a skipped frame": b"\x50\x2a\x4d\x18\1\0\0\0x" + zstd.compress(CLEAN.encode()),
    "zstd with a long window": with_long_window(CLEAN.encode()),
    **{f"avro by polars, {name}": as_avro(name) for name in ("uncompressed", "snappy", "deflate")},
    **{f"avro, {name}": avro_file(map(pack, AVRO_ROWS), name) for name, pack in CODECS.items()},
    "avro with a map": avro_file([b"\2\2\2k\0\0" + row for row in AVRO_ROWS], first_type=NESTED),
    "parquet in an offset": parquet_in_an_offset(),
    "json array": json.dumps(OBJECTS),
    "json array, indented": ("\n" + json.dumps(OBJECTS, indent=2) + "\n").encode("utf-16"),
    "json array in gzip": gzip.compress(json.dumps(OBJECTS).encode()),
    "dashed times": CLEAN.replace("T", "-").replace("Z", ""),
    "zone names": CLEAN.replace("T10:00:00Z", " 05:00:00.000 America/New_York").replace(
        "T10:00:01.5Z", "T15:30:01.5[Asia/Kolkata]"
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_like_the_clean_file(read, name):
    assert read(EXPORTS[name]) == ROWS


BROKEN = {
    "compressed file is cut short": EXPORTS["zstd"][:-3],
    "compressed twice": gzip.compress(EXPORTS["zstd"]),
    "grows over 200 times": zstd.compress(b"\n" * 2**27),
    "Avro file is cut short": as_avro("snappy")[:-20],
    "Avro codec 'lz4' is unknown": avro_file([], "lz4"),
    "Avro block is larger": avro_file([zstd.compress(bytes(2**27))], "zstandard"),
    "block is larger than the limit": avro_file([b"\xff\xff\xff\xff\x0f"], "snappy"),
    "it has no auctions": "[ ]",
    "item 2 of the JSON array is not a whole object": json.dumps(OBJECTS)[:-9],
    "cut short or lacks a comma after item 2": json.dumps(OBJECTS)[:-1],
    "text follows the JSON array": json.dumps(OBJECTS) * 2,
    "item 1 of the JSON array": '[{"a":' + "[" * 10**5,
    "item 2 of the JSON array is not": json.dumps([OBJECTS[0], OBJECTS[1] | {"price": "\ud800"}]),
    "item 2: price 'x'": json.dumps([OBJECTS[0], OBJECTS[1] | {"price": "x", "name": "🙂"}]),
    "no row has a price": '{"timestamp": 1772445600, "value": 2, "bid": 1, "cost": 1}',
    "is not a time": HEADER + "2026-03-02 10:00:00 Europe/Atlantis,1,1",
    "does not exist in Europe/London": HEADER + "2026-03-29 01:30:00 Europe/London,1,1",
    "line 2: value '#REF!' is a spreadsheet's error": HEADER + "1772445600,#REF!,1",
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_export_is_refused_with_its_cause(refusal, message):
    assert message in refusal(BROKEN[message])


def test_avro_has_the_limits_of_other_files(refusal, monkeypatch):
    swelling = avro_file([zstd.compress(AVRO_ROWS[0] + bytes(2**22))] * 20, "zstandard")
    assert "grows over 200 times" in refusal(swelling)
    monkeypatch.setattr(unpack, "MAX_TRACE_BYTES", 100_000)
    assert "once decompressed" in refusal(swelling)


def test_a_long_json_array_loses_nothing_between_reads(read, monkeypatch):
    monkeypatch.setattr(json_formats, "MAX_LINE_CHARS", 100)
    objects = [{"timestamp": 1772445600 + n, "value": n, "price": 1} for n in range(500)]
    text = json.dumps(objects, indent=1).replace("},", "}" + " " * 2000 + ",", 3)
    assert read(text) == [tuple(row.values()) for row in objects]


def test_a_named_zone_beats_the_option_and_its_repeated_hour_follows_the_rows(read):
    rows = [f"2026-10-25 {clock} Europe/London,1,1\n" for clock in ("01:10", "01:50", "01:10")]
    times = [row[0] for row in read(HEADER + "".join(rows), timezone="Asia/Tokyo")]
    assert times == [1792887000, 1792889400, 1792890600]


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A"])
def test_an_error_cell_is_named_and_never_taken_for_a_lost_auction(refusal, error):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["timestamp", "value", "bid", "price", "ignored"])
        for row in (1, 2):
            sheet.write_row(row, 0, [1772445600, 4, 2, 1])
            sheet.write_formula(row, 4, "=1/0", None, error)
        sheet.write_formula("D3", "=1/0", None, error)
    assert refusal(file.getvalue()).startswith(f"line 3: price '{error} in cell D3' is a spread")


NUMBERED = {"timestamp_column": "2", "value_column": "3", "price_column": "4"}
RAW = "".join(f"a;b\t{time}\t{value}\t{price}\t11,12,13,14,15\n" for time, value, price in ROWS)
BY_NUMBER = {
    "no header": RAW,
    "a title and a repeated header": ("id\twhen\tworth\tcost\ttags\n" + RAW)
    .replace("15\na", "15\nid\twhen\tworth\tcost\ttags\na")
    .replace("id", "Log\n\nid", 1),
    "commas": "".join(f'"x;1;2;3;4",{time},{value},{price}\n' for time, value, price in ROWS),
    "semicolons": "x;1772445600;2,13;0\nx;1772445601,5;1234,5;7\n",
    "numbers that are names": CLEAN.replace(HEADER, "2,3,4\n"),
    "parquet": as_parquet(FRAME.with_row_index()),
    "json": FRAME.with_row_index().write_ndjson(),
    "xlsx from column B": as_xlsx((0, 1), log=SHEET[1:]),
}


@pytest.mark.parametrize("name", BY_NUMBER)
def test_columns_may_be_given_by_number(read, name):
    assert read(BY_NUMBER[name], **NUMBERED) == ROWS


def test_numbers_mix_with_names_and_lose_no_row(read, load, refusal):
    assert read(CLEAN.replace("price", "cost"), price_column="3") == ROWS
    own_bids = "x,1772445600,4,,2\nx,1772445601,4,1,2\n"
    assert load(own_bids, **NUMBERED, bid_column="5").outbid.tolist() == [True, False]
    assert "its number from 1" in refusal(RAW)
    assert "line 1: value 'x'" in refusal(RAW.replace("2.13", "x"), **NUMBERED)
    assert "no row has a time in column 2" in refusal(RAW, **NUMBERED | {"price_column": "9"})
    assert "three different columns" in refusal(CLEAN, price_column="2")


@pytest.mark.parametrize("seconds", [[0, 90_000], [40_000, 50_000], [40_000.5, 50_000]])
def test_times_from_zero_need_their_unit(read, refusal, seconds):
    text = HEADER + "".join(f"{at},1,1\n" for at in seconds)
    assert "time_unit (--time-unit)" in refusal(text)
    monday_in_tokyo = 1704034800
    rows = read(text, time_unit="seconds", timezone="Asia/Tokyo")
    assert [row[0] - monday_in_tokyo for row in rows] == seconds


def test_unix_times_stay_as_they_are_with_a_unit(read):
    assert read(HEADER + "1772445600000,2.13,0", time_unit="milliseconds") == ROWS[:1]


@pytest.fixture
def folder(tmp_path):
    def folder(**files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path

    return folder


def test_parts_are_read_as_one_trace(folder):
    parts = {"day=2/a": as_parquet(FRAME[1:]), "day=3/b": HEADER + FIRST, "c": "", "d": HEADER}
    root = folder(**parts, **{"_SUCCESS": "{}", ".b.crc": "x", "q.csv.metadata": "x"})
    for source in (root, [root / "day=3", root / "day=2/a"]):
        assert read_trace(source).time_s.tolist() == [row[0] for row in ROWS]
    with pytest.raises(InputError, match="is given twice"):
        read_trace([root, root / "d"])


def test_one_part_settles_the_notation_of_another(folder):
    root = folder(a=HEADER + "03/04/2026 10:00,1,1", b=HEADER + "13/04/2026 10:00,1,1")
    first, second = read_trace(root).time_s
    assert second - first == 10 * 86_400


@pytest.mark.parametrize(
    "row", ["1772445600,x,1", "1772445600,,1", '1772445600,"1,234",1', "2026-03-29 02:30,1,1"]
)
def test_a_fault_names_its_part(folder, row):
    root = folder(a=HEADER + "1772445600,1,1", b=HEADER + row)
    with pytest.raises(InputError) as caught:
        read_trace(root, TraceOptions(timezone="Europe/Vienna"))
    assert str(caught.value).startswith(f"{root / 'b'}: line 2: ")


def test_the_limits_cover_all_parts_together(folder, monkeypatch):
    root = folder(a=CLEAN, b=gzip.compress(CLEAN.encode()))
    monkeypatch.setattr(unpack, "MAX_TRACE_BYTES", 2 * len(CLEAN) - 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_trace(root)
    monkeypatch.undo()
    monkeypatch.setattr(table, "MAX_TRACE_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read_trace(root)
