import re

import pytest

from tests.harness import worker
from tests.service.http.wire import bid, connect, post

ROLES = ("api", "bid", "read")


async def test_with_a_key_set_every_route_but_the_open_ones_needs_it(pacer, redis_url):
    paths = (await pacer.ok("GET", "/openapi.json"))["paths"]
    assert {"/v1/bid", "/v1/spend/batch", "/v1/campaigns/{id}/trace"} <= paths.keys()
    async with worker(redis_url, api_key="s3cret") as locked:
        opened = set()
        for path, operations in paths.items():
            for method in operations:
                for wrong in ("", "Bearer", "Bearer s3cre", "Basic s3cret"):
                    url, headers = re.sub(r"\{\w+\}", "x", path), {"authorization": wrong}
                    if (await locked.http.request(method, url, headers=headers)).status_code != 401:
                        opened.add(path)
        notices = {f"/v1/notices/{purpose}/{{token}}" for purpose in ("billing", "loss", "click")}
        assert opened == {"/healthz", "/readyz", *notices}
        await locked.ok("GET", "/v1/campaigns", headers={"authorization": "bearer s3cret"})


async def allowed(locked, key):
    """Each operation that needs a key, and that this one may call."""
    passed, headers = set(), {"authorization": f"Bearer {key}"}
    paths = (await locked.ok("GET", "/openapi.json"))["paths"]
    for path, operations in (paths | {"/internal/campaigns": {"get": {"security": []}}}).items():
        for method in (name for name, operation in operations.items() if "security" in operation):
            reply = await locked.http.request(
                method, re.sub(r"\{\w+\}", "x", path), headers=headers
            )
            if reply.status_code not in (401, 403):
                passed.add((method, path))
    return passed


async def test_each_key_does_only_its_job_and_so_does_the_one_it_replaces(pacer, redis_url):
    keys = {f"{role}_key{age}": f"{role},{age}x" for role in ROLES for age in ("", "_old")}
    async with worker(redis_url, **keys) as locked:
        may = {name: await allowed(locked, key) for name, key in keys.items()}
        assert not await allowed(locked, "api") and not await allowed(locked, "x")
    assert all(may[f"{role}_key"] == may[f"{role}_key_old"] for role in ROLES)
    assert {("delete", "/v1/campaigns/{id}"), ("get", "/metrics")} <= may["api_key"]
    assert may["read_key"] == {call for call in may["api_key"] if call[0] == "get"}
    edits = {("post", f"/v1/{kind}/batch") for kind in ("campaigns", "accounts")}
    assert may["bid_key"] == {call for call in may["api_key"] if call[0] == "post"} - edits


@pytest.mark.parametrize(("key", "status"), [("b", 404), ("r", 403), ("", 401)])
async def test_the_shortcut_checks_the_role_too(pacer, redis_url, key, status):
    async with worker(redis_url, bid_key="b", read_key="r") as locked, connect(locked) as client:
        client.send(post(bid(), f"Authorization: Bearer {key}"))
        got, _, reply = await client.reply()
    assert got == status
    assert ("PACER_READ_KEY, which may only read" in reply["detail"]) == (status == 403)


async def test_with_no_key_a_page_of_another_site_is_refused(pacer):
    reply = await pacer.http.post("/v1/spend", headers={"sec-fetch-site": "cross-site"})
    assert reply.status_code == 403


async def test_json_is_read_whatever_its_content_type(pacer):
    form = {"content-type": "application/x-www-form-urlencoded"}
    await pacer.ok("PUT", "/v1/campaigns/c", content=b'{"daily_budget": 3}', headers=form)
    assert (await pacer.period())["budget"] == 3
