"""The bytes of stored plans, records and states. A zero costs one bit, so quiet ones are small."""

import struct
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from pacing_core.pacing.levels import Floats

_HEADER = struct.Struct("<4sHH")
_LARGEST = float(np.finfo(np.float32).max)


class FormatError(ValueError):
    """The bytes are damaged, or were written in another format version."""


class Unpacked(NamedTuple):
    """What was packed, with the arrays flattened."""

    numbers: list[float]
    arrays: list[Floats]


def pack(tag: bytes, numbers: Sequence[float], arrays: Sequence[Floats]) -> bytes:
    """`tag` is three letters and a format version. Arrays keep single precision."""
    flat = np.concatenate([array.ravel() for array in arrays]).clip(-_LARGEST, _LARGEST)
    present = flat != 0
    return b"".join(
        [
            _HEADER.pack(tag, len(numbers), len(arrays)),
            struct.pack(f"<{len(numbers)}d{len(arrays)}I", *numbers, *(a.size for a in arrays)),
            np.packbits(present).tobytes(),
            flat[present].astype("<f4").tobytes(),
        ]
    )


def unpack(tag: bytes, packed: bytes, older: Sequence[bytes] = ()) -> Unpacked:
    """`older` lists the earlier tags that the caller can read too."""
    if packed[:4] not in (tag, *older):
        raise FormatError(f"stored data is in format {packed[:4]!r}; this version reads {tag!r}")
    try:
        _, number_count, array_count = _HEADER.unpack_from(packed)
        index = struct.Struct(f"<{number_count}d{array_count}I")
        fields = index.unpack_from(packed, _HEADER.size)
        bounds = [0, *accumulate(fields[number_count:])]
        mask_at = _HEADER.size + index.size
        mask = np.frombuffer(packed, np.uint8, (bounds[-1] + 7) // 8, mask_at)
        present = np.unpackbits(mask, count=bounds[-1]).view(np.bool_)
        flat = np.zeros(bounds[-1])
        flat[present] = np.frombuffer(packed, "<f4", offset=mask_at + len(mask))
    except (struct.error, ValueError) as error:
        raise FormatError(f"stored data in format {tag!r} is damaged") from error
    arrays = [flat[start:end] for start, end in pairwise(bounds)]
    return Unpacked(list(fields[:number_count]), arrays)
