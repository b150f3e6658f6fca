import asyncio
import os
import subprocess
import sys

import psutil
import pytest

from service.processes import module_command, run_aside
from tests.harness import eventually

only_on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's scheduler")


def never_ending(timeout_s):
    return run_aside("timeit", "__import__('signal').pause()", timeout_s=timeout_s)


def its_processes():
    children = (child for child in psutil.Process().children() if child.status() != "zombie")
    return [child for child in children if "timeit" in child.cmdline()]


async def test_a_job_gives_its_status_and_its_output():
    done = await run_aside("json.tool", "--compact", os.devnull, timeout_s=60)
    assert (done.status, done.stdout) == (1, b"") and "Expecting value" in done.stderr


async def test_a_job_past_its_time_is_ended():
    with pytest.raises(TimeoutError):
        await never_ending(timeout_s=0.05)
    assert not its_processes()


@only_on_linux
async def test_a_job_gets_only_idle_time_and_ends_with_its_caller():
    job = asyncio.create_task(never_ending(timeout_s=60))
    await asyncio.sleep(0)
    (process,) = eventually(its_processes)
    assert os.sched_getscheduler(process.pid) == os.SCHED_IDLE
    job.cancel()
    await asyncio.wait([job])
    assert not process.is_running()


@only_on_linux
def test_a_nightly_run_from_the_command_line_gives_way_too():
    with subprocess.Popen(module_command("service", "nightly", "--help")) as process:
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        assert os.sched_getscheduler(process.pid) == os.SCHED_IDLE


def test_a_low_limit_on_open_files_is_raised():
    program = """
from resource import RLIMIT_NOFILE, getrlimit, setrlimit
from service.processes import allow_many_connections
setrlimit(RLIMIT_NOFILE, (100, 200))
allow_many_connections()
print(*getrlimit(RLIMIT_NOFILE))
"""
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"200", b"200"]


async def test_a_job_leaves_no_files_among_the_workers_metrics(tmp_path, monkeypatch):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", str(tmp_path))
    assert (await run_aside("service.metrics", timeout_s=120)).status == 0
    assert not list(tmp_path.iterdir())
