"""Traces in Avro. A "line" is a row, counted from 1.

Polars decodes the rows. It would decompress a block of any size, so it is handed a few blocks at
a time, already unpacked within the limits.
"""

import bz2
import io
import json
import lzma
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.header import HeaderSearch
from pacing_core.traces.table import BATCH_ROWS, check_row_count, columns_at, shown
from pacing_core.traces.unpack import ANY_EXPANSION_BYTES, DAMAGE, SizeLimit, check_growth, zstd

AVRO_MAGIC = b"Obj\x01"
MAX_BLOCK_BYTES = ANY_EXPANSION_BYTES
MAX_SCHEMA_TYPES = 10_000
_GROUP_BYTES = 2**23
_SYNC_BYTES = 16
# Polars fails on enums that are optional or nested. As a date, one cannot pass for an amount.
_ENUM = {"type": "int", "logicalType": "date"}
_DECOMPRESSORS: dict[bytes, Any] = {
    b"deflate": lambda: zlib.decompressobj(-zlib.MAX_WBITS),
    b"bzip2": bz2.BZ2Decompressor,
    b"xz": lzma.LZMADecompressor,
    b"zstandard": zstd.ZstdDecompressor,
}


class _Block(NamedTuple):
    """Rows as polars takes them: plain, or in snappy, which states its size."""

    rows: int
    content: bytes
    plain_bytes: int


def avro_batches(file: IO[bytes], search: HeaderSearch, limit: SizeLimit) -> Iterator[pl.DataFrame]:
    try:
        yield from _batches(file, search, limit)
    except InputError:
        raise
    except (
        *DAMAGE,
        *(ValueError, LookupError, TypeError),  # from a malformed schema
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
    ):
        raise InputError("the Avro file is cut short or damaged") from None


def _batches(file: IO[bytes], search: HeaderSearch, limit: SizeLimit) -> Iterator[pl.DataFrame]:
    metadata = _read_metadata(file)
    sync, codec = file.read(_SYNC_BYTES), metadata.get(b"avro.codec", b"null")
    if codec not in (b"null", b"snappy", *_DECOMPRESSORS):
        raise InputError(f"the Avro codec {shown(codec.decode())} is unknown; use deflate")
    schema = _SimpleSchema().of(json.loads(metadata[b"avro.schema"]))
    positions = search.positions([field["name"] for field in schema["fields"]])
    entries = [b"avro.schema", json.dumps(schema).encode()]
    entries += [b"avro.codec", codec if codec == b"snappy" else b"null"]
    head = AVRO_MAGIC + _long(2) + b"".join(map(_sized, entries)) + _long(0) + sync

    line = 1
    for group in _grouped(_blocks(file, codec, sync, limit)):
        body = b"".join(_long(block.rows) + _sized(block.content) + sync for block in group)
        rows = pl.read_avro(io.BytesIO(head + body)).select(columns_at(positions))
        yield rows.with_row_index("line", line)
        line += rows.height


def _read_metadata(file: IO[bytes]) -> dict[bytes, bytes]:
    file.seek(len(AVRO_MAGIC))
    metadata = {}
    while count := _read_long(file):
        if count < 0:  # the entries' size in bytes follows
            _read_long(file)
        for _ in range(abs(count)):
            key = _read_sized(file)
            if key in metadata or file.tell() > 2**20:
                raise ValueError("not a header")
            metadata[key] = _read_sized(file)
    return metadata


def _blocks(file: IO[bytes], codec: bytes, sync: bytes, limit: SizeLimit) -> Iterator[_Block]:
    rows = plain_bytes = 0
    while file.read(1):
        file.seek(-1, io.SEEK_CUR)
        count, content = _read_long(file), _read_sized(file)
        stored_bytes = len(content)
        if codec in _DECOMPRESSORS:
            content = _DECOMPRESSORS[codec]().decompress(content, MAX_BLOCK_BYTES + 1)
        size = _read_varint(io.BytesIO(content)) if codec == b"snappy" else len(content)
        _check_block_size(size)
        rows, plain_bytes = rows + count, plain_bytes + size
        check_row_count(rows)
        check_growth(plain_bytes, file.tell())
        limit.add(size - stored_bytes, decompressed=True)
        if not 0 <= count <= size or file.read(_SYNC_BYTES) != sync:
            raise ValueError("not a block")
        if count:
            yield _Block(count, content, size)


def _grouped(blocks: Iterator[_Block]) -> Iterator[list[_Block]]:
    group: list[_Block] = []
    rows = size = 0
    for block in blocks:
        group.append(block)
        rows, size = rows + block.rows, size + block.plain_bytes
        if rows >= BATCH_ROWS or size >= _GROUP_BYTES:
            yield group
            group, rows, size = [], 0, 0
    if group:
        yield group


class _SimpleSchema:
    """Restates a schema in the types that polars knows, with the same encoding."""

    def __init__(self) -> None:
        self._named: dict[str, Any] = {}
        self._types = 0

    def of(self, schema: Any) -> Any:
        self._types += 1
        if self._types > MAX_SCHEMA_TYPES:
            raise InputError(f"the Avro schema has more than {MAX_SCHEMA_TYPES:,} types")
        if isinstance(schema, str):
            named = self._named.get(schema.rpartition(".")[2])
            return self.of(named) if named else schema
        if isinstance(schema, list):
            if len(schema) != 2 or "null" not in schema:
                raise InputError(
                    "the Avro schema has a union that is not one type or null; "
                    "export the trace's columns alone"
                )
            return [self.of(choice) for choice in schema]
        if schema["type"] == "map":
            entry = [{"name": "key", "type": "string"}, {"name": "value", "type": schema["values"]}]
            schema = {"type": "array", "items": {"type": "record", "name": "", "fields": entry}}
        simple = dict(schema)
        if "items" in schema:
            simple["items"] = self.of(schema["items"])
        if "fields" in schema:
            simple["fields"] = [
                {"name": field["name"], "type": self.of(field["type"])}
                for field in schema["fields"]
                if field["type"] != "null"  # it takes no bytes
            ]
        if "name" in schema:
            self._named[str(schema["name"]).rpartition(".")[2]] = schema
        return _ENUM if schema["type"] == "enum" else simple


def _check_block_size(size: int) -> None:
    if size > MAX_BLOCK_BYTES:
        raise InputError(f"an Avro block is larger than the limit of {MAX_BLOCK_BYTES:,} bytes")


def _read_varint(file: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 70, 7):
        [byte] = file.read(1)
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError("not a number")


def _read_long(file: IO[bytes]) -> int:
    zigzag = _read_varint(file)
    return (zigzag >> 1) ^ -(zigzag & 1)


def _read_sized(file: IO[bytes]) -> bytes:
    size = _read_long(file)
    _check_block_size(size)
    if size < 0 or len(content := file.read(size)) < size:
        raise EOFError
    return content


def _long(count: int) -> bytes:
    zigzag, encoded = 2 * count, bytearray()
    while zigzag >= 0x80:
        encoded.append(zigzag & 0x7F | 0x80)
        zigzag >>= 7
    return bytes([*encoded, zigzag])


def _sized(content: bytes) -> bytes:
    return _long(len(content)) + content
