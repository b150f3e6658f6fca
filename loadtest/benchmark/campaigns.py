"""10,000 active campaigns against 100, each with a plan."""

import asyncio
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, cast

from loadtest.benchmark import wrk
from loadtest.benchmark.bench import CAMPAIGNS, Bench, Effort, bench
from loadtest.benchmark.report import Figure, amount, ratio
from loadtest.benchmark.traces import write_trace
from pacing_core.traces.options import TraceOptions
from service.budgets.advance import Edit
from service.budgets.store import BudgetStore
from service.config import DEFAULT_KEY_PREFIX
from service.ledger.keys import BudgetRef
from service.planning.plan_fields import trace_plan_fields
from service.planning.trace_file import plan_file
from service.store.format import index_key
from service.store.link import RedisLink
from service.store.stepper import Stepper

MANY = 10_000
PLANS = 100  # more than a worker caches
PLAN_ROWS = 50_000


def make_plans(folder: Path, count: int) -> list[bytes]:
    traces = (write_trace(folder / "trace.csv", PLAN_ROWS, seed) for seed in range(count))
    return [plan_file(trace, "clock", TraceOptions(), "UTC") for trace in traces]


async def install_plans(redis_url: str, group: str, campaigns: int, plans: list[bytes]) -> None:
    """As an upload does, but without starting a process for each."""
    link = RedisLink(redis_url)
    store, now_s = BudgetStore(link, Stepper(link)), time.time()

    async def install(ref: BudgetRef, plan: bytes) -> None:
        edit = Edit(fields=trace_plan_fields(plan, "upload", now_s, now_s))
        await store.update(ref, lambda _: edit)

    try:
        for n in range(campaigns):
            await install(BudgetRef("campaign", f"{group}-{n}"), plans[n % len(plans)])
    finally:
        await link.close()


def _set_up(pacer: Bench, campaigns: int, plans: list[bytes]) -> None:
    pacer.create_many("c", campaigns)
    asyncio.run(install_plans(pacer.redis_url, "c", campaigns, plans))
    wrk.run(pacer.port, wrk.bids("c", campaigns, batch=100), 2, connections=4)


def _overdue_s(pacer: Bench) -> float:
    ((_, due_ms),) = cast(
        Any, pacer.redis.zrange(index_key(DEFAULT_KEY_PREFIX, "due"), 0, 0, withscores=True)
    )
    return max(time.time() - float(due_ms) / 1000, 0)


def campaigns(effort: Effort) -> Iterator[Figure]:
    plans = make_plans(effort.folder, PLANS)
    with bench(effort.folder / "few") as few, bench(effort.folder / "many") as many:
        _set_up(few, CAMPAIGNS, plans)
        _set_up(many, MANY, plans)
        lag = "pacer_step_lag_seconds"
        series = f"{lag}_count", f'{lag}_bucket{{le="1.0"}}', f"{lag}_sum"
        before, started_s = many.metrics(*series), time.monotonic()
        few_rates, many_rates = [], []
        for _ in range(effort.rounds):
            few_rates.append(few.cost(wrk.bids("c", CAMPAIGNS), 2 * effort.seconds).per_s)
            many_rates.append(many.cost(wrk.bids("c", MANY), 2 * effort.seconds).per_s)
        steps, prompt, lag_s = (a - b for a, b in zip(many.metrics(*series), before, strict=True))
        yield amount("Bids over 100 campaigns", median(few_rates), "/s")
        yield amount("Bids over 10,000 campaigns", median(many_rates), "/s")
        yield ratio("10,000 / 100", many_rates, few_rates)
        yield amount("Pacing steps meanwhile", steps / (time.monotonic() - started_s), "/s")
        yield amount("Mean step lag", 1000 * lag_s / steps, "ms")
        yield amount("Steps done within a second", 100 * prompt / steps, "%")
        yield amount("Most overdue step at the end", _overdue_s(many), "s")
        many.worker.cpu_percent()
        time.sleep(4 * effort.seconds)
        yield amount("Worker's CPU for the steps alone", many.worker.cpu_percent(), "%")
        yield amount("Worker's memory with 10,000", many.worker.memory_info().rss / 1e6, "MB")
