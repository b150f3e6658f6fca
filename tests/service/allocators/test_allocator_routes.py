import json

import pytest

from tests.service.allocators.calls import PATH, choose, get, option, put, request


async def test_the_best_option_that_fits_is_taken(pacer):
    await put(pacer, x=1, y=5)

    choice = await choose(pacer, 1, option("big", 9, x=2), option("ok", 2, x=1, y=2), option("low"))

    assert choice == "ok"
    shown = await get(pacer)
    assert (shown["remaining"], shown["used"]) == ({"x": 0, "y": 3}, {"x": 1, "y": 2})
    assert (shown["requests"], shown["duals"]) == (1, {"x": 0, "y": 0})


async def test_requests_with_nothing_to_take_count_towards_the_horizon(pacer):
    await put(pacer, x=0)

    assert await choose(pacer, 1) is None
    assert await choose(pacer, 2, option("o", x=1)) is None
    assert await choose(pacer, 3, option("free", x=0), option("worthless", 0)) == "free"
    assert (await get(pacer))["requests"] == 3


async def test_a_repeated_request_gets_the_same_choice_and_uses_nothing(pacer):
    await put(pacer, x=5)
    await choose(pacer, 1, option("first", x=1))
    await choose(pacer, 2)
    before = await get(pacer)

    assert await choose(pacer, 1, option("other", 9, x=1)) == "first"
    assert await choose(pacer, 2, option("other", 9, x=1)) is None
    assert await get(pacer) == before


@pytest.mark.parametrize(
    ("capacity", "use", "taken", "remaining"),
    [
        (0.3, 0.1, 3, 0),
        ("0.3", "0.1", 3, 0),
        (2e-9, 1e-30, 2, 0),
        (4_000_000_000, 4_000_000_000, 1, 0),
        ("3999999999.999999999", 4_000_000_000, 0, 4_000_000_000),
    ],
)
async def test_amounts_are_exact(pacer, capacity, use, taken, remaining):
    await put(pacer, horizon=1, x=capacity)

    choices = [await choose(pacer, n, option("o", 100**n, x=use)) for n in range(5)]

    assert choices.count("o") == taken
    assert (await get(pacer))["remaining"] == {"x": remaining}


async def test_putting_again_never_resets_use(pacer):
    await put(pacer, x=5, y=1)
    await choose(pacer, 1, option("o", x=3))

    assert (await put(pacer, x=5, y=1))["remaining"] == {"x": 2, "y": 1}
    lowered = await put(pacer, x=2, a=4)
    assert (lowered["remaining"], lowered["used"]) == ({"x": 0, "a": 4}, {"x": 3, "a": 0})
    assert await choose(pacer, 2, option("o", 9, x=1), option("new", a=1)) == "new"
    assert (await put(pacer, x=10, a=4))["remaining"] == {"x": 7, "a": 3}


async def test_a_deleted_allocator_leaves_nothing_and_can_start_afresh(pacer):
    await put(pacer, x=5)
    for n in range(3):
        await choose(pacer, n, option("old", x=1))
    await pacer.ok("DELETE", PATH)

    assert await pacer.redis("KEYS", "*") == []
    assert (await pacer.http.get(PATH)).status_code == 404
    assert (await pacer.http.post("/v1/allocate", json=request(0))).status_code == 404
    await put(pacer, x=5)
    assert await choose(pacer, 0, option("new", x=1)) == "new"


async def test_allocators_are_listed_in_pages(pacer):
    for name in "cab":
        await pacer.ok("PUT", f"/v1/allocators/{name}", {"capacities": {"x": 1}, "horizon": 1})

    assert await pacer.ok("GET", "/v1/allocators?limit=2") == {
        "allocators": ["a", "b"],
        "next": "b",
    }
    assert await pacer.ok("GET", "/v1/allocators?after=b") == {"allocators": ["c"], "next": None}


async def test_names_stay_text(pacer):
    name = '{é}:"\\ left:<b>😀'
    await put(pacer, **{name: 2, "seen": 1})

    assert await choose(pacer, name, {"id": name, "reward": 1, "uses": {name: 1}}) == name
    assert (await get(pacer))["remaining"] == {name: 1, "seen": 1}


@pytest.mark.parametrize(
    ("bad", "field"),
    [
        (option("o", nowhere=1), "nowhere"),
        (option("o", x=-1), "x"),
        (option("o", x=float("inf")), "x"),
        (option("o", x=True), "x"),
        (option("o", x=1e10), "x"),
        (option("o", float("nan")), "reward"),
        (option("o", -1), "reward"),
        (option("o", "much"), "reward"),
        (option("good"), "options"),
        (option(""), "id"),
    ],
)
async def test_a_bad_option_is_named_and_changes_nothing(pacer, bad, field):
    before = await put(pacer, x=5)
    good = option("good", 9, x=1)

    reply = await pacer.http.post("/v1/allocate", content=json.dumps(request(1, good, bad)))

    assert reply.status_code == 422
    assert reply.json()["detail"][0]["loc"][-1] == field
    assert await get(pacer) == before
    assert await choose(pacer, 1, good) == "good"


@pytest.mark.parametrize(
    "change",
    [
        {"capacities": {}},
        {"capacities": {"x": -1}},
        {"capacities": {"x": float("nan")}},
        {"horizon": 0},
        {"horizon": True},
        {"horizon": 1.5},
        {"horizon": {"min": 9, "max": 5}},
        {"regularizer": {"kind": "fair", "weight": 1}},
        {"regularizer": {"kind": "load_balancing"}},
        {"regularizer": {"kind": "load_balancing", "weight": -1}},
        {"regularizer": {"kind": "load_balancing", "weight": 1}, "capacities": {"x": 0}},
        {"regularizer": {"kind": "max_min_fairness", "weight": 1}, "capacities": {"x": 0}},
        {"regularizer": {"kind": "above_target", "weight": 1}},
        {"regularizer": {"kind": "above_target", "weight": 1, "targets": {"x": 10}}},
        {"regularizer": {"kind": "santa_claus", "weight": 1, "agents": ["y"]}},
    ],
)
async def test_bad_settings_are_named_and_change_nothing(pacer, change):
    before = await put(pacer, x=5)
    body = {"capacities": {"x": 9}, "horizon": 10, **change}

    reply = await pacer.http.put(PATH, content=json.dumps(body))

    assert reply.status_code == 422
    assert reply.json()["detail"][0]["loc"][1] == next(iter(change))
    assert await get(pacer) == before


async def test_the_schema_allows_only_the_names_that_the_routes_take(pacer):
    schemas = (await pacer.ok("GET", "/openapi.json"))["components"]["schemas"]

    for model, field in (("Option", "uses"), ("AllocatorSettings", "capacities")):
        assert schemas[model]["properties"][field]["additionalProperties"] is False
