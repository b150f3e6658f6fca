"""Restates an Avro schema in the same encoding, saying of unused columns only how to skip them."""

from itertools import count
from typing import Any

import fastavro

from pacing_core.errors import InputError

MAX_SCHEMA_TYPES = 100_000
MAX_RECORD_DEPTH = 32  # fastavro crashes on rows that nest without end
_SKIPPED_AS = {"string": "bytes", "enum": "int"}
_NESTED = ("record", "error", "array", "map")
_UNREADABLE: list[Any] = []  # a union of nothing


def record_of(name: str, fields: list[Any]) -> Any:
    return {"type": "record", "name": name, "fields": [f for f in fields if f["type"] != "null"]}


def array_of(items: Any) -> Any:
    return {"type": "array", "items": items}


class FileSchema:
    """One file's columns. Restating their types shows whether polars knows them all."""

    def __init__(self, schema: Any) -> None:
        self._named: dict[str, Any] = {}
        parsed: Any = fastavro.parse_schema(schema, self._named)
        self.fields: list[Any] = parsed["fields"]
        self.suits_polars = True
        self._numbers = count()
        self._records: dict[tuple[str, int], str] = {}  # the new names, by old name and depth

    def is_nested(self, schema: Any) -> bool:
        if isinstance(schema, list):
            return any(map(self.is_nested, schema))
        return self._definition(schema)["type"] in _NESTED

    def _definition(self, schema: Any) -> Any:
        return self._named.get(schema, {"type": schema}) if isinstance(schema, str) else schema

    def restate(self, schema: Any, depth: int, is_read: bool = False) -> Any:
        """What takes no bytes becomes "null", so that no file is more work than it is long."""
        number = next(self._numbers)
        if number > MAX_SCHEMA_TYPES:
            raise InputError(f"the Avro schema has more than {MAX_SCHEMA_TYPES:,} types")
        if isinstance(schema, list):
            choices = [self.restate(choice, depth, is_read) for choice in schema]
            self.suits_polars &= len(choices) == 2 and choices.count("null") == 1
            return choices
        schema, name = self._definition(schema), f"Type{number}"
        match kind := schema["type"]:
            case "record" | "error":
                return self._restate_record(schema, name, depth + 1)
            case "map":
                entry = [{"name": "key", "type": "bytes"}]
                entry += [{"name": "value", "type": self.restate(schema["values"], depth)}]
                return array_of(record_of(name, entry))
            case "array":
                items = self.restate(schema["items"], depth)
                return array_of(self.restate(_UNREADABLE, depth) if items == "null" else items)
            case "fixed" | "enum" if is_read or kind == "fixed":
                self.suits_polars = False
                kept = schema if is_read else {"type": kind, "size": schema["size"]}
                return kept | {"name": name} if schema.get("size", 1) else "null"
            case _ if is_read:
                self.suits_polars &= schema.get("logicalType") != "decimal"
                return schema if "logicalType" in schema else kind
        return _SKIPPED_AS.get(kind, kind)

    def _restate_record(self, schema: Any, name: str, depth: int) -> Any:
        if depth > MAX_RECORD_DEPTH:
            return self.restate(_UNREADABLE, depth)
        if known := self._records.get((schema["name"], depth)):
            self.suits_polars = False
            return known
        fields = [
            {"name": field["name"], "type": self.restate(field["type"], depth)}
            for field in schema["fields"]
        ]
        record = record_of(name, fields)
        self._records[schema["name"], depth] = name if record["fields"] else "null"
        return record if record["fields"] else "null"
