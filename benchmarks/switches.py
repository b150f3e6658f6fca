"""What the benchmarks of special cases share: their options, and switching a case off."""

import argparse
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.pacing_quality import Case, cases_in


class Options(NamedTuple):
    """The special cases to try, and what to try them on."""

    names: Collection[str]
    logs: list[Case]
    seeds: int


def read_options(description: str, names: Collection[str]) -> Options:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--logs", type=Path)
    parser.add_argument("--every", type=int, default=1, help="use one of the logs' cases in N")
    parser.add_argument("--only", choices=names, nargs="+", help="default: all")
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    logs = list(cases_in(arguments.logs))[:: arguments.every] if arguments.logs else []
    return Options(arguments.only or names, logs, arguments.seeds)


@contextmanager
def switched_off(replacements: Mapping[str, object]) -> Iterator[None]:
    """Names are within pacing_core.pacing."""
    with ExitStack() as switches:
        for name, value in replacements.items():
            switches.enter_context(patch(f"pacing_core.pacing.{name}", value))
        yield
