"""Requests a second of one worker, from 64 connections."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from loadtest.benchmark import wrk
from loadtest.benchmark.bench import CAMPAIGNS, Cost, Effort, baseline, bench
from loadtest.benchmark.report import Figure, amount, ratio
from loadtest.servers import expect

OPTIONS = 12
BIDS, WINS = "Single bids", "Spend callbacks, all wins"


def _cost_figure(name: str, costs: list[Cost]) -> Figure:
    _, per_s, worker_us, redis_us = map(median, zip(*costs, strict=True))
    cpu = f"CPU each: worker {worker_us:.0f} µs, Redis {redis_us:.0f} µs"
    return Figure(name, f"{per_s:,.0f} /s; {cpu}")


def _judged() -> dict[str, wrk.Load]:
    batches = wrk.bids("second", CAMPAIGNS, batch=100)
    return {
        BIDS: wrk.bids("second", CAMPAIGNS),
        "First-price bids": wrk.bids("first", CAMPAIGNS),
        "Bids in batches of 100": batches,
        WINS: wrk.wins_of(batches),
        "Allocations of 12 options": wrk.allocations("all", OPTIONS),
    }


def _for_capacity() -> dict[str, wrk.Load]:
    """These have no target, so they run only in every third round."""
    batches = wrk.bids("second", 1, batch=100)
    return {
        "Bids whose holds all expire": wrk.bids("silent", CAMPAIGNS),
        "Bids with notice URLs": wrk.bids("second", CAMPAIGNS, more=',"notice_urls":true'),
        "One campaign, single bids": wrk.bids("second", 1),
        "One campaign, batches of 100": batches,
        "One campaign, wins": wrk.wins_of(batches),
    }


def throughput(effort: Effort) -> Iterator[Figure]:
    with (
        bench(effort.folder) as pacer,
        baseline("ceiling", pacer.redis_url) as ceiling,
        baseline("usual", pacer.redis_url) as usual,
        baseline("shortcut", pacer.redis_url) as shortcut,
    ):
        pacer.create("second")
        pacer.create("first", auction="first_price")
        pacer.create("silent", hold_seconds=0.5)
        for group in ("second", "first", "silent"):
            pacer.warm_up(group)
        capacities = {f"r{n}": 10_000_000 for n in range(OPTIONS)}
        pacer.call("PUT", "/v1/allocators/all-0", {"capacities": capacities, "horizon": 10**8})
        wrk.run(pacer.port, wrk.allocations("all", OPTIONS), 1)

        ports = {"Ceiling past ASGI": shortcut, "Ceiling": ceiling, "Usual design": usual}
        wrk.run(usual, wrk.bids("second", CAMPAIGNS), 2)  # opens its connections to Redis

        rates: dict[str, list[float]] = defaultdict(list)
        costs: dict[str, list[Cost]] = defaultdict(list)
        new_holds = []
        for round_ in range(effort.rounds):
            for name, port in ports.items():
                run = wrk.run(port, wrk.bids("second", CAMPAIGNS), effort.seconds)
                rates[name].append(run.per_s)
            for name, load in (_judged() | ({} if round_ % 3 else _for_capacity())).items():
                holds_before = pacer.open_holds("second", CAMPAIGNS)
                costs[name].append(pacer.cost(load, effort.seconds))
                rates[name].append(costs[name][-1].per_s)
                if name == BIDS:
                    new_holds.append(pacer.open_holds("second", CAMPAIGNS) - holds_before)
        expect(pacer.redis.hlen("usual:second-1:holds"), "the usual design placed no holds")

        for name in ports:
            yield amount(name, median(rates[name]), "/s")
        yield from (_cost_figure(name, each) for name, each in costs.items())
        answered = [cost.items for cost in costs[BIDS]]
        yield ratio("New holds in Redis / single bids answered", new_holds, answered, least=1)
        for top, bottom, least in (
            (BIDS, "Ceiling", 0.4),
            (BIDS, "Usual design", 4),
            (BIDS, "Ceiling past ASGI", None),
            (WINS, BIDS, 0.8),
            ("Bids in batches of 100", BIDS, 3),
            ("First-price bids", BIDS, 0.9),
            ("Allocations of 12 options", BIDS, 0.333),
        ):
            yield ratio(
                f"{top} / {bottom[0].lower()}{bottom[1:]}", rates[top], rates[bottom], least
            )
        yield amount("Worker's memory", pacer.worker.memory_info().rss / 1e6, "MB", most=150)
