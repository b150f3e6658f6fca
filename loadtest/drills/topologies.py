"""Redis Cluster and Sentinel, while slots move and primaries die."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from loadtest.caller import Caller
from loadtest.drills.proxy import CuttingProxy
from loadtest.drills.traffic import CAMPAIGNS, Traffic, Verdict
from loadtest.servers import (
    HOST,
    Valkey,
    cluster,
    expect,
    pacer,
    replicated,
    sentinels,
    wait_for,
    workers_of,
)
from service.ledger.keys import BudgetRef, Keys
from service.store.format import directory_name, index_key

_LEDGERS = [
    Keys().ledger(BudgetRef("campaign", name, s.get("account"))) for name, s in CAMPAIGNS.items()
]
STRICT = "--wait-replicas", "1"
_ONLY_HOLDS = math.inf  # bids do not wait for replicas, so a hold may be lost, but never a win


def move_slots(folder: Path, wins: int) -> Verdict:
    """Three shards. The slot of each campaign moves, and so does that of the shared indexes."""
    with (
        cluster(folder) as shards,
        pacer(folder, "--redis-url", shards.primaries[0].url) as service,
        Traffic(service.port, wins) as traffic,
    ):
        traffic.flow()
        expect(len({shards.owner(key).port for key in _LEDGERS}) == 3, "a shard has no campaign")
        for key in (*_LEDGERS, index_key(Keys().prefix, directory_name("campaign"))):
            shards.move_slot(key, halfway=lambda: time.sleep(0.05))
        traffic.flow()
        listed = Caller(service.port).insist("GET", "/v1/campaigns")
        expect(len(listed["campaigns"]) == len(CAMPAIGNS), f"the list of campaigns is {listed}")
        return traffic.reconcile()


def kill_cluster_worker(folder: Path, wins: int) -> Verdict:
    """kill -9 of a service that has just booked: another must find its charges in the shards."""
    with cluster(folder) as shards:
        args = "--redis-url", shards.primaries[0].url
        with (
            pacer(folder / "killed", *args) as killed,
            pacer(folder / "other", *args) as other,
            Traffic(killed.port, wins) as traffic,
        ):
            traffic.flow()
            traffic.flow()
            for process in (*workers_of(killed), psutil.Process(killed.process.pid)):
                process.kill()
            traffic.stop()
            traffic.port = other.port
            return traffic.reconcile()


def _kill_ahead_of_replica(primary: Valkey, replica: Valkey, traffic: Traffic) -> None:
    """The worst case: the primary takes writes that its replica never gets."""
    with replica.paused():
        primary("CLIENT", "KILL", "TYPE", "replica")
        time.sleep(0.3)
        primary.kill()
    traffic.await_more(503)
    wait_for("the failover", lambda: replica("INFO")["role"] == "master")


def cluster_failover(folder: Path, wins: int) -> Verdict:
    """A shard's primary is killed ahead of its replica, with --wait-replicas 1."""
    with (
        cluster(folder, with_replicas=True) as shards,
        pacer(folder, "--redis-url", shards.primaries[0].url, *STRICT) as service,
        Traffic(service.port, wins) as traffic,
    ):
        traffic.flow()
        primary = shards.owner(_LEDGERS[0])
        replica = shards.replicas[shards.primaries.index(primary)]
        _kill_ahead_of_replica(primary, replica, traffic)
        primary.start()  # wins wait until the new primary has a replica of its own
        traffic.flow()
        return traffic.reconcile(_ONLY_HOLDS)


@contextmanager
def _behind_sentinels(
    folder: Path, wins: int, *args: str
) -> Iterator[tuple[Valkey, Valkey, Traffic]]:
    with (
        replicated(folder) as (primary, replica),
        sentinels(folder, primary) as url,
        pacer(folder, "--redis-url", url, *args) as service,
        Traffic(service.port, wins) as traffic,
    ):
        traffic.flow()
        yield primary, replica, traffic


def sentinel_failover(folder: Path, wins: int) -> Verdict:
    """The primary is killed ahead of its replica: only what the replica missed is lost."""
    with _behind_sentinels(folder, wins) as (primary, replica, traffic):
        copied_s = time.monotonic()
        expect(primary("PUBLISH", "x", "x") == 0 and primary("WAIT", 1, 5000), "the replica lags")
        _kill_ahead_of_replica(primary, replica, traffic)
        traffic.flow()
        return traffic.reconcile(may_lose_from_s=copied_s)


def sentinel_failover_strict(folder: Path, wins: int) -> Verdict:
    """The same with --wait-replicas 1."""
    with _behind_sentinels(folder, wins, *STRICT) as (primary, replica, traffic):
        _kill_ahead_of_replica(primary, replica, traffic)
        primary.start("--replicaof", HOST, str(replica.port))
        traffic.flow()
        return traffic.reconcile(_ONLY_HOLDS)


def repoint_name(folder: Path, wins: int) -> Verdict:
    """As managed services fail over: one name, a new server, and old connections left open."""
    with (
        replicated(folder) as (primary, replica),
        CuttingProxy(primary.port) as name,
        pacer(folder, "--redis-url", name.url) as service,
        Traffic(service.port, wins) as traffic,
    ):
        traffic.flow()
        primary("FAILOVER")
        wait_for("the failover", lambda: replica("INFO")["role"] == "master")
        name.target_port = replica.port
        traffic.flow()
        return traffic.reconcile()


def sentinel_hang(folder: Path, wins: int) -> Verdict:
    """The primary hangs, is replaced, and then wakes believing that it still leads."""
    with _behind_sentinels(folder, wins) as (primary, _, traffic):
        with primary.paused():
            traffic.await_more(503)
            traffic.flow()
        traffic.flow()
        return traffic.reconcile()
