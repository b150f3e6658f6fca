"""Field types that requests and settings share."""

import re
from decimal import Decimal
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    WithJsonSchema,
)
from pydantic_core import core_schema

from pacing_core.money import MAX_AMOUNT, MAX_CPM, amount_to_nanos, nanos_to_amount
from pacing_core.zones import is_known_zone

MAX_HOLD_S = 86_400
MAX_BATCH = 1_000
MAX_CPC = 10**6
# Of an allocator's resource, which is counted in billionths, in 64 bits.
MAX_CAPACITY = 5 * 10**9
# Safe as it is in a Redis key, a file name, a URL, a metric label and a spreadsheet cell.
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,127}$"
_CURRENCY_PATTERN = "^[A-Z]{3}$"


def not_boolean(value: Any) -> Any:
    if value is True or value is False:
        raise ValueError("should be a number, not true or false")
    return value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


WHOLE = BeforeValidator(_whole)  # to JSON Schema, 3.0 is an integer too


def number_up_to(most: int) -> GetPydanticSchema:
    """A JSON number or a decimal string, checked with no call into Python: an auction has many."""
    text = core_schema.chain_schema(
        [core_schema.str_schema(strict=True), core_schema.float_schema()]
    )
    number = core_schema.union_schema(
        [core_schema.float_schema(strict=True), text],
        mode="left_to_right",
        custom_error_type="float_parsing",
    )
    bounded = core_schema.float_schema(ge=0, le=most, allow_inf_nan=False)
    return GetPydanticSchema(lambda *_: core_schema.chain_schema([number, bounded]))


def _to_whole_nanos(amount: Decimal) -> Decimal:
    return nanos_to_amount(amount_to_nanos(amount))


def _json_number(amount: Decimal) -> int | float:
    return int(amount) if amount == amount.to_integral_value() else float(amount)


def _known_zone(name: str) -> str:
    if not is_known_zone(name):
        raise ValueError("should be an IANA time zone, such as Europe/Vienna")
    return name


def _number_schema(least: int, most: int) -> WithJsonSchema:
    """`most` is one digit followed by zeros."""
    number = {"type": "number", "minimum": least, "maximum": most}
    sign = "-?" if least < 0 else ""
    first, zeros = int(str(most)[0]), len(str(most)) - 1
    below = rf"[0-{first - 1}]?[0-9]{{1,{zeros}}}(\.[0-9]+)?"
    decimal_string = {"type": "string", "pattern": rf"^{sign}0*({below}|{most}(\.0+)?)$"}
    return WithJsonSchema({"anyOf": [number, decimal_string]}, mode="validation")


def _currency_code(code: str) -> str:
    if not re.fullmatch(_CURRENCY_PATTERN, code):
        raise ValueError("should be three capital letters, such as USD or EUR")
    return code


Currency = Annotated[
    str, AfterValidator(_currency_code), Field(json_schema_extra={"pattern": _CURRENCY_PATTERN})
]
Id = Annotated[str, Field(pattern=ID_PATTERN)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
Cpm = Annotated[float, number_up_to(MAX_CPM), _number_schema(0, MAX_CPM)]
Cpc = Annotated[float, number_up_to(MAX_CPC), _number_schema(0, MAX_CPC)]  # of one click
HoldSeconds = Annotated[
    float, Field(gt=0, le=MAX_HOLD_S, allow_inf_nan=False), BeforeValidator(not_boolean)
]
# Any amount in a reply.
Money = Annotated[Decimal, PlainSerializer(_json_number, when_used="json")]
Amount = Annotated[
    Money,
    Field(ge=0, le=MAX_AMOUNT),
    AfterValidator(_to_whole_nanos),
    _number_schema(0, MAX_AMOUNT),
]
Capacity = Annotated[
    Money,
    Field(ge=0, le=MAX_CAPACITY),
    AfterValidator(_to_whole_nanos),
    _number_schema(0, MAX_CAPACITY),
]
SignedAmount = Annotated[
    Money,
    Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT),
    AfterValidator(_to_whole_nanos),
    _number_schema(-MAX_AMOUNT, MAX_AMOUNT),
]
