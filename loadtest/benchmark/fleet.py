"""What a large fleet costs: auctions among many, keeping it in step, and its status page."""

import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from loadtest.benchmark import open_loop, wrk
from loadtest.benchmark.bench import LEFT_OUT, STEPS, Bench, Effort, bench
from loadtest.benchmark.report import Figure, amount, ratio
from loadtest.caller import Caller
from service.fields import MAX_BATCH

CANDIDATES = 50
SIZES = 20_000, 100_000
SLOW_PER_S = 100
SINGLE_EDITS = 100
_LISTS = "sort=spent", "sort=name", "status=bidding", "q=c-7"


class _Auctions(NamedTuple):
    """Auctions among one number of campaigns."""

    per_s: float
    commands: float  # of Redis for each, with those of the steps
    steps_per_s: float
    p99_ms: float  # at SLOW_PER_S
    left_out: float


def _auctions(pacer: Bench, campaigns: int, effort: Effort) -> _Auctions:
    """The campaigns are new. The first load, which reads their rules, is not counted."""
    load, seconds = wrk.auctions("c", campaigns, CANDIDATES), 2 * effort.seconds
    wrk.run(pacer.port, load, 3 * seconds)
    steps, commands, began_s = pacer.metric(STEPS), pacer.commands(), time.monotonic()
    runs = [wrk.run(pacer.port, load.anew(), seconds) for _ in range(effort.rounds)]
    commands, took_s = pacer.commands() - commands, time.monotonic() - began_s
    steps = pacer.metric(STEPS) - steps
    slow = open_loop.measure(pacer.port, load.anew(), SLOW_PER_S, 5 * seconds)
    per_s, each = median(run.per_s for run in runs), commands / sum(run.items for run in runs)
    return _Auctions(per_s, each, steps / took_s, slow.p99_ms, pacer.metric(LEFT_OUT))


def _among(campaigns: int, many: _Auctions, few: _Auctions) -> Iterator[Figure]:
    label = f"Auctions of {CANDIDATES} among {campaigns:,}"
    costs = f"{many.commands:.1f} Redis commands each; {many.steps_per_s:.0f} steps /s"
    yield Figure(label, f"{many.per_s:,.0f} /s, {many.per_s / few.per_s:.2f} of among 50; {costs}")
    slower = f"{many.p99_ms:.1f} ms, {many.p99_ms / few.p99_ms:.2f} of among 50"
    yield Figure(f"{label}: p99 at {SLOW_PER_S} /s", slower)
    yield amount(f"{label}: candidates left out", many.left_out, "")


def _status_page(pacer: Bench, campaigns: int, seconds: int) -> Iterator[Figure]:
    times_ms = []

    def look() -> None:
        for query in _LISTS:
            began_s = time.perf_counter()
            pacer.call("GET", f"/internal/campaigns?{query}")
            times_ms.append(1000 * (time.perf_counter() - began_s))

    alone, beside = (
        open_loop.measure(pacer.port, wrk.bids("c", CANDIDATES), 500, 4 * seconds, job).p99_ms
        for job in (None, look)
    )
    times = f"median {median(times_ms):.0f} ms, longest {max(times_ms):.0f} ms"
    yield Figure(f"The status page's list of {campaigns:,}, beside bids", times)
    yield Figure(
        "p99 of bids while it is read without a pause", f"{beside:.1f} ms; {alone:.1f} alone"
    )


def fleet(effort: Effort) -> Iterator[Figure]:
    """Each size has a service of its own, since the steps of a large fleet outlast its load."""
    with bench(effort.folder / "few") as pacer:
        pacer.create_many("c", CANDIDATES)
        few = _auctions(pacer, CANDIDATES, effort)
    yield from _among(CANDIDATES, few, few)
    for size in SIZES:
        campaigns = max(round(size * effort.scale), CANDIDATES)
        with bench(effort.folder / str(size)) as pacer:
            pacer.create_many("c", campaigns)
            yield from _status_page(pacer, campaigns, effort.seconds)
            yield from _among(campaigns, _auctions(pacer, campaigns, effort), few)


def edits(effort: Effort) -> Iterator[Figure]:
    """From one connection, as a job that keeps a fleet in step would send them."""
    sellers = [{"id": f"seller-{n}", "put": {"total_budget": 100}} for n in range(MAX_BATCH)]
    cases: dict[str, tuple[str, str, dict[str, object]]] = {
        "New wallets": ("accounts", "put", {"total_budget": 100}),
        "New campaigns in accounts": ("campaigns", "put", {"daily_budget": 5, "billing": "click"}),
        "New campaigns with a monthly budget and dayparts": (
            "campaigns",
            "put",
            {"monthly_budget": 150, "dayparts": [{"start": "08:00", "end": "20:00"}]},
        ),
        "Changes of those budgets": ("campaigns", "patch", {"monthly_budget": 200}),
    }
    with bench(effort.folder) as pacer, Caller(pacer.port) as caller:
        pacer.send_batches("accounts", sellers)
        group = 0
        for label, (kind, verb, fields) in cases.items():
            group += verb == "put"
            singly, in_batches = [], []
            for round_ in range(min(effort.rounds, 3)):
                items = [
                    {"id": f"{group}-{round_}-{n}", verb: fields | _account(kind, n)}
                    for n in range(MAX_BATCH + SINGLE_EDITS)
                ]
                began_s = time.perf_counter()
                caller.insist("POST", f"/v1/{kind}/batch", items[:MAX_BATCH])
                in_batches.append(MAX_BATCH / (time.perf_counter() - began_s))
                began_s = time.perf_counter()
                for item in items[MAX_BATCH:]:
                    caller.insist(verb.upper(), f"/v1/{kind}/{item['id']}", item[verb])
                singly.append(SINGLE_EDITS / (time.perf_counter() - began_s))
            rates = f"{median(in_batches):,.0f} /s in batches, {median(singly):,.0f} /s singly"
            yield Figure(label, f"{rates}: {ratio(label, in_batches, singly).value}")


def _account(kind: str, number: int) -> dict[str, object]:
    return {"account": f"seller-{number // 3}"} if kind == "campaigns" else {}
