"""A `pacer serve` process on a free loopback port, for the demo, the tests and the drills."""

import os
import socket
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self

import httpx

from pacing_core.errors import InputError
from service.processes import module_command

START_TIMEOUT_S = 60


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class LocalService:
    """Keeps its data and its log in `folder`, and ignores the caller's own PACER_* settings."""

    def __init__(
        self,
        folder: Path,
        args: Sequence[str] = (),
        env: Mapping[str, str] | None = None,
        port: int | None = None,
    ) -> None:
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.data_dir = folder / "data"
        self.log_file = folder / "pacer.log"
        self._args = ["serve", "--port", str(self.port), "--data-dir", str(self.data_dir), *args]
        inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith("PACER_")}
        self._env = {**inherited, **(env or {})}

    def start(self, until: str = "/readyz") -> Self:
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                module_command("service", *self._args),
                env=self._env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            self._wait_for(until)
        except BaseException:
            self.stop()
            raise
        return self

    def _wait_for(self, until: str) -> None:
        deadline_s = time.monotonic() + START_TIMEOUT_S
        with httpx.Client(trust_env=False, verify=False) as client:  # plain HTTP: skip the CA store
            while self.process.poll() is None and time.monotonic() < deadline_s:
                with suppress(httpx.TransportError):
                    if client.get(self.url + until).is_success and self.process.poll() is None:
                        return
                time.sleep(0.05)
        lines = self.log_file.read_text().strip().splitlines() or ["no answer"]
        raise InputError(f"the service did not start: {lines[-1].removeprefix('pacer: ')}")

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.stop()
