"""Opens a trace file, undoing compression without passing the size limits."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from pacing_core.errors import InputError
from pacing_core.traces.options import MAX_TRACE_BYTES, spelled

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

# Real traces shrink 3 to 30 times. Stopping at this ratio refuses a bomb long before the limit.
MAX_EXPANSION = 200
ANY_EXPANSION_BYTES = 2**26
MAX_ARCHIVE_MEMBERS = 1000
CHUNK_BYTES = 2**20
DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zstd.ZstdError,
    zipfile.BadZipFile,
)
ZIP_MAGIC = b"PK\x03\x04"
GZIP_MAGIC = b"\x1f\x8b"
ZSTD_MAGIC = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"  # a frame, or one to be skipped
# `zstd --long=31` asks for 2 GiB, of which no more is touched than the content fills.
ANY_ZSTD_WINDOW: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}


class SizeLimit:
    """Counts a trace's bytes, decompressed, over all of its files."""

    def __init__(self) -> None:
        self._bytes = 0

    def add(self, size: int, *, decompressed: bool = False) -> None:
        self._bytes += size
        if self._bytes > MAX_TRACE_BYTES:
            when = " once decompressed" if decompressed else ""
            raise InputError(
                f"the trace is larger than the limit of {MAX_TRACE_BYTES:,} bytes{when}; "
                f"use a sample, and set {spelled('sample_rate')}"
            )


def check_growth(plain_bytes: int, compressed_bytes: int) -> None:
    if plain_bytes > max(ANY_EXPANSION_BYTES, MAX_EXPANSION * compressed_bytes):
        raise InputError(
            f"the trace is too large: decompressed, it grows over {MAX_EXPANSION} times"
        )


def starts_with(file: IO[bytes], pattern: bytes) -> bool:
    file.seek(0)
    head = file.read(512)
    file.seek(0)
    return re.match(pattern, head, re.DOTALL) is not None


@contextmanager
def unpacked(path: Path, limit: SizeLimit) -> Iterator[IO[bytes]]:
    """The file's content, seekable. A workbook stays the zip archive that it is."""
    with ExitStack() as stack:
        try:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot read {str(path)!r}: {error.strerror}") from None
        if not file.seekable():
            file = _spool(file, stack, SizeLimit())
        stored_bytes = file.seek(0, io.SEEK_END)
        limit.add(stored_bytes)
        try:
            if stream := _decompressor(file):
                limit.add(-stored_bytes)  # its content counts in its place
                with stream:
                    file = _spool(stream, stack, limit, compressed=file)
        except InputError:
            raise
        except (*DAMAGE, ValueError, MemoryError) as error:
            if isinstance(error, MemoryError) or "memory" in str(error):  # zstd has one class
                raise InputError(
                    "the file's compression window, of up to 2 GiB, does not fit in memory; "
                    "compress it with the usual settings, such as zstd without --long"
                ) from None
            raise InputError("the compressed file is cut short, damaged or encrypted") from None
        file.seek(0)
        yield file


def _decompressor(file: IO[bytes]) -> IO[bytes] | io.BufferedIOBase | None:
    if starts_with(file, GZIP_MAGIC):
        return gzip.GzipFile(fileobj=file)
    if starts_with(file, ZSTD_MAGIC):
        return zstd.ZstdFile(file, options=ANY_ZSTD_WINDOW)
    if starts_with(file, b"BZh[1-9]1AY"):
        return bz2.BZ2File(file)
    if starts_with(file, b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    if starts_with(file, ZIP_MAGIC):
        archive = open_archive(file)
        if "xl/workbook.xml" in archive.namelist():
            return None
        members = [
            name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)
        ]
        if len(members) != 1:
            raise InputError(
                "the file is not an xlsx workbook or a zip of one file; save it as CSV"
            )
        return archive.open(members[0])
    return None


def open_archive(file: IO[bytes]) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(file)
    members = archive.infolist()
    if len(members) > MAX_ARCHIVE_MEMBERS:
        raise InputError(f"the archive holds more than {MAX_ARCHIVE_MEMBERS:,} files")
    # zipfile bounds the output of each read for these two methods only.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InputError("the archive uses a compression method other than deflate")
    return archive


def _spool(
    source: IO[bytes] | io.BufferedIOBase,
    stack: ExitStack,
    limit: SizeLimit,
    compressed: IO[bytes] | None = None,
) -> IO[bytes]:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while chunk := source.read(CHUNK_BYTES):
        limit.add(len(chunk), decompressed=compressed is not None)
        if compressed:
            check_growth(copy.tell() + len(chunk), compressed.tell())
        try:
            copy.write(chunk)
        except OSError as error:
            raise InputError(f"cannot write a temporary copy: {error.strerror}") from None
    return copy
