"""A column that is not used never matters, and a small file is never much work."""

import io
import random
from datetime import UTC, datetime
from decimal import Decimal

import fastavro
import pytest

from pacing_core.errors import InputError
from pacing_core.traces import avro_rows
from tests.pacing_core.traces.test_exports import AVRO_ROWS, avro_bytes, avro_file
from tests.pacing_core.traces.test_formats import ROWS

HUGE = avro_bytes(2**60, "long")


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": field, "type": kind} for field, kind in fields.items()],
    }


def array(items):
    return {"type": "array", "items": items}


def fixed(size, **more):
    return {"type": "fixed", "name": "Fixed", "size": size, **more}


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


def written(schema, rows, codec="null"):
    fastavro.writer(file := io.BytesIO(), schema, rows, codec, sync_interval=1)
    return file.getvalue()


def doubling(levels):
    """A record with 2^levels empty ones inside."""
    schema = record("R0")
    for level in range(1, levels):
        schema = record(f"R{level}", a=schema, b=f"R{level - 1}")
    return schema


NODE = record("Node", left=["null", "Node"], right=["null", "Node"])
UNUSED = {  # a type, and a value's bytes
    "wide decimal": (logical("bytes", "decimal", precision=77, scale=38), avro_bytes(b"\x7f" * 32)),
    "union of three": (["null", "string", "long"], b"\4\2"),
    "union of records": ([record("A", x="int"), record("B", x="string")], b"\2\2k"),
    "union of one": (["long"], b"\0\2"),
    "huge fixed": (["null", fixed(2**34)], b"\0"),
    "empty fixed": (fixed(0), b""),
    "duration": (fixed(12, logicalType="duration"), bytes(12)),
    "no uuid": (logical("string", "uuid"), b"\2k"),
    "no date": (logical("long", "timestamp-millis"), HUGE),
    "no text": ("string", b"\2\xff"),
    "tree": (NODE, b"\2\2\0\0\0\0"),
    "named twice": (record("Pair", a=record("a.P", x="int"), b="a.P"), b"\2\4"),
    "optional enum": (["null", {"type": "enum", "name": "E", "symbols": ["a"]}], b"\2\0"),
    "optional records": (array(["null", record("A", x=array("int"))]), b"\4\0\2\2\2\0\0"),
    "map of unions": ({"type": "map", "values": ["int", "string"]}, b"\2\2k\0\2\0"),
    "array of nulls": (array("null"), b"\0"),
    "empty records": (doubling(30), b""),
    "optional empty record": (["null", record("A")], b"\2"),
    "wrong default": (
        record("A") | {"fields": [{"name": "x", "type": "int", "default": ""}]},
        b"\2",
    ),
}


@pytest.mark.parametrize("name", UNUSED)
def test_an_unused_column_does_not_matter(read, name, capfd):
    kind, value = UNUSED[name]
    assert read(avro_file([value + row for row in AVRO_ROWS], first_type=kind)) == ROWS
    assert not capfd.readouterr().err


ENDLESS = {
    "nulls": (array("null"), HUGE + b"\0"),
    "empty records": (array(record("A")), HUGE + b"\0"),
    "fixeds": (array(fixed(1)), HUGE),
    "doubles": (array("double"), HUGE),
    "one fixed": (fixed(2**34), b""),
    "a string": (["null", "string", "long"], b"\2" + HUGE),
    "nesting": (NODE, b"\2" * 10**6),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_a_value_that_claims_more_than_the_file_has_is_refused(refusal, name):
    kind, value = ENDLESS[name]
    assert "damaged" in refusal(avro_file([value + AVRO_ROWS[0]], first_type=kind))


@pytest.mark.parametrize("unused", ["long", ["null", "string", "long"]], ids=["plain", "odd"])
@pytest.mark.parametrize(
    ("time", "amount", "number"),
    [
        (logical("long", "timestamp-micros"), "double", float),
        (logical("long", "timestamp-millis"), ["null", "float"], float),
        (logical("long", "local-timestamp-micros"), ["string", "double"], float),
        (
            ["null", logical("long", "timestamp-micros")],
            logical("bytes", "decimal", precision=77, scale=38),
            Decimal,
        ),
    ],
)
def test_both_decoders_read_the_types_that_warehouses_write(read, unused, time, amount, number):
    rows = [
        {"x": 1, "timestamp": datetime.fromtimestamp(at_s, UTC)}
        | {"value": number(str(value)), "price": number(price), "bid": {"id": 7}}
        for at_s, value, price in ROWS
    ]
    bid = record("Bid", id="int")
    schema = record("Row", x=unused, timestamp=time, value=amount, price=amount, bid=bid)
    assert read(written(schema, rows, "snappy")) == ROWS


def test_nested_columns_of_the_usual_types_take_the_fast_way(read, monkeypatch):
    monkeypatch.delattr(avro_rows.RowDecoder, "_with_fastavro")
    kind = ["null", record("A", x=array("string"), y={"type": "map", "values": "long"})]
    assert read(avro_file([b"\2\2\2k\0\0" + row for row in AVRO_ROWS], first_type=kind)) == ROWS


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        (array("double"), [1.0], "the value column holds List"),
        ("null", None, "line 1: value is missing"),
        ({"type": "enum", "name": "E", "symbols": ["low"]}, "low", "value 'low' is not a number"),
    ],
)
def test_a_needed_column_of_another_type_is_named(refusal, kind, value, message):
    schema = record("Row", timestamp="long", value=kind, price="double")
    assert message in refusal(written(schema, [{"timestamp": 2**31, "value": value, "price": 1}]))


def test_a_changed_byte_gives_a_refusal_or_a_trace_but_no_other_error(read):
    kind, value = UNUSED["map of unions"]
    whole, rng = avro_file([value + row for row in AVRO_ROWS], first_type=kind), random.Random(1)
    refused = 0
    for at in range(4, len(whole)):
        try:
            read(whole[:at] + rng.randbytes(1) + whole[at + 1 :])
        except InputError:
            refused += 1
    assert refused > len(whole) / 2
