"""Redis as users run it: narrow ACLs, replicas, shards behind one endpoint, nodes that move."""

import asyncio
import re
from contextlib import contextmanager
from pathlib import Path

import pytest

from loadtest.drills.proxy import CuttingProxy
from loadtest.servers import HOST, Valkey, cluster
from pacing_core.errors import InputError
from service.config import Config
from service.local import free_port
from service.store.opening import open_redis
from tests.certificates import make_certificate
from tests.harness import eventually, system_tool, worker

MANUAL = (Path(__file__).parents[3] / "docs/running.md").read_text()
LEAST_ACL = re.search(r"^ACL SETUSER pacer on >PASSWORD (.*)", MANUAL, re.MULTILINE)[1].split()
NAMES = [f"c{n}" for n in range(8)]


def start(url, **options):
    with open_redis(Config(redis_url=url, **options)):
        pass


def as_user(server, *rules):
    server("ACL", "SETUSER", "pacer", "reset", "on", ">hunter2", *rules)
    return f"redis://pacer:hunter2@{HOST}:{server.port}"


@pytest.fixture
def server(tmp_path):
    with Valkey(tmp_path) as server:
        yield server


@contextmanager
def one_shard(folder, *settings, **options):
    settings = ["cluster-enabled yes", f"cluster-port {free_port()}", *settings]
    with Valkey(folder, settings, **options) as node:
        node("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        eventually(lambda: b"cluster_state:ok" in node("CLUSTER", "INFO"))
        yield node


async def use_everything(pacer):
    """Each route that batches or pipelines, over campaigns of several slots."""
    await pacer.ok("PUT", "/v1/accounts/acme", {"daily_budget": 100})
    for n, name in enumerate(NAMES):
        await pacer.put(name, daily_budget=100, delivery="asap", account="acme" if n < 2 else None)
        await pacer.ok("PUT", f"/v1/allocators/{name}", {"capacities": {"r": 9}, "horizon": 9})
    ids = [{"campaign_id": name, "auction_id": str(n)} for n in range(5) for name in NAMES]
    bids = await pacer.ok("POST", "/v1/bid/batch", [i | {"value_cpm": 2} for i in ids])
    assert [bid["bid_cpm"] for bid in bids] == [2] * len(ids)
    wins = [pacer.win(i["auction_id"], 1, i["campaign_id"]) for i in ids]
    assert await asyncio.gather(*wins) == ["booked"] * len(ids)
    signed = await asyncio.gather(*(pacer.bid("url", 2, name, notice_urls=True) for name in NAMES))
    urls = [bid["burl"].partition("?")[0] + "?price=1" for bid in signed]
    await asyncio.gather(*(pacer.ok("GET", url) for url in urls))
    request = {"request_id": "r", "options": [{"id": "o", "reward": 1, "uses": {"r": 1}}]}
    asked = [pacer.ok("POST", "/v1/allocate", request | {"allocator_id": name}) for name in NAMES]
    await asyncio.gather(*asked)
    for _ in range(2):
        reply = await pacer.auction(dict.fromkeys(NAMES, 2), "chosen", user_id="u")
        assert len(reply["winners"]) == 1
    for name in NAMES:
        assert await pacer.click("never shown", name) == "unknown"
        await pacer.ok("POST", "/v1/conversion", {"campaign_id": name, "conversion_id": "order"})
    listed = (await pacer.ok("GET", "/v1/campaigns"))["campaigns"]
    assert [campaign["total"]["spent"] for campaign in listed] == [0.006] * len(NAMES)
    assert "pacer_redis_up 1.0" in (await pacer.http.get("/metrics")).text
    pacer.travel(3600)
    assert await pacer.runtime.stepper.step_due()
    for path in ("/readyz", "/v1/allocators", "/internal/campaigns?search=c"):
        await pacer.ok("GET", path)
    for kind in ("campaigns", "allocators"):
        await pacer.ok("DELETE", f"/v1/{kind}/c0")


@pytest.mark.parametrize("in_cluster", [False, True])
async def test_the_manuals_least_acl_is_enough(tmp_path, in_cluster):
    with one_shard(tmp_path) if in_cluster else Valkey(tmp_path) as server:
        url = as_user(server, *LEAST_ACL)
        await asyncio.to_thread(start, url, wait_replicas=1, api_key="mine")
        async with worker(url) as pacer:
            await use_everything(pacer)
            assert pacer.runtime.link.sharded == in_cluster
        denied = {dict(zip(e[::2], e[1::2], strict=True))[b"object"] for e in server("ACL", "LOG")}
        assert denied <= {b"info", b"client|setinfo"}


async def test_info_may_be_renamed_away(tmp_path):
    with Valkey(tmp_path, ['rename-command INFO ""']) as server:
        await asyncio.to_thread(start, server.url)
        async with worker(server.url) as pacer:
            await pacer.ok("GET", "/readyz")


async def test_shards_behind_one_endpoint_get_a_call_for_each_slot(tmp_path):
    with one_shard(tmp_path) as node, CuttingProxy(node.port) as endpoint:
        endpoint.hides_cluster = True
        async with worker(endpoint.url) as pacer:
            await pacer.ok("GET", "/readyz")
            assert not pacer.runtime.link.sharded
            await use_everything(pacer)


@pytest.mark.parametrize(
    ("fault", "cure", "cause"),
    [
        (f"REPLICAOF {HOST} {free_port()}", "REPLICAOF NO ONE", "read-only"),
        ("ACL SETUSER pacer -@scripting", "ACL SETUSER pacer +@all", "denying"),
        ("ACL SETUSER pacer -@write", "ACL SETUSER pacer +@all", "Redis is"),
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0", "replicas"),
    ],
    ids=["replica", "no scripts", "no writes", "too few replicas"],
)
async def test_ready_means_that_a_script_can_write(server, fault, cure, cause):
    async with worker(as_user(server, "~*", "+@all")) as pacer:
        await pacer.ok("GET", "/readyz")
        server(*fault.split())
        reply = await pacer.http.get("/readyz")
        assert reply.status_code == 503 and cause in reply.text
        server(*cure.split())
        await pacer.ok("GET", "/readyz")


async def test_with_memory_full_a_replica_stays_ready_for_the_wins(server):
    async with worker(server.url) as pacer:
        await pacer.ok("GET", "/readyz")
        server("CONFIG", "SET", "maxmemory", 1)
        await pacer.ok("GET", "/readyz")


def test_what_the_acl_denies_stops_the_start(server):
    url = as_user(server, "~pacer:*", "+@all", "-wait")
    start(url)
    with pytest.raises(InputError, match="WAIT"):
        start(url, wait_replicas=1)
    with pytest.raises(InputError, match="ACL"):
        start(url, key_prefix="other")


def test_a_passing_refusal_does_not_stop_the_start(server, caplog):
    server("CONFIG", "SET", "min-replicas-to-write", 1)
    start(server.url, wait_replicas=1)
    assert "cannot be reached yet" in caplog.text


async def test_sentinels_may_have_a_user_and_a_wrong_one_stops_the_start(server, tmp_path):
    with Valkey(
        tmp_path, [f"sentinel monitor m {HOST} {server.port} 1"], sentinel=True
    ) as sentinel:
        as_user(sentinel, "+@all")
        sentinel("ACL", "SETUSER", "default", "off")
        url = f"redis+sentinel://{HOST}:{sentinel.port}/m?"
        async with worker(url + "sentinel_username=pacer&sentinel_password=hunter2") as pacer:
            await pacer.ok("GET", "/readyz")
        for query, cause in [
            ("sentinel_username=pacer&sentinel_password=hunter3", "sentinel_password"),
            ("sentinel_password=hunter2", "sentinel_password"),
            ("", "sentinel_password"),
            ("sentinel_pasword=hunter2", "not valid"),
        ]:
            with pytest.raises(InputError, match=cause) as refusal:
                await asyncio.to_thread(start, url + query)
            assert "hunter" not in str(refusal.value)


async def served(pacer, method, path, body=None):
    async with asyncio.timeout(30):
        while (reply := await pacer.http.request(method, path, json=body)).status_code == 503:
            await asyncio.sleep(0.02)
    return reply.raise_for_status().json()


async def test_a_cluster_whose_nodes_all_move_is_found_by_its_name(tmp_path):
    with one_shard(tmp_path) as node, CuttingProxy(node.port) as name:
        async with worker(name.url) as pacer:
            await pacer.put(daily_budget=100)
            first = await pacer.bid("a", 2)
            node.kill()
            name.target_port = free_port()
            node.client.connection_pool.connection_kwargs["port"] = name.target_port
            node.client.connection_pool.reset()
            node.start("--port", str(name.target_port))
            bid = {"campaign_id": "c", "auction_id": "a", "value_cpm": 2}
            assert await served(pacer, "POST", "/v1/bid", bid) == first
            await served(pacer, "GET", "/v1/campaigns/c")


async def test_a_cluster_outlives_the_node_in_its_url(tmp_path):
    with cluster(tmp_path) as shards:
        async with worker(shards.primaries[0].url) as pacer:
            await pacer.ok("GET", "/readyz")
            shards.primaries[0].kill()
            await served(pacer, "GET", "/readyz")
            async with pacer.runtime.link.session() as redis:
                await redis.nodes_manager.initialize()


def test_a_tls_cluster_that_announces_addresses_works_as_the_manual_says(tmp_path):
    make_certificate(tmp_path, "DNS:localhost")
    port = free_port()
    tls = (
        f"tls-port {port}",
        "tls-auth-clients no",
        "tls-cluster yes",
        f"cluster-announce-ip {HOST}",
    )
    pems = {"cert": "cert", "ca-cert": "cert", "key": "key"}
    files = [f"tls-{kind}-file {tmp_path}/{name}.pem" for kind, name in pems.items()]
    url = f"rediss://localhost:{port}?ssl_ca_certs={tmp_path}/cert.pem"
    with one_shard(tmp_path, *tls, *files, binary=system_tool("redis-server")):
        with pytest.raises(InputError, match="ssl_check_hostname=false"):
            start(url)
        start(url + "&ssl_check_hostname=false", wait_replicas=1)


def test_budgets_that_had_a_key_of_their_own_refuse_the_demos(server):
    start(server.url, api_key="demo-only-key")
    start(server.url, api_key="mine")
    with pytest.raises(InputError, match="PACER_API_KEY"):
        start(server.url, api_key="demo-only-key")
    start(server.url, api_key="another of mine")
