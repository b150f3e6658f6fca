"""How planning grows with the trace."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from loadtest.benchmark.bench import Effort
from loadtest.benchmark.report import Figure, amount
from loadtest.benchmark.traces import write_trace
from loadtest.servers import expect
from service.processes import module_command

_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def _plan(trace: Path) -> tuple[float, float]:
    """Seconds and peak bytes of `pacer plan`, start-up included."""
    started_s = time.perf_counter()
    command = module_command("service", "plan", str(trace), "--budget", "100", "--json")
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    expect(process.returncode == 0, "pacer plan failed")
    return time.perf_counter() - started_s, usage.ru_maxrss * _MAXRSS_BYTES


def planning(effort: Effort) -> Iterator[Figure]:
    small_s, _ = _plan(write_trace(effort.folder / "small.csv", 1_000_000))
    large_s, large_bytes = _plan(write_trace(effort.folder / "large.csv", 10_000_000))
    yield amount("Planning 1 million rows", small_s, "s")
    yield amount("Planning 10 million rows", large_s, "s")
    yield amount("10 million / 1 million", large_s / small_s, "")
    yield amount("Peak memory for 10 million rows", large_bytes / 1e6, "MB")
