"""Text and delimited text as people save them: encodings, delimiters, titles and quoting."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, product
from typing import IO, Any, NamedTuple, TextIO

from pacing_core.errors import InputError
from pacing_core.traces.table import HEADER_WITHIN_LINES, MAX_LINE_CHARS, Row

_MOST_GUESSES = 8  # of a line's delimiter, where it is none of the usual ones
# UTF-32's marks come first because one of them starts like UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def find_encoding(head: bytes, stated: str | None) -> str | None:
    """The encoding of a file that starts with `head`, or None for an unnamed code page."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 > 2 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if b"\0" in head[:1024]:
        raise InputError("the file is not text, nor in a format that pacer reads")
    if stated:
        return stated
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def open_trace_text(file: IO[bytes], stated_encoding: str | None) -> TextIO:
    encoding = find_encoding(file.read(2**16), stated_encoding)
    file.seek(0)
    # Digits are the same in every code page, so a wrong guess cannot change a time or an amount.
    return io.TextIOWrapper(file, encoding or "cp1252", errors="replace")


def lines_of(text: TextIO) -> Iterator[str]:
    """Lines, cut just past the limit so that an endless one cannot fill memory."""
    return iter(lambda: text.readline(MAX_LINE_CHARS + 1), "")


def within_limit(lines: Iterable[str], first_line: int) -> Iterator[str]:
    for number, line in enumerate(lines, first_line):
        if len(line) > MAX_LINE_CHARS:
            raise InputError(f"line {number} is longer than {MAX_LINE_CHARS:,} characters")
        yield line


class Delimiters(NamedTuple):
    """Those to try first, and a pattern for the other characters that may be one."""

    usual: str
    other: str


AMONG_NAMES = Delimiters(",;\t|", r'[^A-Za-z0-9"\n]')
# With no header to go by, those that a time or an amount may hold come last, or not at all.
AMONG_CELLS = Delimiters("\t|;,", r'[^A-Za-z0-9"\n.:/+-]')


@dataclass(frozen=True)
class Header:
    """The row that sets a file's delimiter and width."""

    cells: list[str]
    delimiter: str
    above: list[list[str]]  # the cells of each line before it
    last_line: int


def find_header(
    text: TextIO, is_header: Callable[[Sequence[str]], bool], delimiters: Delimiters = AMONG_NAMES
) -> Header | None:
    """Finds the header and its delimiter, and leaves `text` just past it."""
    head = list(within_limit(islice(lines_of(text), HEADER_WITHIN_LINES), 1))
    guesses = (
        (start, character)
        for start, line in enumerate(head)
        for character, _ in Counter(re.findall(delimiters.other, line)).most_common(_MOST_GUESSES)
    )
    for start, delimiter in chain(product(range(len(head)), delimiters.usual), guesses):
        cells, line_count = _first_record(head[start:], delimiter)
        if is_header(cells):
            skip_lines(text, start + line_count)
            above = [_first_record([line], delimiter).cells for line in head[:start]]
            return Header(cells, delimiter, above, start + line_count)
    return None


def skip_lines(text: TextIO, count: int) -> None:
    """Leaves `text` that many lines from its start."""
    text.seek(0)
    for _ in range(count):
        text.readline()


class _Record(NamedTuple):
    """A row's cells, and how many lines they take."""

    cells: list[str]
    line_count: int


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": delimiter, "skipinitialspace": delimiter != " "}


def _first_record(lines: list[str], delimiter: str) -> _Record:
    reader = csv.reader(lines, **_dialect(delimiter))
    try:
        return _Record(next(reader), reader.line_num)
    except csv.Error:
        return _Record([], 1)


def records(lines: Iterable[str], header: Header, first_line: int) -> Iterator[Row]:
    """Each row that is not blank, as wide as the header, with the line on which it starts."""
    # Strict, because an unclosed quote would otherwise swallow the rows after it.
    reader = csv.reader(within_limit(lines, first_line), strict=True, **_dialect(header.delimiter))
    width, line = len(header.cells), first_line
    try:
        for cells in reader:
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise InputError(
                        f"line {line} has {len(cells)} cells but the header has {width}; "
                        f"put quotes around a cell that holds {header.delimiter!r}"
                    )
                cells = (cells + [""] * width)[:width]
            if "".join(cells).strip(" \t\xa0\x1a"):  # 1a ends a file in DOS
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f'line {line}: a quoted cell is not closed where it ends; write a quote in it as ""'
        ) from None
