"""Runs heavy work in a process of its own, so that it never stalls a worker's bids."""

import asyncio
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

NICENESS = 10


class Finished(NamedTuple):
    status: int
    stdout: bytes
    stderr: str


def module_command(module: str, *args: str) -> list[str]:
    # -P: a package called `service` in the working directory must not shadow ours.
    return [sys.executable, "-P", "-m", module, *args]


async def run_aside(
    module: str, *args: str, timeout_s: float, env: Mapping[str, str] | None = None
) -> Finished:
    """Raises TimeoutError. The process ends with the call, whatever ends that."""
    process = await asyncio.create_subprocess_exec(
        *module_command(module, *args),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env={**os.environ, "POLARS_MAX_THREADS": "1", **(env or {})},
    )
    with suppress(AttributeError, OSError):  # no such call on Windows
        os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + NICENESS)
    try:
        stdout, stderr = await asyncio.wait_for(process.communicate(), timeout_s)
    finally:
        if process.returncode is None:
            process.kill()
        status = await process.wait()
    return Finished(status, stdout, stderr.decode(errors="replace").strip())
