"""Stores nested dataclasses by the names of their fields.

A field is a number, a flag, a string, an array or another dataclass. One that has its default is
left out, so a new field needs only a default, and a quiet campaign's state is small.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

from pacing_core.pacing.levels import Floats
from pacing_core.pacing.packing import FormatError, pack, unpack

Tree = dict[str, Any]  # {part: {field: value}}

_HEAD = struct.Struct("<4sI")


class _Field(NamedTuple):
    """What a dataclass declares of one field."""

    default: Any
    part: type | None  # its class, if it is a dataclass


def tree_of(part: object) -> Tree:
    tree: Tree = {}
    for name, (default, kind) in _fields_of(type(part)).items():  # type: ignore[arg-type]
        value = getattr(part, name)
        if kind and value is not None:
            if (branch := tree_of(value)) or not is_dataclass(default):
                tree[name] = branch
        elif isinstance(value, np.ndarray):
            if value.shape != getattr(default, "shape", None) or (value != default).any():
                tree[name] = value
        elif value != default:
            tree[name] = value
    return tree


def sound_parts(cls: type, tree: Tree) -> dict[str, Any]:
    """Arguments for `cls`. A part that is incomplete or not finite is left out, and no other."""
    parts: dict[str, Any] = {}
    for name, branch in tree.items():
        with suppress(FormatError, TypeError):
            parts |= _arguments(cls, {name: branch})
    return parts


def pack_tree(tag: bytes, tree: Tree) -> bytes:
    """The tree as compressed JSON with a shape in each array's place, and then the arrays."""
    arrays = [np.zeros(0)]

    def plain(value: Floats | np.generic) -> object:
        if not isinstance(value, np.ndarray):
            return value.item()
        arrays.append(value)
        return value.shape

    names = zlib.compress(json.dumps(tree, default=plain, separators=(",", ":")).encode(), 1)
    return _HEAD.pack(tag, len(names)) + names + pack(tag, [], arrays)


def unpack_tree(tag: bytes, packed: bytes) -> Tree:
    try:
        end = _HEAD.size + _HEAD.unpack_from(packed)[1]
        arrays = iter(unpack(tag, packed[end:]).arrays[1:])
        return _with_arrays(json.loads(zlib.decompress(packed[_HEAD.size : end])), arrays)
    except (struct.error, zlib.error, ValueError, StopIteration) as error:
        raise FormatError(f"stored data in format {tag!r} is damaged") from error


def _with_arrays(tree: Tree, arrays: Iterator[Floats]) -> Tree:
    for name, value in tree.items():
        if isinstance(value, dict):
            _with_arrays(value, arrays)
        elif isinstance(value, list):
            tree[name] = next(arrays).reshape(value)
    return tree


def _arguments(cls: type, tree: Tree) -> dict[str, Any]:
    """A name that the class no longer has is dropped."""
    known, arguments = _fields_of(cls), {}
    for name in tree.keys() & known.keys():
        value = tree[name]
        if kind := known[name].part:
            value = kind(**_arguments(kind, value))
        elif not _is_finite(value):
            raise FormatError(f"{name} is not finite")
        arguments[name] = value
    return arguments


def _is_finite(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return math.isfinite(value.sum())
    return not isinstance(value, float) or math.isfinite(value)


@cache
def _fields_of(cls: type) -> dict[str, _Field]:
    hints, found = get_type_hints(cls), {}
    for field in fields(cls):
        default = field.default if field.default_factory is MISSING else field.default_factory()
        kinds = (hints[field.name], *get_args(hints[field.name]))
        part = next((kind for kind in kinds if isinstance(kind, type) and is_dataclass(kind)), None)
        found[field.name] = _Field(default, part)
    return found
