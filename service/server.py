"""Runs the workers under uvicorn's supervisor, which replaces one that dies."""

import gc
import logging
import logging.config
import multiprocessing
import os
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import uvicorn
from uvicorn.supervisors import multiprocess

from pacing_core.errors import InputError
from service.config import Config
from service.http.shortcut import ShortcutProtocol
from service.logs import LOG_CONFIG, log
from service.processes import METRICS_DIR_VARIABLE, allow_many_connections
from service.store.opening import open_redis

GRACE_S = 20  # after the drain, for requests under way
KILL_AFTER_S = GRACE_S + 5  # after the drain
YOUNG_OBJECTS = 10_000  # more than requests in flight hold, so that they set off no collection
# A large fleet's cached rules take a quarter of a second to walk. So they leave the young
# generations a few at a time, and a full collection waits for more objects than the caches hold.
YOUNG_PER_MIDDLE, MIDDLE_PER_FULL = 1, 100


class _Worker(multiprocess.Process):
    """A worker process that is killed if it does not stop when told to."""

    _kill_at_s = 0.0

    def terminate(self) -> None:
        self._kill_at_s = time.monotonic() + self.config.timeout_lame_duck + KILL_AFTER_S
        super().terminate()

    def join(self) -> None:
        self.process.join(max(self._kill_at_s - time.monotonic(), 1))
        if self.process.is_alive():
            log(logging.ERROR, "a worker did not stop in time; killing it", worker=self.pid)
            self.process.kill()
            self.process.join()


def serve(config: Config) -> None:
    if not (config.on_loopback or any(config.keys_by_role.values()) or config.allow_no_key):
        raise InputError(
            f"{config.host} is not a loopback address, so anyone who reaches it could spend your "
            "budgets: set PACER_API_KEY, or pass --allow-no-key"
        )
    logging.config.dictConfig(LOG_CONFIG)
    allow_many_connections()
    with (
        open_redis(config) as redis_url,
        tempfile.TemporaryDirectory(prefix="pacer-metrics-") as metrics_dir,
    ):
        os.environ[METRICS_DIR_VARIABLE] = metrics_dir
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a step's arrays are tiny
        run_workers(partial(_create_worker_app, config, redis_url), config)


def run_workers(create_app: Callable[[], Any], config: Config) -> None:
    """Until told to stop. The benchmark runs its baselines through this too."""
    options = uvicorn.Config(
        partial(_with_lazy_collector, create_app),
        factory=True,
        workers=config.workers,
        log_config=LOG_CONFIG,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        http=ShortcutProtocol,
        ws="none",
        timeout_keep_alive=config.keep_alive_seconds,
        timeout_lame_duck=config.drain_seconds,
        timeout_graceful_shutdown=GRACE_S,
        timeout_worker_healthcheck=30,
    )
    with _bind(config) as listener:
        multiprocess.Process = _Worker  # type: ignore[misc]  # uvicorn has no option for it
        supervisor = multiprocess.Multiprocess(options, [listener])
        host = f"[{config.host}]" if ":" in config.host else config.host
        url = f"http://{host}:{listener.getsockname()[1]}"
        log(logging.INFO, "pacer is starting", url=url, workers=config.workers)
        supervisor.run()
    if any(worker.exitcode == uvicorn.config.STARTUP_FAILURE for worker in supervisor.processes):
        raise InputError("a worker could not start; the log above says why")


def _with_lazy_collector(create_app: Callable[[], Any]) -> Any:
    """A full collection walks every imported object, which would stall bids for 50 ms."""
    app = create_app()
    gc.collect()
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS, YOUNG_PER_MIDDLE, MIDDLE_PER_FULL)
    return app


def _bind(config: Config) -> socket.socket:
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((config.host, config.port))
    except OSError as error:
        listener.close()
        raise InputError(
            f"cannot listen on {config.host}:{config.port}: {error.strerror}"
        ) from None
    return listener


def _create_worker_app(config: Config, redis_url: str) -> Any:
    threading.Thread(target=_exit_with_supervisor, daemon=True).start()
    from service.http.app import create_app  # the supervisor needs none of this
    from service.runtime import Runtime

    return create_app(Runtime(config, redis_url))


def _exit_with_supervisor() -> None:
    """A worker that outlived a killed supervisor would keep the port from the next start."""
    supervisor = multiprocessing.parent_process()
    if supervisor is not None:
        supervisor.join()
        shutil.rmtree(os.environ[METRICS_DIR_VARIABLE], ignore_errors=True)
        os._exit(1)
