"""Packs a record in the same way in Python and in Lua, from one definition."""

import struct
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, Generic, TypeVar, get_type_hints

# A field's type carries its code in Lua's `struct`.
Byte = Annotated[int, "B"]
Flag = Annotated[bool, "B"]
Short = Annotated[int, "H"]
Day = Annotated[int, "I4"]  # a local date's ordinal
Whole = Annotated[int, "I4"]
Single = Annotated[float, "f"]
Double = Annotated[float, "d"]  # also whole numbers under 2^53, such as one price in nanos
Letters = Annotated[bytes, "c3"]
Digest = Annotated[bytes, "c12"]
Balance = Annotated[int, "dd"]  # any sum of nanos, in two parts: see lua/money.lua
# Narrow, for records that are many. Only Lua reads these.
Price = Annotated[int, "I7"]
TimeMs = Annotated[int, "I6"]

BALANCE_BASE = 10**15

_PYTHON_CODES = {"I4": "I", "I6": "6s", "I7": "7s", "c3": "3s", "c12": "12s"}

Record = TypeVar("Record", bound=tuple[Any, ...])


def lua_constants(codes: Mapping[str, str]) -> dict[str, str]:
    """Tables are slow, so code that runs for each request uses `format` with Lua's `struct` itself.

    A test checks that such code names the fields in order.
    """
    return {"format": f"'<{''.join(codes.values())}'", "size": str(_python_struct(codes).size)}


def lua_module(codes: Mapping[str, str]) -> str:
    """A module with `pack(table)`, and `unpack(bytes, position)`, which gives a new table.

    `fill(table, bytes)` reuses one, which is quicker.
    """
    names = [
        part
        for name, code in codes.items()
        for part in ([f"{name}_high", f"{name}_low"] if code == "dd" else [name])
    ]
    variables, entries = ", ".join(names), ", ".join(f"{name} = {name}" for name in names)
    values = ", ".join(f"record.{name}" for name in names)
    layout = lua_constants(codes)["format"]
    return f"""local pack, unpack = struct.pack, struct.unpack
return {{
  pack = function(record) return pack({layout}, {values}) end,
  fill = function(record, bytes) {values} = unpack({layout}, bytes) end,
  unpack = function(bytes, position)
    local {variables} = unpack({layout}, bytes, position)
    return {{{entries}}}
  end,
}}"""


def _python_struct(codes: Mapping[str, str]) -> struct.Struct:
    return struct.Struct("<" + "".join(_PYTHON_CODES.get(code, code) for code in codes.values()))


class Layout(Generic[Record]):
    """The bytes of a NamedTuple whose fields have the types above."""

    def __init__(self, record: type[Record]) -> None:
        hints = get_type_hints(record, include_extras=True)
        self.codes: dict[str, str] = {name: hint.__metadata__[0] for name, hint in hints.items()}
        self.name = record.__name__
        self.struct = _python_struct(self.codes)
        self._make = partial(tuple.__new__, record)
        self._has_balance = "dd" in self.codes.values()

    def pack(self, record: Record) -> bytes:
        if not self._has_balance:
            return self.struct.pack(*record)
        values: list[Any] = []
        for code, value in zip(self.codes.values(), record, strict=True):
            values += divmod(value, BALANCE_BASE) if code == "dd" else [value]
        return self.struct.pack(*values)

    def unpack(self, packed: bytes) -> Record:
        if self._has_balance:
            return next(self.unpack_all(packed))
        return self._make(self.struct.unpack(packed))

    def unpack_all(self, packed: bytes) -> Iterator[Record]:
        rows = self.struct.iter_unpack(packed)
        return map(self._make, map(self._join_balances, rows) if self._has_balance else rows)

    def _join_balances(self, row: tuple[Any, ...]) -> list[Any]:
        parts = iter(row)
        return [
            int(next(parts)) * BALANCE_BASE + int(next(parts)) if code == "dd" else next(parts)
            for code in self.codes.values()
        ]
