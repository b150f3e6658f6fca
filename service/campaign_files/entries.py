"""Splits a YAML, JSON or CSV file into campaigns whose values are still text."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from pacing_core.errors import InputError
from pacing_core.traces.options import is_encoding
from pacing_core.traces.table import name_key, shown
from pacing_core.traces.text import Header, find_encoding, find_header, lines_of, records
from service.budgets.settings import CampaignSettings

MAX_FILE_BYTES = 2**21
MAX_VALUES = 500_000  # counted with YAML's aliases expanded
_FIELDS = {name_key(name): name for name in ("id", *CampaignSettings.model_fields)}
_FIELDS["campaignid"] = "id"
# Other unknown names are refused, since they may be a misspelt budget.
_FIELDS |= dict.fromkeys(("note", "notes", "comment", "comments", "remark", "remarks"), "notes")
_SHAPE = "should be a list of campaigns in YAML or JSON, or CSV with a column named id"


@dataclass
class Entry:
    line: int
    fields: dict[str, Any]
    currency_signs: set[str] = field(default_factory=set)


def read_entries(path: Path, encoding: str | None) -> tuple[list[Entry], bool]:
    """The campaigns, and whether the file is CSV."""
    text = _decoded(path, encoding)
    stream = io.StringIO(text, newline=None)
    header = None
    if not text.lstrip().startswith(("[", "{")):
        header = find_header(stream, lambda cells: "id" in map(_field_of, cells))
    entries = _from_csv(stream, header) if header else _from_yaml(text)
    if not entries:
        raise InputError("the file has no campaigns")
    for entry in entries:
        entry.fields.pop("notes", None)
    return entries, header is not None


def _decoded(path: Path, stated: str | None) -> str:
    if stated is not None and not is_encoding(stated):
        raise InputError(f"--encoding: {shown(stated)} is not an encoding such as cp1252")
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r}: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES:,} bytes; split it")
    if content.startswith(b"PK\x03\x04"):
        raise InputError("the file is a workbook or an archive; save it as CSV")
    encoding = find_encoding(content, stated) or "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"line {line} is not {encoding}; set --encoding (Western Windows uses cp1252)"
        ) from None


def _field_of(name: str) -> str | None:
    return _FIELDS.get(name_key(name))


def _field_names(names: list[str], line: int) -> list[str]:
    fields = [_field_of(name) or "" for name in names]
    for name, known in zip(names, fields, strict=True):
        if name.strip() and not known:
            listed = ", ".join(dict.fromkeys(_FIELDS.values()))
            raise InputError(f"line {line}: {shown(name)} is not a field; there are {listed}")
        if known and fields.count(known) > 1:
            raise InputError(f"line {line}: {known} is given twice")
    return fields


def _from_csv(stream: io.StringIO, header: Header) -> list[Entry]:
    names = _field_names(header.cells, header.last_line)
    for line, cells in enumerate(header.above, 1):
        if len(cells) == len(names) > 1 and cells[names.index("id")] and any(map(_number, cells)):
            raise InputError(f"line {line}: a campaign stands above the header; move it below")
    entries = []
    for line, cells in records(lines_of(stream), header, header.last_line + 1):
        given = {
            name: text for name, cell in zip(names, cells, strict=True) if (text := _trim(cell))
        }
        if "" in given:
            raise InputError(f"line {line}: {shown(given[''])} is in a column with no name")
        if [_field_of(cell) or "" for cell in cells] != names:  # joined files repeat the header
            entries.append(Entry(line, given))
    return entries


def _number(cell: str) -> bool:
    return cell.strip().replace(".", "").replace(",", "").isdigit()


def _trim(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff")


def _from_yaml(text: str) -> list[Entry]:
    if text.lstrip().startswith(("[", "{")):
        text = text.replace("\t", " ")  # but for its tabs, JSON is YAML
    try:
        documents = list(yaml.compose_all(text, yaml.SafeLoader))
        values = _Values()
        entries = []
        for document in documents:
            for node in _campaign_nodes(document):
                line, fields = node.start_mark.line + 1, values.of(node)
                if not isinstance(fields, dict):
                    raise InputError(f"line {line}: the file {_SHAPE}")
                names = _field_names(list(fields), line)
                entries.append(Entry(line, dict(zip(names, fields.values(), strict=True))))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: {error.problem}; the file {_SHAPE}") from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("the file holds a character that is not text") from None
    except RecursionError:
        raise InputError("the file is nested too deeply") from None
    return entries


def _campaign_nodes(document: yaml.Node) -> list[yaml.Node]:
    if isinstance(document, yaml.MappingNode) and len(document.value) == 1:
        [(key, value)] = document.value
        document = value if key.value == "campaigns" else document
    if document.tag.endswith(":null"):
        return []
    return document.value if isinstance(document, yaml.SequenceNode) else [document]


class _Values:
    """Keeps scalars as text: YAML would read 17:00 as 1020, the id 010 as 8 and no as false."""

    def __init__(self) -> None:
        self._count = 0

    def of(self, node: yaml.Node) -> Any:
        self._count += 1
        if self._count > MAX_VALUES:
            raise InputError(f"the file holds more than the limit of {MAX_VALUES:,} values")
        if isinstance(node, yaml.SequenceNode):
            return [self.of(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node)
        if node.tag.endswith(":null"):
            return None
        # JSON writes an emoji as two escapes, which YAML leaves apart.
        return node.value.encode("utf-16", "surrogatepass").decode("utf-16")

    def _mapping(self, node: yaml.MappingNode) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key, value = self.of(key_node), self.of(value_node)
            if key == "<<" and isinstance(value, dict):
                merged = value | merged
            elif not isinstance(key, str) or key in own:
                line = key_node.start_mark.line + 1
                raise InputError(f"line {line}: a key is repeated or is not a name")
            else:
                own[key] = value
        return merged | own
