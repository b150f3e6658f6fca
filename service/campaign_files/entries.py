"""What every kind of campaign file is turned into."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pacing_core.errors import InputError
from pacing_core.traces.table import shown
from service.campaign_files.columns import IGNORED, field_names, field_of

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


@dataclass
class Entry:
    """One campaign of a file. Its values start as text, and are read in place."""

    line: int
    fields: dict[str, Any]
    currency_signs: set[str] = field(default_factory=set)


def named_fields(headings: list[str], line: int) -> list[str]:
    """The field under each heading, or "" under a blank one."""
    fields = [field_of(heading) or "" for heading in headings]
    for heading, known in zip(headings, fields, strict=True):
        if heading.strip() and not known:
            listed = ", ".join(field_names())
            raise InputError(f"line {line}: {shown(heading)} is not a field; there are {listed}")
        if known not in ("", IGNORED) and fields.count(known) > 1:
            raise InputError(f"line {line}: {known} is given twice")
    return fields
