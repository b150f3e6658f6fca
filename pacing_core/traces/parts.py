"""The files of a trace that comes in several parts."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from pacing_core.errors import InputError

MAX_PARTS = 10_000
# What Spark, Hadoop and Athena write beside the data, and hidden files.
_NOT_DATA = re.compile(r"^[._]|\.(crc|metadata)$|-manifest\.csv$|\$folder\$$")


def parts_of(paths: Sequence[Path]) -> list[Path]:
    """The files named, and those in the folders named, at any depth."""
    parts: list[Path] = []
    for path in paths:
        found = list(islice(_files_in(path), MAX_PARTS + 1)) if os.path.isdir(path) else [path]
        if not found:
            raise InputError(f"the folder {str(path)!r} holds no trace files")
        parts += found
        if len(parts) > MAX_PARTS:
            raise InputError(f"the trace has more than the limit of {MAX_PARTS:,} files")
    seen = set()
    for part in parts:
        if (real := os.path.realpath(part)) in seen:
            raise InputError(f"{str(part)!r} is given twice")
        seen.add(real)
    return parts


def _files_in(folder: Path) -> Iterator[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not _NOT_DATA.search(path.name))
    except OSError as error:
        raise InputError(f"cannot read {str(folder)!r}: {error.strerror}") from None
    for path in paths:
        yield from _files_in(path) if os.path.isdir(path) else [path]
