"""Traces in xlsx workbooks. A "line" is a row of the sheet."""

from collections.abc import Iterator
from typing import IO

import fastexcel
import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.header import HeaderSearch, Layout
from pacing_core.traces.options import spelled
from pacing_core.traces.table import HEADER_WITHIN_LINES, columns_at, shown
from pacing_core.traces.xlsx import load_cells, open_workbook, sheet_names


def workbook_batches(
    file: IO[bytes], search: HeaderSearch, sheet: str | None
) -> Iterator[pl.DataFrame]:
    with open_workbook(file) as book:
        layouts = {
            name: layout
            for name in sheet_names(book, sheet)
            if (layout := _layout(book, name, search))
        }
        if not layouts:
            raise search.failure()
        if len(layouts) > 1:
            listed = ", ".join(map(shown, layouts))
            raise InputError(f"the sheets {listed} each hold a trace; set {spelled('sheet')}")
        [(name, (positions, rows_above))] = layouts.items()
        cells = load_cells(
            book.load_sheet(name, header_row=None, skip_rows=rows_above, schema_sample_rows=None)
        )
    text = pl.all().cast(pl.String).str.strip_chars().fill_null("")
    filled = cells.select(pl.any_horizontal(text != "")).to_series()
    yield cells.select(columns_at(positions)).with_row_index("line", rows_above + 1).filter(filled)


def _layout(book: fastexcel.ExcelReader, name: str, search: HeaderSearch) -> Layout | None:
    top = book.load_sheet(
        name, header_row=None, skip_rows=0, n_rows=HEADER_WITHIN_LINES, dtypes="string"
    )
    rows = load_cells(top).fill_null("").rows()
    at = next((at for at, row in enumerate(rows) if search.matches(row)), None)
    return None if at is None else search.layout(rows[at], rows[:at])
