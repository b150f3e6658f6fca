"""Traces in xlsx workbooks. A "line" is a row of the sheet."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO

import fastexcel
import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.options import TraceOptions, spelled
from pacing_core.traces.table import HEADER_WITHIN_LINES, HeaderSearch, Positions, columns_at, shown
from pacing_core.traces.unpack import CHUNK_BYTES, DAMAGE, open_archive

# A sheet is held in memory whole, empty cells included.
MAX_WORKBOOK_BYTES = 2**28
MAX_SHEET_CELLS = 12_000_000

_ROW_OR_CELL_TAG = re.compile(rb"<(?:\w{1,20}:)?(row|c)\b")
_COLUMN_REFERENCE = re.compile(rb"""r\s*=\s*["']([A-Za-z]{1,9})\d""")
_ROW_REFERENCE = re.compile(rb"""r\s*=\s*["'][A-Za-z]{0,9}(\d{1,18})""")


def workbook_batches(file: IO[bytes], options: TraceOptions) -> Iterator[pl.DataFrame]:
    try:
        _check_size(file)
        file.seek(0)
        yield _read_sheet(fastexcel.read_excel(file.read()), options)
    except (fastexcel.FastExcelError, *DAMAGE):
        raise InputError("the workbook is damaged; save it again, or as CSV") from None


def _check_size(file: IO[bytes]) -> None:
    archive = open_archive(file)
    if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"the workbook is larger than the limit of {MAX_WORKBOOK_BYTES:,} bytes "
            "once decompressed; save the sheet as CSV"
        )
    for member in archive.infolist():
        # With room for one byte more, a size that understates the content fails its checksum.
        member.file_size += 1
        with archive.open(member) as part:
            cells = _cells_spanned(part)
            if part.tell() == member.file_size:
                raise zipfile.BadZipFile
        if cells > MAX_SHEET_CELLS:
            raise InputError(
                f"a sheet spans more than the limit of {MAX_SHEET_CELLS:,} cells; save it as CSV"
            )


def _cells_spanned(part: IO[bytes]) -> int:
    """Rows times columns, whether cells state their place or just follow one another."""
    columns = rows = row_tags = 0
    open_row = cut_tag = b""
    while chunk := part.read(CHUNK_BYTES):
        xml, _, rest = (cut_tag + chunk).rpartition(b">")
        cut_tag = rest[:1024]
        tags = (open_row + b"".join(_ROW_OR_CELL_TAG.findall(xml))).split(b"row")
        open_row = tags[-1]
        row_tags += len(tags) - 1
        named_columns = map(_column_number, set(_COLUMN_REFERENCE.findall(xml)))
        columns = max(columns, *map(len, tags), *named_columns)
        rows = max([rows, row_tags, *map(int, set(_ROW_REFERENCE.findall(xml)))])
        if rows * columns > MAX_SHEET_CELLS:
            break
    return rows * columns


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + letter - ord("A") + 1
    return number


def _read_sheet(book: fastexcel.ExcelReader, options: TraceOptions) -> pl.DataFrame:
    names = book.sheet_names
    if options.sheet is not None:
        if options.sheet not in names:
            listed = ", ".join(map(shown, names))
            raise InputError(f"no sheet is named {shown(options.sheet)}; there are {listed}")
        names = [options.sheet]

    search = HeaderSearch(options)
    headers: dict[str, tuple[int, Positions]] = {}
    for name in names:
        top = book.load_sheet(
            name, header_row=None, skip_rows=0, n_rows=HEADER_WITHIN_LINES, dtypes="string"
        )
        rows = pl.DataFrame(top).fill_null("").rows()
        at = next((at for at, row in enumerate(rows) if search.matches(row)), None)
        if at is not None:
            headers[name] = at + 1, search.positions(rows[at], rows[:at])
    if not headers:
        raise search.failure()
    if len(headers) > 1:
        listed = ", ".join(map(shown, headers))
        raise InputError(f"the sheets {listed} each hold a trace; set {spelled('sheet')}")

    [(name, (header_line, positions))] = headers.items()
    sheet = book.load_sheet(name, header_row=None, skip_rows=header_line, schema_sample_rows=None)
    cells = pl.DataFrame(sheet)
    text = pl.all().cast(pl.String).str.strip_chars().fill_null("")
    filled = cells.select(pl.any_horizontal(text != "")).to_series()
    picked = cells.select(columns_at(positions))
    return picked.with_row_index("line", header_line + 1).filter(filled)
