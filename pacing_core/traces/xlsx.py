"""Opens an xlsx workbook within the limits on its size."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import fastexcel
import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.table import shown
from pacing_core.traces.unpack import CHUNK_BYTES, DAMAGE, open_archive

# A sheet is held in memory whole, empty cells included.
MAX_WORKBOOK_BYTES = 2**28
MAX_SHEET_CELLS = 12_000_000

_ROW_OR_CELL_TAG = re.compile(rb"<(?:\w{1,20}:)?(row|c)\b")
_COLUMN_REFERENCE = re.compile(rb"""r\s*=\s*["']([A-Za-z]{1,9})\d""")
_ROW_REFERENCE = re.compile(rb"""r\s*=\s*["'][A-Za-z]{0,9}(\d{1,18})""")
_PERCENT_STYLE = re.compile(rb'numFmtId="(?:9|10)"|formatCode="[^"%]{0,99}%')
_ERROR_TYPE = re.compile(rb"""\st=["']e["']""")
_ERROR_CELL = re.compile(
    rb"""(?x)(?P<tag><(?:\w{1,20}:)?c\s[^<>]{0,200}?)\bt=["']e["'](?P<rest>[^<>]{0,200}(?<!/)>)
    (?:<(?:\w{1,20}:)?f\b[^<>]*(?:/>|>[^<>]*</[\w:]+>)|\s)*
    (?P<value><(?:\w{1,20}:)?v>[^<>]{0,30})"""
)


@contextmanager
def open_workbook(file: IO[bytes]) -> Iterator[fastexcel.ExcelReader]:
    """A cell that holds an error reads as text, such as "#DIV/0! in cell B2"."""
    try:
        _check_size(file)
        yield fastexcel.read_excel(_with_errors_as_text(file))
    except (fastexcel.FastExcelError, *DAMAGE):
        raise InputError("the workbook is damaged; save it again, or as CSV") from None


def sheet_names(book: fastexcel.ExcelReader, chosen: str | None) -> list[str]:
    if chosen is not None and chosen not in book.sheet_names:
        listed = ", ".join(map(shown, book.sheet_names))
        raise InputError(f"no sheet is named {shown(chosen)}; there are {listed}")
    return book.sheet_names if chosen is None else [chosen]


def load_cells(sheet: fastexcel.ExcelSheet) -> pl.DataFrame:
    """From column A, although fastexcel leaves out empty columns on the left."""
    cells = pl.DataFrame(sheet)
    margin = sheet.selected_columns[0].absolute_index if cells.width else 0
    return cells.select(*(pl.lit(None, pl.String).alias(str(at)) for at in range(margin)), pl.all())


def has_percent_cells(content: bytes) -> bool:
    """A cell that shows 20% holds 0.2, and fastexcel does not say which cells do."""
    archive = open_archive(io.BytesIO(content))
    styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    return bool(_PERCENT_STYLE.search(styles))


def _with_errors_as_text(file: IO[bytes]) -> bytes:
    """fastexcel reads an error as an empty cell, and an empty cell has a meaning of its own."""

    def as_text(cell: re.Match[bytes]) -> bytes:
        reference = re.search(rb"""\br=["'](\w+)""", cell["tag"] + cell["rest"])
        where = reference[1] if reference else b"unknown"
        return b'%st="str"%s%s in cell %s' % (cell["tag"], cell["rest"], cell["value"], where)

    archive = open_archive(file)
    sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    if not any(_ERROR_TYPE.search(archive.read(name)) for name in sheets):
        file.seek(0)
        return file.read()
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            rewritten.writestr(name, _ERROR_CELL.sub(as_text, part) if name in sheets else part)
    return copy.getvalue()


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
