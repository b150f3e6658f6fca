"""Processes' limits and priority. Heavy work runs in one of its own, so that it stalls no bid."""

import asyncio
import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

MOST_NICE = 19
OPEN_FILES = 65_536
METRICS_DIR_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


class Finished(NamedTuple):
    """What a process left behind."""

    status: int
    stdout: bytes
    stderr: str


def module_command(module: str, *args: str) -> list[str]:
    # -P: a package called `service` in the working directory must not shadow ours.
    return [sys.executable, "-P", "-m", module, *args]


def allow_many_connections() -> None:
    """With the usual 1,024 open files a worker would run out of them before it sheds load."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, OPEN_FILES)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):  # macOS has a lower limit than it reports
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def give_way(pid: int) -> None:
    """Leaves the process only the CPU time that no other wants, as far as the system can."""
    with suppress(AttributeError, OSError):  # Windows has neither call, macOS only the first
        os.setpriority(os.PRIO_PROCESS, pid, MOST_NICE)
        # A process that is merely nice makes its core look busy, so the others crowd together.
        os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))


async def run_aside(
    module: str, *args: str, timeout_s: float, env: Mapping[str, str] | None = None
) -> Finished:
    """Raises TimeoutError. The process ends with the call, whatever ends that."""
    # With the workers' metrics folder, each process would leave files there for every scrape.
    inherited = {name: value for name, value in os.environ.items() if name != METRICS_DIR_VARIABLE}
    # Not the event loop's own call: uvloop forks, which stalls the worker to copy its page tables.
    process = subprocess.Popen(
        module_command(module, *args),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**inherited, "POLARS_MAX_THREADS": "1", **(env or {})},
    )
    give_way(process.pid)
    ending = asyncio.get_running_loop().run_in_executor(None, process.communicate)
    try:
        async with asyncio.timeout(timeout_s):
            await asyncio.shield(ending)
    finally:
        process.kill()
        stdout, stderr = await ending
    return Finished(process.returncode, stdout, stderr.decode(errors="replace").strip())
