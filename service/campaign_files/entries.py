"""What every kind of campaign file is turned into."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

from pacing_core.errors import InputError
from pacing_core.traces.table import shown
from service.campaign_files.columns import IGNORED, field_names, field_of
from service.ledger.keys import Kind

MAX_VALUES = 500_000  # cells of a sheet, or YAML's values with its aliases expanded

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
EndDate = Literal["included", "excluded"]


@dataclass(frozen=True)
class FileOptions:
    """What a user can say about a campaign file."""

    encoding: str | None = None
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    end_date: EndDate | None = None
    sheet: str | None = None
    ignore_unknown_columns: bool = False


@dataclass
class Entry:
    """One campaign or account of a file. Its values start as text, and are read in place."""

    line: int
    fields: dict[str, Any]
    kind: Kind = "campaign"
    currency_signs: set[str] = field(default_factory=set)


class Headings:
    """Finds the fields that a file's columns or keys stand for."""

    def __init__(self, ignore_unknown: bool) -> None:
        self._ignore_unknown = ignore_unknown
        self.skipped: dict[str, None] = {}  # in the file's order

    def fields(self, headings: list[str], line: int, foreign: Collection[str] = ()) -> list[str]:
        """The field under each, or "" under a blank one. `foreign` ones only look like ours."""
        fields = ["" if heading in foreign else field_of(heading) or "" for heading in headings]
        unknown = {
            h: None for h, name in zip(headings, fields, strict=True) if h.strip() and not name
        }
        if unknown and not self._ignore_unknown:
            raise InputError(
                f"line {line}: {', '.join(map(shown, unknown))} "
                f"{'are not fields' if len(unknown) > 1 else 'is not a field'}; correct the "
                f"spelling, or set --ignore-unknown-columns. There are {', '.join(field_names())}"
            )
        self.skipped |= unknown
        for name, count in Counter(fields).items():
            if count > 1 and name not in ("", IGNORED):
                raise InputError(f"line {line}: {name} is given twice")
        return [IGNORED if h in unknown else name for h, name in zip(headings, fields, strict=True)]
