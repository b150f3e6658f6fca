import os
import subprocess
import sys

import pytest

from service.planning.memory import SPARE_BYTES, room_bytes

GIB = 2**30
VERSION_2 = {
    "proc/self/cgroup": "0::/\n",
    "sys/fs/cgroup/memory.stat": f"anon {GIB // 4}\nfile 9\n",
}
POD = VERSION_2 | {"sys/fs/cgroup/memory.max": f"{2 * GIB}\n"}
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/slice/pacer\n1:cpu:/\n",
    "sys/fs/cgroup/memory/slice/pacer/memory.limit_in_bytes": "9223372036854771712\n",
    "sys/fs/cgroup/memory/slice/pacer/memory.stat": "total_rss 1\n",
    "sys/fs/cgroup/memory/slice/memory.limit_in_bytes": "1000\n",
    "sys/fs/cgroup/memory/slice/memory.stat": "total_rss 300\ntotal_shmem 100\n",
}


def machine(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize(
    ("files", "room"),
    [
        (POD, 1.75 * GIB),
        (VERSION_2 | {"sys/fs/cgroup/memory.max": "max\n"}, None),
        (VERSION_1, 600),
        ({}, None),
    ],
    ids=["pod", "no limit", "a limit above", "no cgroups"],
)
def test_the_room_is_the_limit_less_what_is_in_use(tmp_path, files, room):
    assert room_bytes(machine(tmp_path, files)) == room


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on data")
def test_in_a_pod_a_reader_gets_what_is_left_and_has_the_turn(tmp_path):
    program = """
import fcntl, pathlib, resource, sys
from service.planning.memory import limit_memory
root = pathlib.Path(sys.argv[1])
limit_memory(root)
print(resource.getrlimit(resource.RLIMIT_DATA)[0])
fcntl.flock(next(root.glob("*.lock")).open(), fcntl.LOCK_EX | fcntl.LOCK_NB)
"""
    command = [sys.executable, "-c", program, machine(tmp_path, POD)]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"TMPDIR": str(tmp_path)}
    )
    assert int(done.stdout) == 1.75 * GIB - SPARE_BYTES
    assert "BlockingIOError" in done.stderr
