"""The nightly job's folder of traces: which is each campaign's, and which went unused."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from pacing_core.errors import InputError
from pacing_core.traces.parts import parts_of
from service.fields import ID_PATTERN

# The content tells the format. The ending is only cut off, since an id may hold dots too.
_ENDING = re.compile(
    r"(?i)(\.(csv|tsv|txt|json|jsonl|ndjson|parquet|avro|xlsx))?(\.(gz|zst|bz2|xz|zip))?$"
)


class FolderTrace(NamedTuple):
    """A file, or a folder of parts, with what shows whether it has changed."""

    path: Path
    modified_ns: int
    size_bytes: int

    @property
    def modified_s(self) -> float:
        return self.modified_ns / 1e9


class TraceFolder:
    """One look at the folder, which keeps count of what is used."""

    def __init__(self, path: Path | None) -> None:
        self._unclaimed: dict[str, list[Path]] = {}  # by campaign id
        self._passed_over: dict[Path, str] = {}
        try:
            entries = sorted(path.iterdir()) if path else []
        except OSError as error:
            raise InputError(f"--traces: cannot read {str(path)!r}: {error.strerror}") from None
        for entry in entries:
            if not entry.name.startswith((".", "_")):  # no id starts like that
                self._unclaimed.setdefault(_ENDING.sub("", entry.name), []).append(entry)

    def campaign_ids(self) -> list[str]:
        """Those that the files are named after."""
        return [name for name in self._unclaimed if re.match(ID_PATTERN, name)]

    def take(self, campaign_id: str) -> FolderTrace | None:
        """The newest trace that is named after the campaign."""
        traces = []
        for path in self._unclaimed.pop(campaign_id, []):
            if os.path.isdir(path / "_temporary"):
                self.pass_over(path, "its parts are still being written")
                continue
            try:
                traces.append(_measured(path))
            except InputError as error:
                self.pass_over(path, str(error))
            except OSError as error:
                self.pass_over(path, f"it cannot be read: {error.strerror}")
        newest = max(traces, key=lambda trace: trace.modified_ns, default=None)
        for trace in traces:
            if newest and trace != newest:
                self.pass_over(trace.path, f"{newest.path.name} is newer")
        return newest

    def pass_over(self, path: Path, why: str) -> None:
        self._passed_over[path] = why

    def unused(self) -> dict[str, str]:
        """Why each file went unused, by name. Ask once every campaign has had its turn."""
        unclaimed = {
            path: f"no campaign has the id {campaign_id!r}"
            for campaign_id, paths in self._unclaimed.items()
            for path in paths
        }
        return {path.name: why for path, why in sorted((unclaimed | self._passed_over).items())}


def _measured(path: Path) -> FolderTrace:
    stats = [part.stat() for part in parts_of([path])]
    modified_ns = max(stat.st_mtime_ns for stat in stats)
    return FolderTrace(path, modified_ns, sum(stat.st_size for stat in stats))
