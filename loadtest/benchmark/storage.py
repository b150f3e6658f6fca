"""What the strict settings and Redis Cluster cost."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from loadtest.benchmark import wrk
from loadtest.benchmark.bench import CAMPAIGNS, Bench, Effort, bench
from loadtest.benchmark.report import Figure, ratio
from loadtest.servers import Valkey, cluster, replicated

_SECONDS = 1


def _compare(label: str, usual: Bench, other: Bench, rounds: int) -> Iterator[Figure]:
    results: dict[tuple[str, Bench], list[float]] = defaultdict(list)
    for pacer in (usual, other):
        pacer.create("c")
        pacer.warm_up("c")
    for _ in range(rounds):
        for pacer in (usual, other):
            placed = wrk.bids("c", CAMPAIGNS)
            results["bids/s", pacer].append(pacer.cost(placed, 2 * _SECONDS).per_s)
            results["wins/s", pacer].append(pacer.cost(wrk.wins_of(placed), _SECONDS).per_s)
            alone = wrk.run(pacer.port, wrk.wins_of(wrk.bids("c", CAMPAIGNS)), _SECONDS, 1)
            results["µs for one client's win", pacer].append(1000 * alone.median_ms)
    for unit in dict.fromkeys(unit for unit, _ in results):
        with_it, without = results[unit, other], results[unit, usual]
        figure = ratio(f"{label}, {unit}", with_it, without)
        absolute = f"{median(with_it):,.0f} against {median(without):,.0f}"
        yield figure._replace(value=f"{absolute}: {figure.value}")


def storage(effort: Effort) -> Iterator[Figure]:
    folder, rounds = effort.folder, min(effort.rounds, 3)
    with bench(folder / "a") as usual, bench(folder / "b", "--fsync", "always") as strict:
        yield from _compare("--fsync always", usual, strict, rounds)
    with (
        replicated(folder) as (first, _),
        replicated(folder) as (second, _),
        bench(folder / "c", redis_url=first.url) as usual,
        bench(folder / "d", "--wait-replicas", "1", redis_url=second.url) as strict,
    ):
        yield from _compare("--wait-replicas 1", usual, strict, rounds)
    with (
        Valkey(folder) as one,
        cluster(folder) as shards,
        bench(folder / "e", redis_url=one.url) as usual,
        bench(folder / "f", redis_url=shards.primaries[0].url) as sharded,
    ):
        yield from _compare("Three shards", usual, sharded, rounds)
