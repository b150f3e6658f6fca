"""Scripts that pack and unpack a record by position must follow its one definition."""

import re
from pathlib import Path

import pytest

from pacing_core.pacing.outcomes import OUTCOME
from service.ledger import call_records, records
from service.ledger.layout import Layout

SOURCE = "\n".join(path.read_text() for path in Path(records.__file__).parent.glob("lua/*.lua"))
RECORD = r"(?:require\('records\.)?(\w+)(?:'\))?\.format"


def parts_of(record):
    if record == "Outcome":
        return list(OUTCOME.names)
    split = {"dd": ["{}_high", "{}_low"]}
    codes = Layout((vars(records) | vars(call_records))[record]).codes
    return [part.format(name) for name, code in codes.items() for part in split.get(code, ["{}"])]


def arguments(text):
    """Those of the call that `text` starts within."""
    found, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if depth < 0:
            return [argument.strip() for argument in found[1:]]
        if letter == "," and not depth:
            found.append("")
        else:
            found[-1] += letter
    raise AssertionError(text[:80])


UNPACKS = re.findall(rf"((?:\w+,\s+)*\w+) =\s+unpack_record\({RECORD}", SOURCE)
PACKS = [
    (found[1], arguments(SOURCE[found.end() :]))
    for found in re.finditer(rf"\bpack_record\({RECORD}", SOURCE)
]


def test_every_use_by_position_is_checked():
    assert len(UNPACKS) + len(PACKS) == SOURCE.count(".format,")


@pytest.mark.parametrize(("names", "record"), UNPACKS)
def test_unpacking_names_the_fields_in_order(names, record):
    for name, part in zip(re.split(r",\s+", names), [*parts_of(record), None], strict=False):
        assert name in ("_", part) or (part is None and name.endswith("_at"))


@pytest.mark.parametrize(("record", "given"), PACKS)
def test_packing_gives_every_field_in_its_place(record, given):
    parts = parts_of(record)
    assert len(given) == len(parts)
    for argument, part in zip(given, parts, strict=True):
        assert argument.rpartition(".")[2] == part or argument.rpartition(".")[2] not in parts


def test_a_balance_of_any_size_or_sign_comes_back_the_same():
    for nanos in (0, -1, 10**15, 10**22 - 1, -(10**22) + 1):
        limit = records.Limit(1, 2, nanos)
        assert records.LIMIT.unpack(records.LIMIT.pack(limit)) == limit
