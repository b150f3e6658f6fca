"""One worker and more connections than it queues for, each asking again as soon as it can."""

import selectors
import socket
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count
from statistics import median

from loadtest.benchmark import wrk
from loadtest.benchmark.bench import CAMPAIGNS, Bench, Effort, bench
from loadtest.benchmark.report import Figure, amount, ratio
from loadtest.servers import HOST, PATIENCE_S, expect, wait_for
from service.processes import allow_many_connections

CONNECTIONS = 5_000


def flood(pacer: Bench, load: wrk.Load, connections: int, seconds: int) -> dict[int, list[float]]:
    """The seconds that replies took, by status. wrk cannot tell those apart."""
    allow_many_connections()
    numbers, asked_s, waits_s = count(), {}, defaultdict(list)

    def ask(connection: socket.socket) -> None:
        asked_s[connection] = time.perf_counter()
        connection.sendall(load.request(next(numbers)))

    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        address = HOST, pacer.port
        opened = [
            stack.enter_context(socket.create_connection(address)) for _ in range(connections)
        ]
        wait_for("the connections", lambda: pacer.worker.num_fds() > connections)
        end_s = time.perf_counter() + seconds
        for connection in opened:
            selector.register(connection, selectors.EVENT_READ, connection)
            ask(connection)
        while time.perf_counter() < end_s:
            for key, _ in selector.select(PATIENCE_S):
                reply = key.data.recv(65_536)
                expect(reply.startswith((b"HTTP/1.1 200", b"HTTP/1.1 503")), f"got {reply[:80]!r}")
                waits_s[int(reply[9:12])].append(time.perf_counter() - asked_s[key.data])
                ask(key.data)
    return waits_s


def overload(effort: Effort) -> Iterator[Figure]:
    seconds = 4 * effort.seconds
    with bench(effort.folder) as pacer:
        pacer.create("c")
        pacer.warm_up("c")
        top = pacer.cost(wrk.bids("c", CAMPAIGNS), seconds)
        waits_s = flood(pacer, wrk.bids("c", CAMPAIGNS), CONNECTIONS, seconds)
        expect(waits_s[200] and waits_s[503], "either nothing was served or nothing was shed")
        yield ratio("Bids served / the rate from 64 connections", [len(waits_s[200])], [top.items])
        for status, each in sorted(waits_s.items()):
            waits = f"median {1000 * median(each):.0f} ms, longest {1000 * max(each):.0f} ms"
            yield Figure(f"Replies of {status}", f"{len(each) / seconds:,.0f} /s; {waits}")
        yield amount("Worker's memory", pacer.worker.memory_info().rss / 1e6, "MB")
