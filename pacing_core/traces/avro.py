"""Traces in Avro. A "line" is a row, counted from 1.

Polars and fastavro would decompress a block of any size, so the blocks are unpacked here, within
the limits.
"""

import bz2
import io
import json
import lzma
import zlib
from collections.abc import Iterator
from typing import IO, Any

import cramjam
import fastavro
import polars as pl
from fastavro.schema import SchemaParseException

from pacing_core.errors import InputError
from pacing_core.traces.avro_rows import HEADER, SYNC_BYTES, Block, RowDecoder
from pacing_core.traces.avro_schema import FileSchema
from pacing_core.traces.header import HeaderSearch
from pacing_core.traces.table import BATCH_ROWS, check_row_count, shown
from pacing_core.traces.unpack import (
    ANY_EXPANSION_BYTES,
    ANY_ZSTD_WINDOW,
    DAMAGE,
    SizeLimit,
    check_growth,
    zstd,
)

MAX_BLOCK_BYTES = ANY_EXPANSION_BYTES
_MAX_HEADER_BYTES = 2**22
_GROUP_BYTES = 2**23
_CHECKSUM_BYTES = 4
_DECOMPRESSORS: dict[str, Any] = {
    "deflate": lambda: zlib.decompressobj(-zlib.MAX_WBITS),
    "bzip2": bz2.BZ2Decompressor,
    "xz": lzma.LZMADecompressor,
    "zstandard": lambda: zstd.ZstdDecompressor(options=ANY_ZSTD_WINDOW),
}
_AVRO_DAMAGE = (
    *DAMAGE,
    *(ValueError, LookupError, TypeError, AttributeError, SchemaParseException),  # in the schema
    *(ArithmeticError, MemoryError),  # in a cell, or in the length that one claims
    cramjam.DecompressionError,
)


def avro_batches(file: IO[bytes], search: HeaderSearch, limit: SizeLimit) -> Iterator[pl.DataFrame]:
    try:
        yield from _batches(file, search, limit)
    except InputError:
        raise
    except _AVRO_DAMAGE:
        raise InputError("the Avro file is cut short or damaged") from None


def _batches(file: IO[bytes], search: HeaderSearch, limit: SizeLimit) -> Iterator[pl.DataFrame]:
    head = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    header: Any = fastavro.schemaless_reader(head, HEADER)
    file.seek(head.tell())
    codec = header["meta"].get("avro.codec", b"null").decode()
    if codec not in ("null", "snappy", *_DECOMPRESSORS):
        raise InputError(f"the Avro codec {shown(codec)} is unknown; use deflate")
    schema = json.loads(header["meta"]["avro.schema"], object_hook=_without_default)
    decoder, line = RowDecoder(FileSchema(schema), search), 1
    for group in _grouped(_blocks(file, codec, header["sync"], limit)):
        rows = decoder.decode(group)
        yield rows.with_row_index("line", line)
        line += rows.height


def _without_default(part: dict[str, Any]) -> dict[str, Any]:
    """No row needs one, and fastavro refuses a schema over one that older writers got wrong."""
    return {key: value for key, value in part.items() if key != "default"}


def _blocks(file: IO[bytes], codec: str, sync: bytes, limit: SizeLimit) -> Iterator[Block]:
    rows = plain_bytes = 0
    while file.read(1):
        file.seek(-1, io.SEEK_CUR)
        count, stored_bytes = _read_long(file), _read_long(file)
        _check_block_size(stored_bytes)
        content = _decompressed(file.read(max(stored_bytes, 0)), codec)
        _check_block_size(len(content))
        rows, plain_bytes = rows + count, plain_bytes + len(content)
        check_row_count(rows)
        check_growth(plain_bytes, file.tell())
        limit.add(len(content) - stored_bytes, decompressed=True)
        if not 0 <= count <= len(content) or file.read(SYNC_BYTES) != sync:
            raise ValueError("not a block")
        if count:
            yield Block(count, content)


def _decompressed(stored: bytes, codec: str) -> bytes:
    """Stops just past the limit."""
    if codec == "null":
        return stored
    if codec == "snappy":
        _check_block_size(cramjam.snappy.decompress_raw_len(stored))
        return bytes(cramjam.snappy.decompress_raw(stored[:-_CHECKSUM_BYTES]))
    return bytes(_DECOMPRESSORS[codec]().decompress(stored, MAX_BLOCK_BYTES + 1))


def _grouped(blocks: Iterator[Block]) -> Iterator[list[Block]]:
    group: list[Block] = []
    rows = size = 0
    for block in blocks:
        group.append(block)
        rows, size = rows + block.rows, size + len(block.content)
        if rows >= BATCH_ROWS or size >= _GROUP_BYTES:
            yield group
            group, rows, size = [], 0, 0
    if group:
        yield group


def _check_block_size(size: int) -> None:
    if size > MAX_BLOCK_BYTES:
        raise InputError(f"an Avro block is larger than the limit of {MAX_BLOCK_BYTES:,} bytes")


def _read_long(file: IO[bytes]) -> Any:
    return fastavro.schemaless_reader(file, "long")
