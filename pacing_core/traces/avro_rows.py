"""Decodes the rows of an Avro file: with polars where it can, or else with fastavro.

Polars is about ten times as fast, but knows fewer types. Both get a schema that has the file's
encoding and says no more about the unused columns than is needed to get past them.
"""

import io
import json
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import fastavro
import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.header import HeaderSearch

MAX_SCHEMA_TYPES = 100_000
MAX_RECORD_DEPTH = 32  # fastavro crashes on rows that nest without end
SYNC_BYTES = 16
HEADER: Any = {
    "type": "record",
    "name": "Header",
    "fields": [
        {"name": "magic", "type": {"type": "fixed", "name": "Magic", "size": 4}},
        {"name": "meta", "type": {"type": "map", "values": "bytes"}},
        {"name": "sync", "type": {"type": "fixed", "name": "Sync", "size": SYNC_BYTES}},
    ],
}
AVRO_MAGIC = b"Obj\x01"
_SKIPPED_AS = {"string": "bytes", "enum": "int"}
_NESTED = ("record", "error", "array", "map")
_UNREADABLE: list[Any] = []  # a union of nothing


class Block(NamedTuple):
    """Some rows, decompressed."""

    rows: int
    content: bytes


class RowDecoder:
    """Gives the trace's columns of one file's blocks."""

    def __init__(self, schema: Any, search: HeaderSearch) -> None:
        self._named: dict[str, Any] = {}
        parsed: Any = fastavro.parse_schema(schema, self._named)
        fields = parsed["fields"]
        self._numbers = count()
        self._records: dict[tuple[str, int], str] = {}  # the new names, by old name and depth
        self._suits_polars = True
        positions = search.positions([field["name"] for field in fields])
        columns = {at: column for column, at in positions.items()}
        restated = []
        for at, field in enumerate(fields):
            is_read = at in columns and not self._is_nested(field["type"])
            name = columns[at] if is_read else f"unused{at}"
            restated.append({"name": name, "type": self._restate(field["type"], 0, is_read)})
        self._row = _record("Row", restated)
        self._fields_read = [field for field in self._row["fields"] if field["name"] in positions]
        # `tidy` refuses a list or a null, if it needs that column.
        self._stand_ins = {
            column: pl.lit([] if self._is_nested(fields[at]["type"]) else None)
            for column, at in positions.items()
            if not any(field["name"] == column for field in self._fields_read)
        }

    def decode(self, blocks: Sequence[Block]) -> pl.DataFrame:
        if self._suits_polars:
            with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
                return self._with_polars(blocks).with_columns(**self._stand_ins)
        return self._with_fastavro(blocks).with_columns(**self._stand_ins)

    def _with_polars(self, blocks: Sequence[Block]) -> pl.DataFrame:
        file, sync = io.BytesIO(), bytes(SYNC_BYTES)
        meta = {"avro.schema": json.dumps(self._row).encode()}
        fastavro.schemaless_writer(file, HEADER, {"magic": AVRO_MAGIC, "meta": meta, "sync": sync})
        for rows, content in blocks:
            file.writelines([_long(rows), _long(len(content)), content, sync])
        file.seek(0)
        return pl.read_avro(file, columns=[field["name"] for field in self._fields_read])

    def _with_fastavro(self, blocks: Sequence[Block]) -> pl.DataFrame:
        # An array is encoded as blocks too, and ends with an empty one.
        array = b"".join(_long(rows) + content for rows, content in blocks) + _long(0)
        file = io.BufferedReader(_FailsAtEnd(array))
        wanted = _array(_record("Row", self._fields_read))
        rows: Any = fastavro.schemaless_reader(file, _array(self._row), wanted)
        if file.tell() != len(array):
            raise ValueError("the blocks hold more than their rows")
        return pl.DataFrame([_column(field, rows) for field in self._fields_read])

    def _is_nested(self, schema: Any) -> bool:
        if isinstance(schema, list):
            return any(map(self._is_nested, schema))
        return self._definition(schema)["type"] in _NESTED

    def _definition(self, schema: Any) -> Any:
        return self._named.get(schema, {"type": schema}) if isinstance(schema, str) else schema

    def _restate(self, schema: Any, depth: int, is_read: bool = False) -> Any:
        """What takes no bytes becomes "null", so that no file is more work than it is long."""
        number = next(self._numbers)
        if number > MAX_SCHEMA_TYPES:
            raise InputError(f"the Avro schema has more than {MAX_SCHEMA_TYPES:,} types")
        if isinstance(schema, list):
            choices = [self._restate(choice, depth, is_read) for choice in schema]
            self._suits_polars &= len(choices) == 2 and choices.count("null") == 1
            return choices
        schema, name = self._definition(schema), f"Type{number}"
        match kind := schema["type"]:
            case "record" | "error":
                return self._restate_record(schema, name, depth + 1)
            case "map":
                entry = [{"name": "key", "type": "bytes"}]
                entry += [{"name": "value", "type": self._restate(schema["values"], depth)}]
                return _array(_record(name, entry))
            case "array":
                items = self._restate(schema["items"], depth)
                return _array(self._restate(_UNREADABLE, depth) if items == "null" else items)
            case "fixed" | "enum" if is_read or kind == "fixed":
                self._suits_polars = False
                kept = schema if is_read else {"type": kind, "size": schema["size"]}
                return kept | {"name": name} if schema.get("size", 1) else "null"
            case _ if is_read:
                self._suits_polars &= schema.get("logicalType") != "decimal"
                return schema if "logicalType" in schema else kind
        return _SKIPPED_AS.get(kind, kind)

    def _restate_record(self, schema: Any, name: str, depth: int) -> Any:
        if depth > MAX_RECORD_DEPTH:
            return self._restate(_UNREADABLE, depth)
        if known := self._records.get((schema["name"], depth)):
            self._suits_polars = False
            return known
        fields = [
            {"name": field["name"], "type": self._restate(field["type"], depth)}
            for field in schema["fields"]
        ]
        record = _record(name, fields)
        self._records[schema["name"], depth] = name if record["fields"] else "null"
        return record if record["fields"] else "null"


class _FailsAtEnd(io.BytesIO):
    """fastavro does not notice the end of a file while it skips, and would skip for ever."""

    def readinto(self, buffer: Any) -> int:
        if size := super().readinto(buffer):
            return size
        raise EOFError


def _record(name: str, fields: list[Any]) -> Any:
    return {"type": "record", "name": name, "fields": [f for f in fields if f["type"] != "null"]}


def _array(items: Any) -> Any:
    return {"type": "array", "items": items}


def _long(number: int) -> bytes:
    fastavro.schemaless_writer(encoded := io.BytesIO(), "long", number)
    return encoded.getvalue()


def _column(field: Any, rows: list[Any]) -> pl.Series:
    """As text, since a union may mix types. A 32-bit float stays one, so that 2.13 stays 2.13."""
    name = field["name"]
    if field["type"] in ("float", ["null", "float"], ["float", "null"]):
        return pl.Series(name, [row[name] for row in rows], pl.Float32)
    return pl.Series(
        name, [None if row[name] is None else str(row[name]) for row in rows], pl.String
    )
