"""Tells a trace file's format from its content."""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.avro import avro_batches
from pacing_core.traces.avro_rows import AVRO_MAGIC
from pacing_core.traces.delimited import csv_batches
from pacing_core.traces.header import HeaderSearch
from pacing_core.traces.json_formats import array_records, json_batches, line_records
from pacing_core.traces.options import TraceOptions
from pacing_core.traces.parquet import parquet_batches
from pacing_core.traces.text import AMONG_CELLS, AMONG_NAMES, find_header, open_trace_text
from pacing_core.traces.unpack import GZIP_MAGIC, ZIP_MAGIC, ZSTD_MAGIC, SizeLimit, starts_with

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an xls or password-protected workbook; save it as xlsx or CSV",
    GZIP_MAGIC + b"|" + ZSTD_MAGIC: "compressed twice; compress it once",
    rb"\x04\x22M\x18|\xff\x06\0\0sNaPpY|7z\xbc\xaf": "in lz4, snappy or 7z; use gzip or zstd",
    rb"(?i)--\S+\r\ncontent-disposition": "a form upload; send its raw bytes, as curl -T does",
    b".{257}ustar": "a tar archive; unpack it and give the folder, or the trace inside it",
}


class Table(NamedTuple):
    """An open file's batches of cells."""

    batches: Iterator[pl.DataFrame]
    delimiter: str | None = None
    place: str = "line"  # what a message calls a row


def open_table(
    file: IO[bytes], search: HeaderSearch, options: TraceOptions, limit: SizeLimit
) -> Table:
    for magic, advice in _UNSUPPORTED.items():
        if starts_with(file, magic):
            raise InputError(f"the file is {advice}")
    if starts_with(file, b"PAR1"):
        return Table(parquet_batches(file, search))
    if starts_with(file, AVRO_MAGIC):
        return Table(avro_batches(file, search, limit))
    if starts_with(file, ZIP_MAGIC):
        from pacing_core.traces.workbook import workbook_batches

        return Table(workbook_batches(file, search, options.sheet))

    text = open_trace_text(file, options.encoding)
    head = text.read(1024)
    text.seek(0)
    if len(head) < 1024 and not head.strip():
        return Table(iter(()))
    if re.match(r"\s*\[\s*[{\]]", head):
        return Table(json_batches(array_records(text), options, "item"), place="item")
    is_json = re.search(r'^[ \t]*\{\s*"', head, re.MULTILINE)
    if not is_json or head[: is_json.start()].strip():
        delimiters = AMONG_NAMES if search.needs_header else AMONG_CELLS
        if header := find_header(text, search.matches, delimiters):
            layout = search.layout(header.cells, header.above)
            return Table(csv_batches(text, header, layout), header.delimiter)
        if not is_json:
            raise search.failure()
        text.seek(0)  # JSON after a line that the error will name
    return Table(json_batches(line_records(text), options, "line"))
