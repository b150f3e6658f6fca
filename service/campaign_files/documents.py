"""Campaigns and accounts in YAML or JSON."""

import re
from typing import Any

import yaml

from pacing_core.errors import InputError
from pacing_core.traces.table import printable
from service.budgets.views import AccountView, CampaignView
from service.campaign_files.columns import field_names
from service.campaign_files.entries import MAX_VALUES, Entry, Headings
from service.ledger.keys import Kind

_SHAPE = "should be a list of campaigns in YAML or JSON, or CSV with a column named id"
_KINDS: dict[str, Kind] = {"accounts": "account", "campaigns": "campaign"}
_LISTING_KEYS = {*_KINDS, "lost", "next"}
_STARTS_AS_ONE = re.compile(r"(?:#.*\n|\s)*+(?:[\[{]|(?:-|---|%YAML)\s)")
_HAS_A_KEY = re.compile(r"""(?im)^[ \t{\[-]*+["']?(?:id|accounts|campaigns)(?:["'] *:| *:\s)""")


def is_document(text: str) -> bool:
    """Or else it is a table."""
    return bool(_STARTS_AS_ONE.match(text) or _HAS_A_KEY.search(text))


def document_entries(text: str, headings: Headings) -> list[Entry]:
    if text.lstrip().startswith(("[", "{")):
        text = text.replace("\t", " ")  # but for its tabs, JSON is YAML
    try:
        documents = list(yaml.compose_all(text, yaml.SafeLoader))
        values = _Values()
        entries = []
        for document in documents:
            for kind, node in _entry_nodes(document):
                line, fields = node.start_mark.line + 1, values.of(node)
                if not isinstance(fields, dict):
                    raise InputError(f"line {line}: the file {_SHAPE}")
                fields = _without_state(fields)
                names = headings.fields(list(fields), line)
                entries.append(Entry(line, dict(zip(names, fields.values(), strict=True)), kind))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"line {line}: {printable(str(error.problem))}; the file {_SHAPE}"
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("the file holds a character that is not text") from None
    except RecursionError:
        raise InputError("the file is nested too deeply") from None
    return entries


def _without_state(fields: dict[str, Any]) -> dict[str, Any]:
    """As the API shows it, an entry also has fields that cannot be set."""
    if not (isinstance(fields.get("period"), dict) and "mu" in fields):
        return fields
    state = (CampaignView.model_fields | AccountView.model_fields).keys() - field_names()
    return {name: value for name, value in fields.items() if name not in state}


def _entry_nodes(document: yaml.Node) -> list[tuple[Kind, yaml.Node]]:
    lists: dict[Kind, yaml.Node] = {"campaign": document}
    if isinstance(document, yaml.MappingNode):
        parts = {key.value: value for key, value in document.value if isinstance(key.value, str)}
        if len(parts) == len(document.value) and parts.keys() <= _LISTING_KEYS:
            lists = {_KINDS[key]: part for key, part in parts.items() if key in _KINDS}
    return [
        (kind, node)
        for kind, part in lists.items()
        if not part.tag.endswith(":null")
        for node in (part.value if isinstance(part, yaml.SequenceNode) else [part])
    ]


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
