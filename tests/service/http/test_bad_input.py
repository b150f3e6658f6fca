import json

import pytest

BID = {"campaign_id": "c", "auction_id": "a", "value_cpm": 1}
WIN = {"campaign_id": "c", "auction_id": "a", "won": True, "price_cpm": 1}
BAD_NUMBERS = [float("nan"), float("inf"), "NaN", "-Infinity", -1, 1e300, "1e999999", True, "x", []]


@pytest.fixture
async def pacer(pacer):
    await pacer.put(daily_budget=10, delivery="asap")
    return pacer


async def refused_field(pacer, method, path, body):
    reply = await pacer.http.request(method, path, content=json.dumps(body))
    assert reply.status_code == 422, (body, reply.text)
    return reply.json()["detail"][0]["loc"][1]


@pytest.mark.parametrize(
    ("method", "path", "body", "field"),
    [
        *(("POST", "/v1/bid", BID, field) for field in ("value_cpm", "floor_cpm", "hold_seconds")),
        ("POST", "/v1/spend", WIN, "price_cpm"),
        ("PUT", "/v1/campaigns/c", {}, "daily_budget"),
        *(
            ("PATCH", "/v1/campaigns/c", {}, f)
            for f in ("daily_budget", "min_spend", "max_bid_cpm")
        ),
    ],
)
async def test_a_bad_number_names_its_field_and_changes_nothing(pacer, method, path, body, field):
    before = await pacer.get()
    for number in BAD_NUMBERS:
        assert await refused_field(pacer, method, path, {**body, field: number}) == field
    assert await pacer.get() == before


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"daily_budget": None}, "daily_budget"),
        ({"daily_budgte": 1}, "daily_budgte"),
        ({"daily_budget": None, "total_budget": 1}, "end"),
        ({"start": "2031-01-02T00:00:00Z", "end": "2031-01-01T00:00:00Z"}, "end"),
        ({"end": "2020-01-01T00:00:00Z"}, "end"),
        ({"end": "2031-01-01T00:00:00"}, "end"),
        ({"end": "9999-12-31T23:59:59-12:00"}, "end"),
        ({"end": 1999999999}, "end"),
        ({"total_budget": 1, "end": "2099-01-01T00:00:00Z"}, "end"),
        ({"timezone": "../../etc/passwd"}, "timezone"),
        ({"timezone": 1}, "timezone"),
        ({"policy": "magic"}, "policy"),
        ({"paused": "no"}, "paused"),
        ({"name": "n" * 201}, "name"),
        ({"min_spend": 11}, "min_spend"),
        ({"dayparts": [{"start": "9:00", "end": "17:00"}]}, "dayparts"),
        ({"dayparts": [{"start": "09:00", "end": "09:00"}]}, "dayparts"),
    ],
)
async def test_bad_settings_name_their_field(pacer, settings, field):
    new = {"daily_budget": 10, **settings}
    assert await refused_field(pacer, "PUT", "/v1/campaigns/new", new) == field
    assert await refused_field(pacer, "PATCH", "/v1/campaigns/c", settings) == field
    assert await pacer.redis("HKEYS", "pacer:{index}:campaign:register") == [b"c"]


async def test_a_win_needs_its_price_and_ids_have_limits(pacer):
    assert (
        await refused_field(pacer, "POST", "/v1/spend", {**WIN, "price_cpm": None}) == "price_cpm"
    )
    for auction in ("", "a" * 257):
        body = {**BID, "auction_id": auction}
        assert await refused_field(pacer, "POST", "/v1/bid", body) == "auction_id"
    for name in ("a{b}", "a%20b", "c" * 129, "=cmd", "a%0A"):
        assert (
            await refused_field(pacer, "PUT", f"/v1/campaigns/{name}", {"daily_budget": 1}) == "id"
        )


@pytest.mark.parametrize(
    "body", [b"", b"{", b"null", b"\xff\xfe", b"[" * 20_000, b"1" * 9000, rb'"\ud800"'], ids=len
)
async def test_a_body_that_is_no_json_object_is_refused(pacer, body):
    for path in ("/v1/bid", "/v1/spend/batch"):
        assert (await pacer.http.post(path, content=body)).status_code == 422
    assert (await pacer.http.put("/v1/campaigns/c", content=body)).status_code == 422


async def test_one_items_error_fails_no_other(pacer):
    items = [BID, {**BID, "campaign_id": "nobody"}, {**BID, "value_cpm": -1}, 7, BID]
    replies = await pacer.ok("POST", "/v1/bid/batch", items)
    assert [reply["bid_cpm"] for reply in replies] == [1, None, None, None, 1]
    assert [reply["error"]["status"] for reply in replies[1:4]] == [404, 422, 422]
    replies = await pacer.ok("POST", "/v1/spend/batch", [{**WIN, "price_cpm": None}, WIN, WIN])
    assert [reply["status"] for reply in replies] == ["error", "booked", "duplicate"]
    assert await pacer.ok("POST", "/v1/bid/batch", []) == []


@pytest.mark.parametrize(("items", "keys"), [(1, 150_000), (990, 90)])
@pytest.mark.parametrize("route", ["bid", "spend", "click", "conversion"])
async def test_a_flood_of_unknown_keys_is_not_listed(pacer, route, items, keys):
    flood = [dict.fromkeys(map(str, range(keys)), 0)] * items
    *refused, last = await pacer.ok("POST", f"/v1/{route}/batch", [*flood, {"x": 1}])
    for reply in refused:
        [fault] = reply["error"]["detail"]
        assert "too many" in fault["msg"]
    assert ["body", "x"] in [fault["loc"] for fault in last["error"]["detail"]]


async def test_bodies_and_batches_have_limits(pacer):
    async def endless():
        for _ in range(10_000):
            yield b" " * 4096

    assert (await pacer.http.post("/v1/bid/batch", json=[BID] * 1001)).status_code == 422
    assert (await pacer.http.post("/v1/bid/batch", content=endless())).status_code == 413
    assert (await pacer.http.put("/v1/campaigns/c", content=b" " * 70_000)).status_code == 413
    huge = {"content-length": str(2**31)}
    assert (await pacer.http.put("/v1/campaigns/c/trace", headers=huge)).status_code == 413
    assert (await pacer.period())["held"] == 0


async def test_a_fault_in_a_route_is_answered_once_and_as_json(pacer):
    pacer.runtime.budgets.find = None
    reply = await pacer.http.get("/v1/campaigns/c")
    assert (reply.status_code, list(reply.json())) == (500, ["detail"])


@pytest.mark.parametrize("route", ["campaigns", "accounts"])
async def test_a_flood_of_unknown_keys_in_an_edit_is_not_listed(pacer, route):
    flood = dict.fromkeys(map(str, range(40_000)), 0)
    edits = [flood, {"put": flood}, {"patch": {"dayparts": [flood]}}, {"put": {"daily_budget": 1}}]
    *refused, last = await pacer.ok("POST", f"/v1/{route}/batch", [e | {"id": "c"} for e in edits])
    assert all("too many" in reply["error"]["detail"][0]["msg"] for reply in refused)
    assert last == {"id": "c"}
