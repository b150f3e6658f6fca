"""Real servers on loopback: one Valkey, a cluster, a group under Sentinel."""

import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import psutil
import redis
from redis.backoff import NoBackoff
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot
from redis.retry import Retry

from service.local import LocalService, free_port
from service.store.embedded import server_binary

HOST = "127.0.0.1"
PATIENCE_S = 60
FAILURE_DETECTION_MS = 1000  # far below the servers' defaults, to keep the drills short

T = TypeVar("T")


class Failed(Exception):
    """A drill's promise was broken, or a measurement is not valid."""


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise Failed(otherwise)


def wait_for(what: str, check: Callable[[], T], patience_s: float = PATIENCE_S) -> T:
    deadline_s = time.monotonic() + patience_s
    while True:
        with suppress(redis.RedisError, OSError):
            if result := check():
                return result
        expect(time.monotonic() < deadline_s, f"waited {patience_s} s in vain for {what}")
        time.sleep(0.02)


def client_of(url: str) -> redis.Redis:
    return redis.Redis.from_url(url, protocol=2, socket_timeout=10, retry=Retry(NoBackoff(), 1))


def pacer(folder: Path, *args: str, env: dict[str, str] | None = None) -> LocalService:
    """Not yet started. It stops at once when told to, unless `args` say otherwise."""
    folder.mkdir(parents=True, exist_ok=True)
    return LocalService(folder, ["--drain-seconds", "0", "--no-nightly", *args], env)


def workers_of(service: LocalService) -> list[psutil.Process]:
    workers = []
    for child in psutil.Process(service.process.pid).children():
        with suppress(psutil.NoSuchProcess):  # also one that was killed and is not yet reaped
            if "--multiprocessing-fork" in child.cmdline():
                workers.append(child)
    return workers


class Valkey:
    """One server process. Call it with a command."""

    def __init__(
        self,
        folder: Path,
        settings: Sequence[str] = (),
        sentinel: bool = False,
        binary: str | None = None,
    ) -> None:
        self.port = free_port()
        self.url = f"redis://{HOST}:{self.port}"
        self.client = client_of(self.url)
        self.folder = folder / f"valkey-{self.port}"
        self.folder.mkdir(parents=True)
        lines = [f"bind {HOST}", f"port {self.port}", "logfile valkey.log"]
        if not sentinel:
            lines += ["appendonly yes", 'save ""', "repl-diskless-sync-delay 0"]
        (self.folder / "valkey.conf").write_text("\n".join([*lines, *settings, ""]))
        self._command = [binary or str(server_binary()), "valkey.conf"]
        self._command += ["--sentinel"] if sentinel else []

    def __call__(self, *command: object) -> Any:
        return self.client.execute_command(*command)  # type: ignore[no-untyped-call]

    def start(self, *flags: str) -> None:
        command = [*self._command, *flags]
        self.process = subprocess.Popen(command, cwd=self.folder, stdin=subprocess.DEVNULL)
        try:
            wait_for("Valkey to start", self.client.ping)
        except BaseException:
            self.kill()
            raise

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def __enter__(self) -> "Valkey":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()
        self.kill()


def _await_replication(primary: Valkey, replica: Valkey) -> None:
    wait_for("a replica", lambda: replica("INFO").get("master_link_status") == "up")
    wait_for("its first write", lambda: primary("PUBLISH", "x", "x") or primary("WAIT", 1, 100))


@contextmanager
def replicated(folder: Path) -> Iterator[tuple[Valkey, Valkey]]:
    with Valkey(folder) as primary, Valkey(folder, [f"replicaof {HOST} {primary.port}"]) as replica:
        _await_replication(primary, replica)
        yield primary, replica


@contextmanager
def sentinels(folder: Path, primary: Valkey) -> Iterator[str]:
    """Three that watch `primary`. Gives pacer's URL for them."""
    settings = [
        f"sentinel monitor pacer {HOST} {primary.port} 2",
        f"sentinel down-after-milliseconds pacer {FAILURE_DETECTION_MS}",
        f"sentinel failover-timeout pacer {3 * FAILURE_DETECTION_MS}",
    ]
    with ExitStack() as stack:
        group = [stack.enter_context(Valkey(folder, settings, sentinel=True)) for _ in range(3)]

        def knows_all(sentinel: Valkey) -> bool:
            seen: Any = sentinel.client.sentinel_master("pacer")
            return bool(seen["num-slaves"] and seen["num-other-sentinels"] == 2)

        wait_for("the sentinels to meet", lambda: all(map(knows_all, group)))
        yield f"redis+sentinel://{','.join(f'{HOST}:{s.port}' for s in group)}/pacer"


@dataclass
class Cluster:
    """The nodes of a Redis Cluster, in the roles that they started with."""

    primaries: list[Valkey]
    replicas: list[Valkey]

    def owner(self, key: bytes) -> Valkey:
        slot = key_slot(key)
        return next(n for n in self.primaries if n("CLUSTER", "COUNTKEYSINSLOT", slot))

    def move_slot(self, key: bytes, halfway: Callable[[], object]) -> None:
        """Moves the slot of `key` to the next shard, key by key as `redis-cli` does."""
        slot, source = key_slot(key), self.owner(key)
        target = self.primaries[(self.primaries.index(source) + 1) % len(self.primaries)]
        source_id, target_id = source("CLUSTER", "MYID"), target("CLUSTER", "MYID")
        target("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        source("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        source("MIGRATE", HOST, target.port, key, 0, 5000)
        halfway()
        while keys := source("CLUSTER", "GETKEYSINSLOT", slot, 100):
            source("MIGRATE", HOST, target.port, "", 0, 5000, "KEYS", *keys)
        for node in (target, *(other for other in self.primaries if other is not target)):
            node("CLUSTER", "SETSLOT", slot, "NODE", target_id)


@contextmanager
def cluster(folder: Path, with_replicas: bool = False) -> Iterator[Cluster]:
    """Three shards."""
    settings = [
        "cluster-enabled yes",
        f"cluster-node-timeout {FAILURE_DETECTION_MS}",
        "cluster-require-full-coverage no",
    ]
    with ExitStack() as stack:
        nodes: list[Valkey] = []
        for epoch in range(1, 7 if with_replicas else 4):
            bus_port = free_port()
            node = stack.enter_context(Valkey(folder, [*settings, f"cluster-port {bus_port}"]))
            node("CLUSTER", "SET-CONFIG-EPOCH", epoch)
            for other in nodes:
                other("CLUSTER", "MEET", HOST, node.port, bus_port)
            nodes.append(node)
        made = Cluster(nodes[:3], nodes[3:])
        for i, node in enumerate(made.primaries):
            first, end = (REDIS_CLUSTER_HASH_SLOTS * n // 3 for n in (i, i + 1))
            node("CLUSTER", "ADDSLOTSRANGE", first, end - 1)

        def all_show(text: bytes, times: int) -> bool:
            states = [node("CLUSTER", "INFO") + node("CLUSTER", "NODES") for node in nodes]
            return all(state.count(text) == times for state in states)

        wait_for("the nodes to meet", lambda: all_show(b"master -", len(nodes)))
        wait_for("the slots", lambda: all_show(b"slots_assigned:16384", 1))
        for primary, replica in zip(made.primaries, made.replicas, strict=False):
            replica("CLUSTER", "REPLICATE", primary("CLUSTER", "MYID"))
            _await_replication(primary, replica)
        wait_for("the replicas", lambda: all_show(b"slave ", len(made.replicas)))
        wait_for("the cluster", lambda: all_show(b"cluster_state:ok", 1))
        yield made
