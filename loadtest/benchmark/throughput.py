"""Requests a second of one worker, from 64 connections."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from loadtest.benchmark import wrk
from loadtest.benchmark.bench import CAMPAIGNS, Bench, Cost, Effort, baseline, bench
from loadtest.benchmark.report import Figure, amount, ratio
from loadtest.servers import Failed, expect

OPTIONS = 12
BIDS, WINS = "Single bids", "Spend callbacks, all wins"
CEILING, USUAL = "Ceiling", "Usual design"


def _cost_figure(name: str, costs: list[Cost]) -> Figure:
    _, per_s, worker_us, redis_us = map(median, zip(*costs, strict=True))
    cpu = f"CPU each: worker {worker_us:.0f} µs, Redis {redis_us:.0f} µs"
    return Figure(name, f"{per_s:,.0f} /s; {cpu}")


def _set_up(pacer: Bench) -> None:
    pacer.create("second")
    pacer.create("first", auction="first_price")
    pacer.create("silent", hold_seconds=0.5)
    for group in ("second", "first", "silent"):
        pacer.warm_up(group)
    capacities = {f"r{n}": 10_000_000 for n in range(OPTIONS)}
    pacer.call("PUT", "/v1/allocators/all-0", {"capacities": capacities, "horizon": 10**8})
    wrk.run(pacer.port, wrk.allocations("all", OPTIONS), 1)


def _loads() -> dict[str, wrk.Load]:
    """Those that the last release serves too."""
    batches, own_batches = (wrk.bids("second", n, batch=100) for n in (CAMPAIGNS, 1))
    return {
        BIDS: wrk.bids("second", CAMPAIGNS),
        "First-price bids": wrk.bids("first", CAMPAIGNS),
        "Bids in batches of 100": batches,
        WINS: wrk.wins_of(batches),
        "Allocations of 12 options": wrk.allocations("all", OPTIONS),
        "Bids whose holds all expire": wrk.bids("silent", CAMPAIGNS),
        "Bids with notice URLs": wrk.bids("second", CAMPAIGNS, more=',"notice_urls":true'),
        "Auctions of 20 candidates": wrk.auctions("second", CAMPAIGNS, 20),
        "One campaign, single bids": wrk.bids("second", 1),
        "One campaign, batches of 100": own_batches,
        "One campaign, wins": wrk.wins_of(own_batches),
    }


def _newer_loads(pacer: Bench, notices: int) -> dict[str, wrk.Load]:
    return {
        "Billing URLs": pacer.notices("second", "burl", notices),
        "Loss URLs": pacer.notices("second", "lurl", notices),
        "Bids under a frequency cap": wrk.bids("capped", CAMPAIGNS, more=',"user_id":"u@-run"'),
        "Auctions of 100 candidates": wrk.auctions("second", CAMPAIGNS, 100),
    }


def throughput(effort: Effort) -> Iterator[Figure]:
    with (
        bench(effort.folder) as pacer,
        baseline("ceiling", pacer.redis_url) as ceiling,
        baseline("usual", pacer.redis_url) as usual,
    ):
        _set_up(pacer)
        pacer.create("capped", frequency_caps=[{"impressions": 3, "hours": 24}])
        pacer.warm_up("capped")
        ports = {CEILING: ceiling, USUAL: usual}
        wrk.run(usual, wrk.bids("second", CAMPAIGNS), 2)  # opens its connections to Redis

        # No notice is twice as quick as a bid, so these last for a whole load on any machine.
        notices = 2 * wrk.run(pacer.port, wrk.bids("second", CAMPAIGNS), effort.seconds).items
        rates: dict[str, list[float]] = defaultdict(list)
        costs: dict[str, list[Cost]] = defaultdict(list)
        new_holds = []
        for _ in range(effort.rounds):
            newer = _newer_loads(pacer, notices)
            for name, port in ports.items():
                rates[name].append(
                    wrk.run(port, wrk.bids("second", CAMPAIGNS), effort.seconds).per_s
                )
            holds_before = pacer.open_holds("second", CAMPAIGNS)
            for name, load in (_loads() | newer).items():
                costs[name].append(pacer.cost(load, effort.seconds))
                rates[name].append(costs[name][-1].per_s)
                if name == BIDS:
                    new_holds.append(pacer.open_holds("second", CAMPAIGNS) - holds_before)
        expect(pacer.redis.hlen("usual:second-1:holds"), "the usual design placed no holds")

        for name in ports:
            yield amount(name, median(rates[name]), "/s")
        yield from (_cost_figure(name, each) for name, each in costs.items())
        answered = [cost.items for cost in costs[BIDS]]
        yield ratio("New holds in Redis / single bids answered", new_holds, answered)
        for top, bottom in (
            (BIDS, CEILING),
            (BIDS, USUAL),
            (WINS, BIDS),
            ("Billing URLs", WINS),
            ("Loss URLs", WINS),
            ("Bids in batches of 100", BIDS),
            ("First-price bids", BIDS),
            ("Bids under a frequency cap", BIDS),
            ("Auctions of 20 candidates", BIDS),
            ("Auctions of 100 candidates", BIDS),
            ("Allocations of 12 options", BIDS),
        ):
            yield ratio(f"{top} / {bottom[0].lower()}{bottom[1:]}", rates[top], rates[bottom])
        yield amount("Worker's memory", pacer.worker.memory_info().rss / 1e6, "MB")


def journal(effort: Effort) -> Iterator[Figure]:
    """Bids and wins with the journal of charges and without it, in turn."""
    with (
        bench(effort.folder / "with") as kept,
        bench(effort.folder / "without", "--journal-size", "0") as none,
    ):
        rates: dict[tuple[str, Bench], list[float]] = defaultdict(list)
        for pacer in (kept, none):
            pacer.create("c")
            pacer.warm_up("c")
        for round_ in range(effort.rounds):
            for pacer in (kept, none) if round_ % 2 else (none, kept):
                placed = wrk.bids("c", CAMPAIGNS, batch=100)
                pacer.cost(placed, effort.seconds)
                for name, load in (BIDS, wrk.bids("c", CAMPAIGNS)), (WINS, wrk.wins_of(placed)):
                    rates[name, pacer].append(pacer.cost(load, effort.seconds).per_s)
    for name in (BIDS, WINS):
        yield ratio(f"{name}, with the journal / without", rates[name, kept], rates[name, none])


def beside(effort: Effort) -> Iterator[Figure]:
    """Each load on this code and on another checkout, in turn."""
    if effort.other_code is None:
        raise Failed("name the other checkout with --other")
    with (
        bench(effort.folder / "own") as own,
        bench(
            effort.folder / "other", env={"PYTHONPATH": str(effort.other_code.resolve())}
        ) as other,
    ):
        costs: dict[Bench, dict[str, list[Cost]]] = {
            own: defaultdict(list),
            other: defaultdict(list),
        }
        for pacer in costs:
            _set_up(pacer)
        for round_ in range(effort.rounds):
            for name, load in _loads().items():
                for pacer in (own, other) if round_ % 2 else (other, own):
                    costs[pacer][name].append(pacer.cost(load, effort.seconds))
    for name in costs[own]:
        ours, theirs = ([cost.per_s for cost in costs[pacer][name]] for pacer in (own, other))
        yield ratio(f"{name} / the other's", ours, theirs)
    ours, theirs = ([cost.redis_us for cost in costs[pacer][BIDS]] for pacer in (own, other))
    yield ratio("Redis's CPU for a single bid / the other's", ours, theirs)
