"""Campaigns in CSV or xlsx, one a row."""

import io
import re
from collections.abc import Iterable, Sequence

import fastexcel

from pacing_core.errors import InputError
from pacing_core.traces.table import HEADER_WITHIN_LINES, SPREADSHEET_ERROR, Row, shown
from pacing_core.traces.text import find_header, lines_of, records
from pacing_core.traces.xlsx import load_cells, open_workbook, sheet_names
from service.campaign_files.columns import IGNORED, field_of, written_as
from service.campaign_files.entries import MAX_VALUES, Entry, named_fields
from service.campaign_files.export import cell_text


def csv_entries(text: str) -> list[Entry] | None:
    """None if the text has no header with an id."""
    stream = io.StringIO(text, newline=None)
    if not (header := find_header(stream, _is_header)):
        return None
    rows = records(lines_of(stream), header, header.last_line + 1)
    return _entries(Row(header.last_line, header.cells), header.above, rows)


def workbook_entries(content: bytes, sheet: str | None) -> list[Entry]:
    with open_workbook(io.BytesIO(content)) as book:
        headers = {
            name: header for name in sheet_names(book, sheet) if (header := _header(book, name))
        }
        if not headers:
            raise InputError("no sheet has a column named id")
        if len(headers) > 1:
            listed = ", ".join(map(shown, headers))
            raise InputError(f"the sheets {listed} each have a column named id; set --sheet")
        [(name, header)] = headers.items()
        cells = _text_rows(book, name)
        # Asked for as booleans, only the cells that the sheet holds as numbers are not null.
        typed = load_cells(book.load_sheet(name, header_row=None, skip_rows=0, dtypes="boolean"))

    rows = [Row(line, row) for line, row in enumerate(cells, 1) if "".join(row).strip()]
    below = [row for row in rows if row.line > header.line]
    entries = _entries(header, cells[: header.line - 1], below)
    columns = {field_of(heading): at for at, heading in enumerate(header.cells)}
    for entry in entries:
        for field in entry.fields.keys() & written_as("time"):
            # A date cell has no way to be without a time.
            entry.fields[field] = entry.fields[field].removesuffix(" 00:00:00")
        for field in entry.fields.keys() & written_as("number"):
            text = entry.fields[field]
            if typed[entry.line - 1, columns[field]] is not None and _is_number(text):
                entry.fields[field] = float(text)
    return entries


def _header(book: fastexcel.ExcelReader, name: str) -> Row | None:
    rows = enumerate(_text_rows(book, name, HEADER_WITHIN_LINES), 1)
    return next((Row(line, cells) for line, cells in rows if _is_header(cells)), None)


def _text_rows(book: fastexcel.ExcelReader, name: str, most: int | None = None) -> list[list[str]]:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=most, dtypes="string")
    if sheet.height * sheet.width > MAX_VALUES:
        raise InputError(f"the sheet has more than the limit of {MAX_VALUES:,} cells; split it")
    return list(map(list, load_cells(sheet).fill_null("").rows()))


def _is_header(cells: Sequence[str]) -> bool:
    return "id" in map(field_of, cells)


def _entries(header: Row, above: list[list[str]], rows: Iterable[Row]) -> list[Entry]:
    names = named_fields(header.cells, header.line)
    for line, cells in enumerate(above, 1):
        if (
            len(cells) == len(names) > 1
            and cells[names.index("id")]
            and any(map(_is_number, cells))
        ):
            raise InputError(f"line {line}: a campaign stands above the header; move it below")
    entries = []
    for line, cells in rows:
        given = {
            name: text for name, cell in zip(names, cells, strict=True) if (text := read_cell(cell))
        }
        if "" in given:
            raise InputError(f"line {line}: {shown(given[''])} is in a column with no name")
        for name, text in given.items():
            if name != IGNORED and re.match(SPREADSHEET_ERROR, text):
                raise InputError(
                    f"line {line}: {name} {shown(text)} is a spreadsheet's error; mend its formula"
                )
        if [field_of(cell) or "" for cell in cells] != names:  # joined files repeat the header
            entries.append(Entry(line, given))
    if entries and entries[-1].fields.get("id", "").lower() in ("total", "totals", "sum"):
        raise InputError(f"line {entries[-1].line} looks like a row of totals; remove it")
    return entries


def read_cell(cell: str) -> str:
    return cell_text(cell.strip().strip("\u200b\ufeff"))


def _is_number(cell: str) -> bool:
    return cell.strip().replace(".", "").replace(",", "").isdigit()
