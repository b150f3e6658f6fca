"""Parses and validates JSON bodies, at a cost that bad input cannot raise by much."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import from_json

from service.errors import Invalid
from service.fields import MAX_BATCH

# Finding a fault is cheap, but to describe the 200,000 that fit in a batch takes a second.
MOST_DESCRIBED_FAULTS = 2_000
MOST_PARTS = 200  # of an object or array in a batch's item: more than any valid one has
_TOO_WIDE = f"has too many fields or elements: an object or array may have at most {MOST_PARTS}"
_NESTING = frozenset({dict, list})

Item = TypeVar("Item")


def parse_json(body: bytes) -> Any:
    try:
        return from_json(body)
    except ValueError as error:
        raise _invalid(str(error), "json_invalid") from None


def invalid_body(error: ValidationError, most_described: int = MOST_DESCRIBED_FAULTS) -> Invalid:
    if (faults := error.error_count()) > max(most_described, Invalid.MOST_FAULTS):
        return _invalid(f"has {faults:,} unknown fields or wrong values, too many to list")
    return Invalid.body(error)


def parse_batch(body: bytes) -> list[Any]:
    items = parse_json(body)
    if not isinstance(items, list) or len(items) > MAX_BATCH:
        raise _invalid(f"should be an array of at most {MAX_BATCH:,} items")
    return items


def checked_items(items: list[Any], validate: Callable[[Any], Item]) -> list[Item | Invalid]:
    """Each item of a batch as `validate` gives it, or why it is refused."""
    checked: list[Item | Invalid] = []
    for item in items:
        try:
            checked.append(_invalid(_TOO_WIDE) if _is_too_wide(item) else validate(item))
        except ValidationError as error:
            checked.append(invalid_body(error, MOST_DESCRIBED_FAULTS // len(items)))
    return checked


def _is_too_wide(value: Any) -> bool:
    if type(value) not in _NESTING:
        return False
    parts = value.values() if type(value) is dict else value
    is_flat = _NESTING.isdisjoint(map(type, parts))  # as a bid is, which saves a call a field
    return len(parts) > MOST_PARTS or (not is_flat and any(map(_is_too_wide, parts)))


def _invalid(message: str, fault_type: str = "value_error") -> Invalid:
    return Invalid([{"loc": ["body"], "msg": message, "type": fault_type}])
