"""What a user can say about a trace file, and how large one may be."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from pacing_core.zones import is_known_zone

MAX_TRACE_BYTES = 2**30  # as stored, and again once decompressed
MAX_TRACE_ROWS = 20_000_000

Unit = Literal["cpm", "per_impression", "micros", "cpm_micros", "nanos", "cpm_nanos"]
TimeUnit = Literal["seconds", "milliseconds", "microseconds", "minutes", "hours"]


class TraceOptions(BaseModel):
    """How to read a trace file. The format, delimiter and compression are detected."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    timestamp_column: str = Field(
        "timestamp",
        min_length=1,
        max_length=200,
        description="Column of the auction's time. A column is a name, or a number from 1.",
    )
    value_column: str = Field(
        "value", min_length=1, max_length=200, description="Column of the impression's value."
    )
    price_column: str = Field(
        "price", min_length=1, max_length=200, description="Column of the highest competing bid."
    )
    bid_column: str = Field(
        "bid",
        min_length=1,
        max_length=200,
        description="Column of your own bid, if any. A row with a bid and no price was lost.",
    )
    sample_rate: float = Field(
        1.0, ge=1e-9, le=1, description="The share of all auctions that the trace holds: 0.01."
    )
    price_unit: Unit = Field(
        "cpm",
        description="Unit of prices, bids and values. A CPM of 2.13 is 0.00213 per_impression, "
        "2130 micros, 2130000 cpm_micros or nanos, or 2130000000 cpm_nanos.",
    )
    value_unit: Unit | None = Field(None, description="Unit of values, if not that of prices.")
    time_unit: TimeUnit | None = Field(
        None, description="Unit of timestamps that count from 0, taken as a Monday's midnight."
    )
    timezone: str | None = Field(
        None,
        max_length=64,
        description="IANA zone of times that carry no offset. "
        "By default the campaign's zone, or UTC where there is no campaign.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Order of day, month and year in dates such as 03/04/2026."
    )
    decimal_mark: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark, where a number such as 1,234 reads both ways."
    )
    encoding: str | None = Field(
        None, max_length=40, description="Code page of a text file that is not Unicode: cp1251."
    )
    sheet: str | None = Field(
        None, max_length=200, description="The sheet to read, if several hold a trace."
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and not is_known_zone(name):
            raise ValueError(f"{name!r} is not an IANA zone such as Europe/Vienna")
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None and not is_encoding(name):
            raise ValueError(f"{name!r} is not an encoding such as cp1252")
        return name


def is_encoding(name: str) -> bool:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return name.lower() != "punycode"  # a codec for host names, quadratic on anything long


def spelled(option: str) -> str:
    """An option's name for a message, which is shown over HTTP and in the terminal alike."""
    return f"{option} (--{option.replace('_', '-')})"
