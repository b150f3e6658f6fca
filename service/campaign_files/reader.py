"""Reads a campaign file of any format, without asking the service anything."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import get_args

from pacing_core.errors import InputError
from pacing_core.traces.options import is_encoding
from pacing_core.traces.table import shown
from pacing_core.traces.text import find_encoding
from pacing_core.traces.unpack import ZIP_MAGIC
from service.budgets.windows import BudgetName
from service.campaign_files import notation
from service.campaign_files.columns import ID_RULE, IGNORED
from service.campaign_files.documents import document_entries, is_document
from service.campaign_files.entries import Entry, FileOptions, Headings
from service.campaign_files.sheets import csv_entries, workbook_entries
from service.fields import ID_PATTERN
from service.ledger.keys import Kind

MAX_FILE_BYTES = 2**21
# Words in other alphabets are runs of high bytes, and a UTF-8 letter means a mix of encodings.
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{3}|[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")

Warn = Callable[[str], None]


def read_campaigns(path: Path, options: FileOptions, warn: Warn) -> list[Entry]:
    content, headings = _content(path), Headings(options.ignore_unknown_columns)
    if content.startswith(ZIP_MAGIC):
        entries = workbook_entries(content, options.sheet, headings)
        notation.read_numbers(entries, options.decimal_mark)
    elif is_document(text := _decoded(content, options.encoding, warn)):
        entries = document_entries(text, headings)
    else:
        entries = csv_entries(text, headings) if text.strip() else []
        notation.read_numbers(entries, options.decimal_mark)
    if not entries:
        raise InputError("the file has no campaigns")
    notation.read_times(entries, options.date_order, options.end_date)
    for entry in entries:
        entry.fields.pop(IGNORED, None)
        notation.read_kind(entry)
        notation.read_words(entry)
        notation.read_status(entry, warn)
    if headings.skipped:
        warn(f"these unknown columns are skipped: {', '.join(map(shown, headings.skipped))}")
    entries = _once_each(entries, may_repeat=bool(headings.skipped))
    _warn_of_zeros(entries, warn)
    return entries


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r}: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES:,} bytes; split it")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "the file is an xls or password-protected workbook; save it as xlsx or CSV"
        )
    return content


def _decoded(content: bytes, stated: str | None, warn: Warn) -> str:
    if stated is not None and not is_encoding(stated):
        raise InputError(f"--encoding: {shown(stated)} is not an encoding such as cp1252")
    # Without a byte after it, a last letter in a code page would pass for the start of UTF-8.
    found = find_encoding(content + b"\n", stated)
    encoding = found or ("utf-8" if _NOT_WESTERN.search(content) else "cp1252")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"line {line} is not {encoding}; set --encoding to the file's code page, such as cp1251"
        ) from None
    if found is None:
        example = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)[0]
        warn(f"the file is read as cp1252; if {shown(example)} looks wrong, set --encoding")
    return text


def _once_each(entries: list[Entry], may_repeat: bool) -> list[Entry]:
    """An export repeats a campaign for each of its ads, in rows that differ in skipped columns."""
    firsts: dict[tuple[Kind, str], Entry] = {}
    for entry in entries:
        name = entry.fields.get("id")
        if not isinstance(name, str):
            raise InputError(f"line {entry.line}: id is missing")
        if not re.fullmatch(ID_PATTERN, name):
            raise InputError(f"line {entry.line}: id {shown(name)} {ID_RULE}")
        first = firsts.setdefault((entry.kind, name), entry)
        if first is not entry and not (may_repeat and first.fields == entry.fields):
            raise InputError(f"line {entry.line}: id {name!r} is also on line {first.line}")
    return list(firsts.values())


def _warn_of_zeros(entries: list[Entry], warn: Warn) -> None:
    """Other systems write 0 for a budget that is not in use. A wallet may well start empty."""
    budgets = set(get_args(BudgetName))
    for name in get_args(BudgetName):
        lines = [
            entry.line
            for entry in entries
            if entry.fields.get(name) == 0
            and (entry.kind, entry.fields.keys() & budgets) != ("account", {"total_budget"})
        ]
        if lines:
            more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
            warn(
                f"line {lines[0]}{more}: {name} is 0, so nothing will be bid; "
                "if that budget is not in use, leave its cell empty or remove the column"
            )
