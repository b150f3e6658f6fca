"""pacer's own processes die or restart."""

import os
import signal
from contextlib import suppress
from pathlib import Path

import psutil

from loadtest.drills.traffic import Traffic, Verdict
from loadtest.servers import Valkey, client_of, expect, pacer, wait_for, workers_of
from service.store.embedded import socket_url


def kill_worker(folder: Path, wins: int) -> Verdict:
    """kill -9 of each of two workers in turn."""
    with pacer(folder, "--workers", "2") as service, Traffic(service.port, wins) as traffic:
        for worker in workers_of(service):
            traffic.flow()
            worker.kill()
        traffic.flow()
        wait_for("two new workers", lambda: len(workers_of(service)) == 2)
        verdict = traffic.reconcile()
    expect(verdict.broken, "no connection was broken, so no busy worker was killed")
    return verdict


def kill_service(folder: Path, wins: int) -> Verdict:
    """kill -9 of the supervisor and its worker, then a start on the same data."""
    with pacer(folder) as service, Traffic(service.port, wins) as traffic:
        traffic.flow()
        for process in (psutil.Process(service.process.pid), *workers_of(service)):
            with suppress(psutil.NoSuchProcess):  # a worker follows its supervisor at once
                process.kill()
        service.process.wait()
        service.start()
        traffic.flow()
        return traffic.reconcile()


def kill_embedded(folder: Path, wins: int) -> Verdict:
    """kill -9 of the embedded server under a running service, with --fsync always."""
    with pacer(folder, "--fsync", "always") as service, Traffic(service.port, wins) as traffic:
        traffic.flow()
        with client_of(socket_url(service.data_dir)) as redis:
            expect(redis.config_get("appendfsync")["appendfsync"] == "always", "no strict fsync")
            os.kill(redis.info()["process_id"], signal.SIGKILL)
        traffic.await_more(503, 1)
        traffic.flow()
        expect("embedded Valkey died" in service.log_file.read_text(), "its death was not logged")
        return traffic.reconcile()


def reload_workers(folder: Path, wins: int) -> Verdict:
    """SIGHUP replaces the worker, and no request fails."""
    with pacer(folder, "--drain-seconds", "1") as service, Traffic(service.port, wins) as traffic:
        traffic.flow()
        old = workers_of(service)
        service.process.send_signal(signal.SIGHUP)
        wait_for("the old worker to go", lambda: not any(map(psutil.Process.is_running, old)))
        traffic.flow()
        return _without_a_failure(traffic.reconcile())


def replace_replica(folder: Path, wins: int) -> Verdict:
    """SIGTERM of one service while new connections go to another, and no request fails."""
    with Valkey(folder) as redis:
        args = "--redis-url", redis.url
        with (
            pacer(folder / "old", *args, "--drain-seconds", "1") as old,
            pacer(folder / "new", *args) as new,
            Traffic(old.port, wins) as traffic,
        ):
            traffic.flow()
            traffic.port = new.port
            old.stop()
            traffic.flow()
            return _without_a_failure(traffic.reconcile())


def _without_a_failure(verdict: Verdict) -> Verdict:
    expect(not (verdict.broken or verdict.refused), f"requests were dropped: {verdict}")
    return verdict
