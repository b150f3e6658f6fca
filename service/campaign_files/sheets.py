"""Campaigns and accounts in CSV or xlsx, one a row."""

import io
import re
from collections.abc import Sequence
from operator import eq

import fastexcel

from pacing_core.errors import InputError
from pacing_core.traces.table import HEADER_WITHIN_LINES, SPREADSHEET_ERROR, Row, name_key, shown
from pacing_core.traces.text import find_header, lines_of, records
from pacing_core.traces.xlsx import has_percent_cells, load_cells, open_workbook, sheet_names
from service.campaign_files.columns import IGNORED, choice_key, field_of, settings, written_as
from service.campaign_files.entries import MAX_VALUES, Entry, Headings
from service.campaign_files.export import cell_text

_LEAST_ROUNDED = 10**15  # a spreadsheet keeps 15 digits of a number
_SCIENTIFIC = re.compile(r"[1-9](?:[.,][0-9]+E\+?|E\+)[0-9]{2}", re.IGNORECASE)
_ID_FIELDS = ("id", "account")


def csv_entries(text: str, headings: Headings) -> list[Entry]:
    stream = io.StringIO(text, newline=None)
    if header := find_header(stream, _is_header):
        rows = records(lines_of(stream), header, header.last_line + 1)
        return _entries(Row(header.last_line, header.cells), header.above, list(rows), headings)
    stream.seek(0)
    if closest := find_header(stream, lambda cells: any(map(field_of, cells))):
        raise _no_id_column(f": its header seems to be {', '.join(map(shown, closest.cells[:12]))}")
    raise _no_id_column("")


def _no_id_column(header: str) -> InputError:
    return InputError(f"the table has no id column{header}; give CSV with a column named id")


def workbook_entries(content: bytes, sheet: str | None, headings: Headings) -> list[Entry]:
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
    entries = _entries(header, cells[: header.line - 1], below, headings)
    columns = {field_of(heading): at for at, heading in enumerate(header.cells)}
    for entry in entries:
        for field in entry.fields.keys() & written_as("time"):
            # A date cell has no way to be without a time.
            entry.fields[field] = entry.fields[field].removesuffix(" 00:00:00")
        for field in entry.fields.keys() & {*written_as("number"), *_ID_FIELDS}:
            text = entry.fields[field]
            if typed[entry.line - 1, columns[field]] is not None and _is_number(text):
                entry.fields[field] = _from_number_cell(entry.line, field, text, content)
    return entries


def _from_number_cell(line: int, field: str, text: str, workbook: bytes) -> str | float:
    number = float(text)
    if field in _ID_FIELDS:
        if number >= _LEAST_ROUNDED:
            raise _rounded(line, field, text)
        return text
    if field.endswith("_percent") and 0 < number <= 1 and has_percent_cells(workbook):
        raise InputError(
            f"line {line}: {field} is stored as {text}, and may be shown as {number * 100:g}%; "
            "format its column as text, and fill it in again"
        )
    return number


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


def _foreign(header: Row, rows: list[Row]) -> set[str]:
    """In another system's export, "Campaign objective" holds that system's choices, not ours."""
    if all(field_of(heading) for heading in header.cells if heading.strip()):
        return set()
    return {
        heading
        for at, heading in enumerate(header.cells)
        if (name := field_of(heading)) in written_as("choice")
        and name_key(heading) != name_key(name)
        and not any(
            choice_key(read_cell(row.cells[at])) in settings()[name]["enum"] for row in rows
        )
    }


def _rounded(line: int, field: str, text: str) -> InputError:
    return InputError(
        f"line {line}: {field} {shown(text)} is a number that a spreadsheet has rounded; "
        "format the column as text, and fill it in again"
    )


def _entries(
    header: Row, above: list[list[str]], rows: list[Row], headings: Headings
) -> list[Entry]:
    names = headings.fields(header.cells, header.line, _foreign(header, rows))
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
            if name in _ID_FIELDS and _SCIENTIFIC.fullmatch(text):
                raise _rounded(line, name, text)
        if not _repeats(header, cells):
            entries.append(Entry(line, given))
    if entries and entries[-1].fields.get("id", "").lower() in ("total", "totals", "sum"):
        raise InputError(f"line {entries[-1].line} looks like a row of totals; remove it")
    return entries


def _repeats(header: Row, cells: list[str]) -> bool:
    """Files joined end to end repeat their header."""
    return all(map(eq, map(field_of, cells), map(field_of, header.cells)))


def read_cell(cell: str) -> str:
    return cell_text(cell.strip().strip("\u200b\ufeff"))


def _is_number(cell: str) -> bool:
    return cell.strip().replace(".", "").replace(",", "").isdigit()
