"""Sends requests on a Poisson schedule, however slow the replies, and times each from when it
was due. wrk cannot: it waits for a reply before it sends again, which hides stalls.

As a program it takes a JSON file of the port, rate, seconds and load. A process of its own shares
no interpreter lock.
"""

import json
import random
import selectors
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from select import select
from typing import NamedTuple

from loadtest.benchmark.wrk import Load
from loadtest.servers import HOST, PATIENCE_S, expect

CONNECTIONS = 256


class Latency(NamedTuple):
    """The quantiles of one round."""

    p50_ms: float
    p99_ms: float
    p999_ms: float
    send_delay_p99_ms: float  # the generator's own lateness, which the others include


def measure(
    port: int, load: Load, per_s: float, seconds: int, meanwhile: Callable[[], object] | None = None
) -> Latency:
    """`meanwhile` is called again and again for as long as the load lasts."""
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump([port, per_s, seconds, load], file)
        file.flush()
        command = [sys.executable, "-m", __name__, file.name]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as generator:
            while meanwhile and generator.poll() is None:
                meanwhile()
            output = generator.communicate()[0]
    expect(generator.returncode == 0, "the open-loop generator failed")
    return Latency(*json.loads(output))


def _schedule(load: Load, per_s: float, seconds: int) -> deque[tuple[float, bytes]]:
    chance, at_s = random.Random(0), 0.0
    requests: deque[tuple[float, bytes]] = deque()
    for n in range(round(per_s * seconds)):
        at_s += chance.expovariate(per_s)
        requests.append((at_s, load.request(n)))
    return requests


def _generate(port: int, requests: deque[tuple[float, bytes]]) -> Latency:
    selector, idle = selectors.DefaultSelector(), []
    for _ in range(CONNECTIONS):
        idle.append(socket.create_connection((HOST, port)))
        selector.register(idle[-1], selectors.EVENT_READ, idle[-1])
    time.sleep(0.2)  # for the server to accept them
    due_s: dict[socket.socket, float] = {}
    latencies_s, delays_s, start_s = [], [], time.perf_counter()
    while requests or due_s:
        while requests and idle and (late_s := time.perf_counter() - start_s - requests[0][0]) >= 0:
            connection = idle.pop()
            due_s[connection], request = requests.popleft()
            connection.sendall(request)
            delays_s.append(late_s)
        can_send = requests and idle
        wait_s = start_s + requests[0][0] - time.perf_counter() if can_send else PATIENCE_S
        # epoll's own time-out is in whole milliseconds; select's is finer.
        ready = select([selector], [], [], max(wait_s, 0))[0]
        expect(ready or can_send, "the server stopped answering")
        for key, _ in selector.select(0) if ready else ():
            reply = key.data.recv(65_536)
            expect(reply.startswith((b"HTTP/1.1 200", b"{")), f"a request got {reply[:80]!r}")
            if reply.endswith(b"}"):
                latencies_s.append(time.perf_counter() - start_s - due_s.pop(key.data))
                idle.append(key.data)
    p50, p99, p999 = (_ms(latencies_s, quantile) for quantile in (0.5, 0.99, 0.999))
    return Latency(p50, p99, p999, _ms(delays_s, 0.99))


def _ms(times_s: list[float], quantile: float) -> float:
    return 1000 * sorted(times_s)[int(quantile * len(times_s))]


if __name__ == "__main__":
    port, per_s, seconds, load = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps(_generate(port, _schedule(Load(*load), per_s, seconds))))
