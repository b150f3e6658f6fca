"""Decodes the rows of an Avro file: with polars where it can, or else with fastavro.

Polars is about ten times as fast, but knows fewer types.
"""

import io
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import fastavro
import polars as pl

from pacing_core.traces.avro_schema import FileSchema, array_of, record_of
from pacing_core.traces.header import HeaderSearch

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


class Block(NamedTuple):
    """Some rows, decompressed."""

    rows: int
    content: bytes


class RowDecoder:
    """Gives the trace's columns of one file's blocks."""

    def __init__(self, schema: FileSchema, search: HeaderSearch) -> None:
        positions = search.positions([field["name"] for field in schema.fields])
        columns = {at: column for column, at in positions.items()}
        fields = []
        self._stand_ins = {}  # `tidy` refuses a list or a null, if it needs that column
        for at, field in enumerate(schema.fields):
            is_read = at in columns and not schema.is_nested(field["type"])
            restated = schema.restate(field["type"], 0, is_read)
            fields.append({"name": columns[at] if is_read else f"unused{at}", "type": restated})
            if at in columns and (not is_read or restated == "null"):
                self._stand_ins[columns[at]] = pl.lit(None if is_read else [])
        self._row = record_of("Row", fields)
        self._fields_read = [field for field in self._row["fields"] if field["name"] in positions]
        self._suits_polars = schema.suits_polars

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
        wanted = array_of(record_of("Row", self._fields_read))
        rows: Any = fastavro.schemaless_reader(file, array_of(self._row), wanted)
        if file.tell() != len(array):
            raise ValueError("the blocks hold more than their rows")
        return pl.DataFrame([_column(field, rows) for field in self._fields_read])


class _FailsAtEnd(io.BytesIO):
    """fastavro does not notice the end of a file while it skips, and would skip for ever."""

    def readinto(self, buffer: Any) -> int:
        if size := super().readinto(buffer):
            return size
        raise EOFError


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
