import re

from tests.harness import worker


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
        notices = {"/v1/notices/billing/{token}", "/v1/notices/loss/{token}"}
        assert opened == {"/healthz", "/readyz", *notices}
        await locked.ok("GET", "/v1/campaigns", headers={"authorization": "bearer s3cret"})


async def test_with_no_key_a_page_of_another_site_is_refused(pacer):
    reply = await pacer.http.post("/v1/spend", headers={"sec-fetch-site": "cross-site"})
    assert reply.status_code == 403


async def test_json_is_read_whatever_its_content_type(pacer):
    form = {"content-type": "application/x-www-form-urlencoded"}
    await pacer.ok("PUT", "/v1/campaigns/c", content=b'{"daily_budget": 3}', headers=form)
    assert (await pacer.period())["budget"] == 3
