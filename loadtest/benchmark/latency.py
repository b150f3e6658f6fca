"""Latency at half of the top rate: alone, and beside the service's heavy jobs."""

import asyncio
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

from loadtest.benchmark import open_loop, wrk
from loadtest.benchmark.bench import CAMPAIGNS, Bench, Effort, baseline, bench
from loadtest.benchmark.open_loop import Latency
from loadtest.benchmark.report import Figure, amount, ratio
from loadtest.benchmark.traces import write_trace
from loadtest.caller import Caller
from loadtest.servers import expect
from service.processes import run_aside

MOST_ROUNDS = 5
LENGTH = 8  # in loads' usual lengths, so that a round covers a heavy job from start to end
UPLOAD_ROWS = 2_000_000
NIGHTLY_ROWS = 200_000
NIGHTLY_TRACES = 5
LABELLED_CAMPAIGNS = 500  # all that a scrape names by default
SCRAPE_EVERY_S = 1
BIDS_PER_S = 1000  # leaves room on two cores for the worker, Redis and the generator


def _jobs(pacer: Bench, folder: Path) -> dict[str, Callable[[], None]]:
    large = write_trace(folder / "large.csv", UPLOAD_ROWS)
    traces = [write_trace(folder / f"idle-{n}.csv", NIGHTLY_ROWS) for n in range(NIGHTLY_TRACES)]

    def nightly() -> None:
        for trace in traces:
            trace.touch()
        env = {"PACER_REDIS_URL": pacer.redis_url}
        job = run_aside("service", "nightly", "--traces", str(folder), timeout_s=300, env=env)
        expect(asyncio.run(job).status == 0, "the nightly job failed")

    def upload() -> None:
        with Caller(pacer.port) as caller, large.open("rb") as file:
            size = {"Content-Length": str(large.stat().st_size)}
            caller.connection.request("PUT", "/v1/campaigns/idle-9/trace", headers=size)
            caller.connection.sock.sendfile(file)
            expect(caller.connection.getresponse().status == 200, "the upload failed")

    def scrape() -> None:
        expect(pacer.metric("pacer_bids_total"), "the scrape failed")
        time.sleep(SCRAPE_EVERY_S)

    return {"a nightly run": nightly, "a large upload": upload, "scrapes": scrape}


def latency(effort: Effort) -> Iterator[Figure]:
    with bench(effort.folder) as pacer, baseline("ceiling", pacer.redis_url) as ceiling:
        pacer.create("c")
        pacer.warm_up("c")
        pacer.create("idle", LABELLED_CAMPAIGNS - CAMPAIGNS)
        jobs = _jobs(pacer, effort.folder)
        os.sync()  # or writing those files back would disturb the first round
        alone = wrk.run(pacer.port, wrk.bids("c", CAMPAIGNS), effort.seconds, connections=1)
        yield amount("One client's median bid", alone.median_ms, "ms")
        per_s, seconds = BIDS_PER_S, LENGTH * effort.seconds
        yield amount("Bids of the open loop", per_s, "/s")

        results: dict[str, list[Latency]] = defaultdict(list)
        cases = [("Ceiling", ceiling, None), ("Bids", pacer.port, None)]
        beside = [(f"Bids during {name}", pacer.port, job) for name, job in jobs.items()]
        for _ in range(min(effort.rounds, MOST_ROUNDS)):
            for name, port, job in (*cases, *beside):
                load = wrk.bids("c", CAMPAIGNS)
                results[name].append(open_loop.measure(port, load, per_s, seconds, job))

    for name, rounds in results.items():
        *quantiles, late = (f"{median(ms):.2f}" for ms in zip(*rounds, strict=True))
        yield Figure(f"{name}: p50, p99, p99.9", f"{', '.join(quantiles)} ms; p99 sent {late} late")
    p99 = {name: [each.p99_ms for each in rounds] for name, rounds in results.items()}
    yield ratio("p99 of bids / of the ceiling", p99["Bids"], p99["Ceiling"])
    for name, _, _ in beside:
        yield ratio(f"p99 of {name.lower()} / of bids", p99[name], p99["Bids"])
