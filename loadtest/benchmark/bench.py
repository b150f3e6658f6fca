"""A running pacer, with what it takes to set it up and to see what a load did to it."""

import json
import random
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from loadtest.benchmark import baselines, wrk
from loadtest.caller import Caller
from loadtest.servers import client_of, expect, pacer, wait_for, workers_of
from service.fields import MAX_BATCH
from service.ledger.keys import BudgetRef, Keys
from service.local import LocalService, free_port
from service.store.embedded import socket_url

CAMPAIGNS = 100
# A new campaign is stepped each time its outcomes double, and later once in 4,096.
WARM_UP_AUCTIONS = 600
STEPS, LEFT_OUT = "pacer_step_lag_seconds_count", "pacer_candidates_left_out_total"


class Effort(NamedTuple):
    """How long and where a benchmark runs."""

    folder: Path
    rounds: int
    seconds: int  # of each load in each round
    other_code: Path | None = None  # a checkout to compare with
    scale: float = 1  # of the large fleets


class Cost(NamedTuple):
    """One run of a load."""

    items: int
    per_s: float
    worker_us: float  # of CPU, for each item
    redis_us: float


def _rich_settings() -> dict[str, object]:
    """With money for every bid, and holds that outlast the benchmark."""
    start = (datetime.now(UTC) - timedelta(days=1)).isoformat()
    return {"daily_budget": 1_000_000, "hold_seconds": 3600, "start": start}


class Bench:
    """One worker and its Redis."""

    def __init__(self, service: LocalService, redis_url: str) -> None:
        self.port, self.redis_url = service.port, redis_url
        self.redis = client_of(redis_url)
        (self.worker,) = workers_of(service)

    def call(self, method: str, path: str, body: object = None) -> Any:
        with Caller(self.port) as caller:
            return caller.insist(method, path, body)

    def create(self, group: str, campaigns: int = CAMPAIGNS, **more: object) -> None:
        """One by one, as any release can."""
        settings = _rich_settings() | more
        paths = [f"/v1/campaigns/{group}-{n}" for n in range(campaigns)]
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda path: self.call("PUT", path, settings), paths))

    def create_many(self, group: str, campaigns: int) -> None:
        put = _rich_settings()
        self.send_batches(
            "campaigns", [{"id": f"{group}-{n}", "put": put} for n in range(campaigns)]
        )

    def send_batches(self, kind: str, items: Sequence[object]) -> None:
        for first in range(0, len(items), MAX_BATCH):
            self.call("POST", f"/v1/{kind}/batch", items[first : first + MAX_BATCH])

    def warm_up(self, group: str, campaigns: int = CAMPAIGNS) -> None:
        """Plays auctions against a rival, so that the campaigns have something to go by."""

        def play(n: int) -> None:
            chance = random.Random(n)
            auctions = [
                {"campaign_id": f"{group}-{n}", "auction_id": f"warm-{i}"}
                for i in range(WARM_UP_AUCTIONS)
            ]
            asked = [a | {"value_cpm": chance.uniform(1, 4), "hold_seconds": 60} for a in auctions]
            reports = []
            for auction, bid in zip(
                auctions, self.call("POST", "/v1/bid/batch", asked), strict=True
            ):
                rival_cpm = chance.lognormvariate(0, 0.6)
                won = (bid["bid_cpm"] or 0) > rival_cpm
                reports.append(auction | {"won": won, "price_cpm": rival_cpm})
            self.call("POST", "/v1/spend/batch", reports)

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(play, range(campaigns)))

    def notices(self, group: str, url: str, count: int) -> wrk.Load:
        """Places at least that many bids, and gives their signed URLs."""
        asked, paths = wrk.bids(group, CAMPAIGNS, more=',"notice_urls":true').lines, []
        for first in range(0, count, MAX_BATCH):
            numbers = range(first, first + MAX_BATCH)
            bids = [json.loads(asked[n % CAMPAIGNS].replace("@", str(n))) for n in numbers]
            for bid in self.call("POST", "/v1/bid/batch", bids):
                path = bid[url][bid[url].index("/v1/") :].replace("${AUCTION_PRICE}", "0.15")
                paths.append(
                    path.replace("${AUCTION_MIN_TO_WIN}", "").replace("${AUCTION_LOSS}", "102")
                )
        return wrk.Load(paths[0].rpartition("/")[0], paths)

    def metrics(self, *names: str) -> list[float]:
        """For each name, the sum of the series that start with it."""
        with Caller(self.port) as caller:
            caller.connection.request("GET", "/metrics")
            lines = caller.connection.getresponse().read().decode().splitlines()
        return [
            sum(float(line.split()[-1]) for line in lines if line.startswith(name))
            for name in names
        ]

    def metric(self, name: str) -> float:
        return self.metrics(name)[0]

    def commands(self) -> int:
        """That Redis has run so far, those within scripts included."""
        return int(self.redis.info("stats")["total_commands_processed"])

    def open_holds(self, group: str, campaigns: int) -> int:
        pipeline = self.redis.pipeline(transaction=False)
        for n in range(campaigns):
            pipeline.zcard(Keys().named(BudgetRef("campaign", f"{group}-{n}"), "deadlines"))
        return int(sum(pipeline.execute())) - campaigns  # each has a marker

    def cost(self, load: wrk.Load, seconds: int) -> Cost:
        """Fails unless the ledger did the work: a refusal or a repeat would be quicker."""
        series = _PROOF[load.path.removesuffix("/batch")]
        done_before, before_s = self.metric(series), self.cpu_s()
        run = wrk.run(self.port, load, seconds)
        self._await_rest()
        after_s, done = self.cpu_s(), self.metric(series) - done_before
        expect(done >= run.items, f"{run.items} replies from {load.path}, but {series} is {done}")
        worker_s, redis_s = (a - b for a, b in zip(after_s, before_s, strict=True))
        return Cost(run.items, run.per_s, worker_s / done * 1e6, redis_s / done * 1e6)

    def _await_rest(self) -> None:
        """wrk leaves requests unanswered, and they must not run into the next load."""
        deadline_s = time.monotonic() + 1
        while self.worker.cpu_percent(interval=0.05) > 50 and time.monotonic() < deadline_s:
            pass

    def cpu_s(self) -> tuple[float, float]:
        """Of the worker and of Redis, so far."""
        info = self.redis.info("cpu")
        return sum(self.worker.cpu_times()[:2]), info["used_cpu_user"] + info["used_cpu_sys"]


_PROOF = {
    "/v1/bid": "pacer_bids_total",
    "/v1/spend": 'pacer_notices_total{outcome="booked"}',
    "/v1/notices/billing": 'pacer_notices_total{outcome="booked"}',
    "/v1/notices/loss": 'pacer_notices_total{outcome="released"}',
    "/v1/auction": "pacer_bids_total",
    "/v1/allocate": 'pacer_allocations_total{outcome="chosen"}',
}


@contextmanager
def bench(
    folder: Path, *args: str, redis_url: str | None = None, env: dict[str, str] | None = None
) -> Iterator[Bench]:
    """One worker, on the embedded server or `redis_url`."""
    args = (*args, *(["--redis-url", redis_url] if redis_url else []))
    with pacer(folder, *args, env=env) as service:
        yield Bench(service, redis_url or socket_url(service.data_dir))


@contextmanager
def baseline(name: str, redis_url: str) -> Iterator[int]:
    """Gives its port."""
    port = free_port()
    command = [sys.executable, "-m", baselines.__name__, name, str(port), redis_url]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            with Caller(port) as caller:
                wait_for(f"the {name} baseline", lambda: caller.call("GET", "/")[0])
            yield port
        finally:
            process.terminate()
