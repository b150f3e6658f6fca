"""Closed-loop load from wrk."""

import json
import random
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

from loadtest.servers import HOST, Failed, expect

CONNECTIONS = 64
_SCRIPT = Path(__file__).with_name("requests.lua")
_runs = count()


class Load(NamedTuple):
    """What wrk sends."""

    path: str
    lines: Sequence[str]  # as requests.lua takes them
    batch: int = 1

    def anew(self) -> "Load":
        """The same requests, with auction ids that no other load has."""
        run = f'"run{next(_runs)}-'
        return self._replace(lines=[re.sub(r'"run\d+-', run, line, count=1) for line in self.lines])

    def request(self, number: int) -> bytes:
        """As wrk would send it, for the generators that do what wrk cannot."""
        body = self.lines[number % len(self.lines)].replace("@", str(number))
        head = f"POST {self.path} HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json"
        return f"{head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def bids(group: str, campaigns: int, batch: int = 1, more: str = "") -> Load:
    """Each call gives auction ids that no other has, and `run` in `more` its own number."""
    rest = f'"auction_id":"run-@","value_cpm":2.5{more}'.replace("run", f"run{next(_runs)}")
    lines = [f'{{"campaign_id":"{group}-{n}",{rest}}}' for n in range(campaigns)]
    return Load("/v1/bid/batch" if batch > 1 else "/v1/bid", lines, batch)


def wins_of(placed: Load) -> Load:
    """Reports the auctions of an earlier load as won, one by one."""
    won = '"won":true,"price_cpm":1.5'
    return Load("/v1/spend", [line.replace('"value_cpm":2.5', won) for line in placed.lines])


def auctions(group: str, campaigns: int, candidates: int) -> Load:
    """Second-price sales among candidates and values drawn at random, so that all win in turn."""
    chance, head = (
        random.Random(0),
        {"auction_id": f"run{next(_runs)}-@", "clearing": "second_price"},
    )
    lines = []
    for _ in range(max(campaigns // 10, 1000)):
        names = (f"{group}-{n}" for n in chance.sample(range(campaigns), candidates))
        drawn = [
            {"campaign_id": name, "value_cpm": round(chance.uniform(1, 4), 4)} for name in names
        ]
        lines.append(json.dumps(head | {"candidates": drawn}, separators=(",", ":")))
    return Load("/v1/auction", lines)


def allocations(allocator: str, options: int) -> Load:
    offers = ",".join(
        f'{{"id":"ad{n}","reward":{1 + n / 7:.3f},"uses":{{"r{n}":1}}}}' for n in range(options)
    )
    ids = f'"allocator_id":"{allocator}-0","request_id":"run{next(_runs)}-@"'
    return Load("/v1/allocate", [f'{{{ids},"options":[{offers}]}}'])


class Run(NamedTuple):
    """What wrk measured."""

    items: int
    per_s: float
    median_ms: float


def run(port: int, load: Load, seconds: int, connections: int = CONNECTIONS) -> Run:
    program = shutil.which("wrk")
    if program is None:
        raise Failed("wrk is not installed: apt-get install wrk, or brew install wrk")
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s", "-s", str(_SCRIPT)]
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("\n".join(load.lines))
        file.flush()
        target = [f"http://{HOST}:{port}{load.path}", "--", file.name, str(load.batch)]
        done = subprocess.run([program, *options, *target], capture_output=True, text=True)
    expect(done.returncode == 0, f"wrk failed: {done.stderr}")
    requests, micros, refused, broken, median_us = map(int, done.stdout.splitlines()[-1].split())
    expect(requests and not (refused or broken), f"{load.path}: {refused} refused, {broken} broken")
    return Run(requests * load.batch, requests * load.batch / micros * 1e6, median_us / 1000)
