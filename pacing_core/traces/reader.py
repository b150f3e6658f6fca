"""Reads a trace of any supported format, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from pacing_core.errors import InputError
from pacing_core.traces.amounts import Amounts
from pacing_core.traces.cells import tidy
from pacing_core.traces.formats import open_table
from pacing_core.traces.header import HeaderSearch
from pacing_core.traces.options import TraceOptions, spelled
from pacing_core.traces.parts import parts_of
from pacing_core.traces.table import check_row_count, printable
from pacing_core.traces.times import Times
from pacing_core.traces.trace import Trace
from pacing_core.traces.unpack import SizeLimit, unpacked

_DEFAULT_OPTIONS = TraceOptions()


class _Batch(NamedTuple):
    """Tidy rows, and what is known of their file."""

    rows: pl.DataFrame
    lines: pl.Series
    point_may_group: bool


def read_trace(source: Path | Sequence[Path], options: TraceOptions = _DEFAULT_OPTIONS) -> Trace:
    """Every auction in the files or folders, or an InputError that says where and what to mend."""
    paths = [source] if isinstance(source, Path) else list(source)
    parts = parts_of(paths)
    times, amounts, limit = Times(options), Amounts(options), SizeLimit()
    count, outbid = 0, []
    for part in parts:
        label = "" if paths == [part] else f"{printable(str(part))}: "
        for rows, lines, point_may_group in _batches(part, label, options, limit):
            count += rows.height
            check_row_count(count)
            lost = rows["outbid"]
            amounts.point_may_group |= point_may_group
            times.add(lines, rows["timestamp"])
            amounts.add(lines, rows["value"])
            amounts.add(lines.filter(~lost), rows["price"].filter(~lost))
            amounts.add(lines.filter(lost), rows["bid"].filter(lost))
            outbid.append(lost)
    if not count:
        raise InputError("the trace is empty: it has no auctions")

    is_lost = pl.concat(outbid).to_numpy(writable=True)
    if is_lost.all():  # more likely the wrong column than a bidder that never won
        raise InputError(
            f"no row has a price, so every auction reads as lost; check {spelled('price_column')}"
        )
    time_s, value_cpm, price_cpm = times.take_seconds(), amounts.take_cpm("value"), np.empty(count)
    price_cpm[~is_lost], price_cpm[is_lost] = amounts.take_cpm("price"), amounts.take_cpm("bid")
    if (time_s[1:] < time_s[:-1]).any():
        order = np.argsort(time_s, kind="stable")
        for column in (time_s, value_cpm, price_cpm, is_lost):
            column[:] = column[order]
    return Trace(
        time_s, value_cpm, price_cpm, is_lost if is_lost.any() else None, options.sample_rate
    )


def _batches(path: Path, label: str, options: TraceOptions, limit: SizeLimit) -> Iterator[_Batch]:
    """`label` starts every message about this file."""
    search = HeaderSearch(options)
    try:
        with unpacked(path, limit) as file:
            table = open_table(file, search, options, limit)
            for raw in table.batches:
                rows = tidy(raw, search.price_key, table.place)
                if not rows.is_empty():
                    lines = rows["line"].alias(label + table.place)
                    yield _Batch(rows, lines, table.delimiter == ";")
    except InputError as error:
        raise InputError(f"{label}{error}") from None
