"""The fields of a campaign file. They and their types come from the settings' own schema."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal

from pydantic import BaseModel

from pacing_core.traces.table import name_key, printable
from service.budgets.settings import CampaignSettings

Notation = Literal["truth", "choice", "time", "number", "list", "text"]
Schema = dict[str, Any]

ID_RULE = "should be up to 128 of A-Z a-z 0-9 . _ : -, starting with a letter or digit"
IGNORED = "notes"
# What `list --csv` writes beside the settings, and where each is in the API's reply.
BALANCE_COLUMNS = {
    "period_budget": "period.budget",
    "period_spent": "period.spent",
    "period_held": "period.held",
    "period_remaining": "period.remaining",
    "total_spent": "total.spent",
    "mu": "mu",
}
# Other unknown names are refused, since they may be a misspelt budget.
_OTHER_NAMES = {
    "total_budget": ("lifetime budget",),
    "start": ("start date", "start time", "flight start"),
    "end": ("end date", "end time", "flight end"),
    "currency": ("currency code",),
    "account": ("account id",),
    "status": ("state",),
    IGNORED: ("note", "comment", "comments", "remark", "remarks", *BALANCE_COLUMNS),
}


def settings() -> dict[str, Schema]:
    """Each setting's schema, in the model's order."""
    return _properties(CampaignSettings)


def field_names() -> list[str]:
    return ["id", "kind", *settings(), "status", IGNORED]


def field_of(heading: str) -> str | None:
    """The field that a column or key stands for: "Campaign name" is `name`."""
    fields = _fields_by_key(tuple(field_names()))
    return fields.get(key := name_key(heading)) or fields.get(key.removeprefix("campaign"))


def notation_of(schema: Schema) -> Notation:
    if "enum" in schema or "const" in schema:
        return "choice"
    if schema.get("format") == "date-time":
        return "time"
    by_type: dict[str, Notation] = {
        "boolean": "truth",
        "number": "number",
        "integer": "number",
        "array": "list",
    }
    return by_type.get(schema.get("type", ""), "text")


def written_as(notation: Notation) -> list[str]:
    return [name for name, schema in settings().items() if notation_of(schema) == notation]


def choice_key(text: str) -> str:
    return re.sub("[ -]", "_", text.lower())


def plain_fault(fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults, whose own words would quote a regular expression."""
    path = [str(part) for part in fault["loc"] if part != "body"]
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "string_pattern_mismatch":
        message = ID_RULE if path == ["account"] else "is not written as this field must be"
    return printable(f"{'.'.join(path)[:60]}: {message}")


@cache
def _fields_by_key(names: tuple[str, ...]) -> dict[str, str]:
    others = {other: name for name, listed in _OTHER_NAMES.items() for other in listed}
    return {name_key(key): name for key, name in (others | {n: n for n in names}).items()}


@cache
def _properties(model: type[BaseModel]) -> dict[str, Schema]:
    whole = model.model_json_schema()

    def resolved(schema: Schema) -> Schema:
        """Without references, and without the choice of null or of a number's text."""
        if "$ref" in schema:
            return resolved(whole["$defs"][schema["$ref"].rpartition("/")[2]])
        if "anyOf" in schema:
            return resolved(schema["anyOf"][0])
        if "items" in schema:
            return schema | {"items": resolved(schema["items"])}
        inner = {name: resolved(part) for name, part in schema.get("properties", {}).items()}
        return schema | {"properties": inner}

    return {name: resolved(schema) for name, schema in whole["properties"].items()}
