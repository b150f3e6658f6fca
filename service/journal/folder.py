"""A folder of exported charges, and the hidden file that says how far they go."""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Literal, NamedTuple

from filelock import FileLock
from pydantic import BaseModel, ValidationError

from pacing_core.errors import InputError
from service.journal import charge_files
from service.journal.charges import DELETED_NOTE, Charge

Format = Literal["csv", "parquet"]

STATE_FILE = ".pacer-export.json"
_FILE_NAME = re.compile(r"charges-(\d{4}-\d\d-\d\d).*\.(csv|parquet)", re.ASCII | re.IGNORECASE)


class Gap(NamedTuple):
    """Charges that were booked between these times are not in the files."""

    start: dt.datetime | None  # None if they came before the first export
    end: dt.datetime

    def __str__(self) -> str:
        end = f"{self.end:%Y-%m-%d %H:%M:%S} UTC"
        return (
            f"between {self.start:%Y-%m-%d %H:%M:%S} and {end}" if self.start else f"before {end}"
        )


class Total(NamedTuple):
    """Of the charges that were written for one day. It shows if a spreadsheet has rounded them."""

    charges: int = 0
    nanos: int = 0

    def plus(self, charges: Iterable[Charge]) -> "Total":
        amounts = [charge.nanos for charge in charges]
        return Total(self.charges + len(amounts), self.nanos + sum(amounts))


class State(BaseModel):
    """What one export leaves for the next, and for `pacer reconcile`."""

    format: Format | None = None
    next: str | None = None
    newest: dt.datetime | None = None  # the time of the latest charge that has been read
    # The files may already have a charge up to this time, so its id is looked for first.
    repeats_until: dt.datetime | None = None
    restarted_after: dt.datetime | None = None  # `newest`, when `next` was last refused
    writing: list[dt.date] = []  # the files of an append that has not ended
    gaps: list[Gap] = []
    totals: dict[dt.date, Total] = {}
    deleted_at_s: dict[str, float] = {}  # by campaign, kept here in case Redis is lost

    def was_deleted(self, campaign_id: str, since: dt.datetime) -> bool:
        return since.timestamp() <= self.deleted_at_s.get(campaign_id, 0)

    def is_of_deleted(self, charge: Charge) -> bool:
        came_after_deletion = charge.note == DELETED_NOTE and not charge.correction_id
        return came_after_deletion or self.was_deleted(charge.campaign_id, charge.time)


class Folder:
    """One file for each UTC day on which charges were booked. Get one from `locked`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._saved = self._load()
        self.state = self._saved.model_copy(deep=True)
        for day in self.state.writing:
            charge_files.mend_torn_line(self._file_of(day))
            self.state.totals[day] = Total().plus(self.read(day))
        self.state.writing = []

    def files(self) -> dict[dt.date, list[Path]]:
        """A day has several if one was copied, or saved by a spreadsheet and set aside."""
        found: dict[dt.date, list[Path]] = {}
        for path in sorted(self.path.iterdir()):
            if name := _FILE_NAME.fullmatch(path.name):
                with suppress(ValueError):
                    found.setdefault(dt.date.fromisoformat(name[1]), []).append(path)
        return found

    def read(self, day: dt.date) -> Iterator[Charge]:
        """Each charge once."""
        seen = set()
        for path in self.files().get(day, ()):
            for charge in charge_files.read_charges(path):
                if charge.id not in seen:
                    seen.add(charge.id)
                    yield charge

    def since(self, start: dt.datetime) -> Iterator[Charge]:
        for day in self.files():
            if day >= start.date():
                yield from (charge for charge in self.read(day) if charge.time >= start)

    def having(self, ids: Collection[str], days: Iterable[dt.date]) -> set[str]:
        """Those of the ids that are in the files of these days, searched in this order."""
        found: set[str] = set()
        for day in days:
            if len(found) < len(ids):
                found.update(charge.id for charge in self.read(day) if charge.id in ids)
        return found

    def append(self, charges: Sequence[Charge]) -> None:
        """Then saves the state. If it is cut short, the next run reads the same charges again."""
        by_day: dict[dt.date, list[Charge]] = {}
        for charge in charges:
            by_day.setdefault(charge.time.date(), []).append(charge)
        for day in by_day:
            self._set_aside_if_resaved(self._file_of(day))
        if by_day:
            until = latest(self.state.newest, self.state.repeats_until)
            begun = {"format": self.state.format, "repeats_until": until, "writing": [*by_day]}
            self._save(self._saved.model_copy(update=begun))
        for day, some in by_day.items():
            charge_files.append_charges(self._file_of(day), some)
            self.state.totals[day] = self.state.totals.get(day, Total()).plus(some)
        self._save(self.state)

    def _file_of(self, day: dt.date) -> Path:
        return self.path / f"charges-{day}.{self.state.format}"

    def _set_aside_if_resaved(self, path: Path) -> None:
        if not charge_files.can_append(path):
            names = (path.with_stem(f"{path.stem}-saved-{n}") for n in count(1))
            path.rename(next(name for name in names if not name.exists()))

    def _load(self) -> State:
        try:
            return State.model_validate_json((self.path / STATE_FILE).read_bytes())
        except FileNotFoundError:
            pass
        except ValidationError:
            raise InputError(
                f"{self.path / STATE_FILE} is damaged; remove it and try again"
            ) from None
        if not (files := self.files()):
            return State()
        last_day = max(files)  # the files were copied without it
        newest = max((charge.time for charge in self.read(last_day)), default=None)
        is_parquet = files[last_day][0].suffix == ".parquet"
        return State(format="parquet" if is_parquet else "csv", newest=newest, repeats_until=newest)

    def _save(self, state: State) -> None:
        if state != self._saved or not (self.path / STATE_FILE).exists():
            draft = self.path / f"{STATE_FILE}.draft"
            draft.write_text(state.model_dump_json())
            charge_files.replace_file(draft, self.path / STATE_FILE)
            self._saved = state.model_copy(deep=True)


def latest(*times: dt.datetime | None) -> dt.datetime | None:
    return max(filter(None, times), default=None)


@contextmanager
def locked(path: Path, may_be_read_only: bool = False) -> Iterator[Folder]:
    """Waits for any other export or reconcile of the folder."""
    try:
        with ExitStack() as stack:
            with suppress(*([OSError] if may_be_read_only else [])):
                stack.enter_context(FileLock(path / ".pacer-export.lock"))
            yield Folder(path)
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from None
