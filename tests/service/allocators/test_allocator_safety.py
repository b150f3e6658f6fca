import asyncio
import math
import random
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from pacing_core.allocation import live
from service.allocators.snapshot import SAMPLE_BYTES
from service.local import LocalService
from service.metrics import REGISTRY
from tests.service.allocators.calls import PATH, choose, get, option, put, request

ALLOCATOR, CHOICES, REMEMBERED, SAMPLE = (
    f"pacer:{{l:a}}:{part}".encode() for part in ("allocator", "choices", "remembered", "sample")
)


def test_workers_share_capacity_and_choices_and_a_restart_keeps_both(tmp_path):
    def ask(http, number):
        # Rewards rise so fast that only the capacity can refuse them.
        body = request(number, option(f"o{number}", 2.0**number, x=1, y=0.1))
        return http.post("/v1/allocate", json=body).raise_for_status().json()["choice"]

    service = LocalService(tmp_path, ["--workers", "2", "--drain-seconds", "0"])
    with service, httpx.Client(base_url=service.url, trust_env=False, timeout=30) as http:
        http.put(PATH, json={"capacities": {"x": 9, "y": 0.5}, "horizon": 5})
        with ThreadPoolExecutor(32) as pool:
            choices = list(pool.map(lambda n: ask(http, n // 2), range(180)))
        before = http.get(PATH).json()

    assert choices[::2] == choices[1::2]
    assert len(set(choices) - {None}) == 5
    assert (before["remaining"], before["requests"]) == ({"x": 4, "y": 0}, 90)
    with service, httpx.Client(base_url=service.url, trust_env=False) as http:
        assert [ask(http, number) for number in range(90)] == choices[::2]
        assert http.get(PATH).json() == before


async def test_edits_that_race_with_requests_lose_no_use(pacer):
    await put(pacer, x=1000)

    results = await asyncio.gather(
        *(
            choose(pacer, n, option("o", x=1)) if n % 20 else put(pacer, x=1000 + n)
            for n in range(100)
        )
    )

    assert (await get(pacer))["used"] == {"x": results.count("o")}


@pytest.mark.parametrize("key", [ALLOCATOR, CHOICES])
async def test_lost_state_is_an_error_and_never_fresh_capacity(pacer, key):
    await put(pacer, x=1)
    await pacer.redis("DEL", key)

    reply = await pacer.http.post("/v1/allocate", json=request(1, option("o", x=1)))

    assert reply.status_code == 503
    assert "missing from Redis" in reply.json()["detail"]
    again = await pacer.http.put(PATH, json={"capacities": {"x": 1}, "horizon": 1})
    assert again.status_code == 409
    await pacer.ok("DELETE", PATH)
    assert (await put(pacer, x=1))["remaining"] == {"x": 1}


async def test_another_format_is_left_alone(pacer):
    await put(pacer, x=1)
    await pacer.redis("HSET", ALLOCATOR, "format", 2)

    reply = await pacer.http.post("/v1/allocate", json=request(1, option("o", x=1)))

    assert reply.status_code == 503
    assert "another version" in reply.json()["detail"]


async def test_a_step_that_keeps_failing_refuses_quickly(pacer, monkeypatch):
    await put(pacer, x=5)
    await choose(pacer, 1, option("o", x=1))
    monkeypatch.setattr(live, "next_duals", lambda *_: 1 / 0)

    reply = await pacer.http.post("/v1/allocate", json=request(2, option("o", x=1)))

    assert reply.status_code == 503
    assert (await get(pacer))["requests"] == 1


async def test_remembered_requests_level_off_and_go_when_traffic_stops(pacer):
    await put(pacer, horizon=10**9, x=10**6)
    sizes = []
    for hour in range(4):
        for n in range(50):
            await choose(pacer, f"{hour}-{n}", option("o", x=1))
        sizes.append((await pacer.redis("HLEN", CHOICES), await pacer.redis("LLEN", REMEMBERED)))
        pacer.travel(3601)
    await pacer.runtime.stepper.step_due()

    assert sizes == [(51, 50)] * 4
    assert await pacer.redis("LLEN", REMEMBERED) == 0


async def test_large_requests_are_served_and_the_sample_stays_bounded(pacer):
    await put(pacer, **{f"r{n}": 100 for n in range(1000)})
    options = [option(f"o{n}", 1 + n, **{f"r{n}": 1}) for n in range(1000)]

    choices = await asyncio.gather(*(choose(pacer, n, *options) for n in range(25)))

    assert None not in choices
    assert SAMPLE_BYTES <= await pacer.redis("STRLEN", SAMPLE) <= 1.5 * SAMPLE_BYTES


async def test_outcomes_are_counted(pacer):
    def counts():
        return [
            REGISTRY.get_sample_value("pacer_allocations_total", {"outcome": outcome})
            for outcome in ("chosen", "none", "repeated")
        ]

    await put(pacer, x=1)
    before = counts()
    for number in (1, 2, 3, 1, 1, 1):
        await choose(pacer, number, option("o", x=1))

    assert [now - was for now, was in zip(counts(), before, strict=True)] == [1, 2, 3]


@pytest.mark.parametrize("seed", range(6))
async def test_extreme_numbers_never_break_the_step(pacer, seed):
    pick = random.Random(seed).choice
    numbers = [0, 1e-300, 1e-9, 1, 5e9]
    regularizer = [
        {"kind": "none"},
        {"kind": "max_min_fairness"},
        {"kind": "load_balancing"},
        {"kind": "santa_claus", "agents": ["x"]},
        {"kind": "below_target", "targets": {"x": 0}},
        {"kind": "above_target", "targets": {"x": 1e-9}},
    ][seed % 6] | {"weight": pick([0, 1e-300, 1, 1e30])}
    horizon = pick([1, 10**15, {"min": 1, "max": 10**15}])
    await put(pacer, horizon, regularizer, x=pick(numbers[2:]), y=pick(numbers[2:]))

    for n in range(15):
        uses = [
            {name: pick(numbers) for name in pick(["", "x", "xy"])} for _ in range(pick([0, 3]))
        ]
        await choose(
            pacer, n, *(option(f"o{i}", pick([*numbers, 1e30]), **u) for i, u in enumerate(uses))
        )

    shown = await get(pacer)
    assert all(math.isfinite(dual) for dual in shown["duals"].values())
    assert all(shown["used"][name] <= shown["capacities"][name] for name in "xy")
