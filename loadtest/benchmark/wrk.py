"""Closed-loop load from wrk."""

import shutil
import subprocess
from itertools import count
from pathlib import Path
from typing import NamedTuple

from loadtest.servers import HOST, Failed, expect

CONNECTIONS = 64
_SCRIPT = Path(__file__).with_name("requests.lua")
_runs = count()


class Load(NamedTuple):
    path: str
    body: str  # as requests.lua takes it
    campaigns: int
    batch: int = 1

    def request(self, number: int) -> bytes:
        """As wrk would send it, for the generators that do what wrk cannot."""
        body = self.body.replace("#", str(number % self.campaigns)).replace("@", str(number))
        head = f"POST {self.path} HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json"
        return f"{head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def bids(group: str, campaigns: int, batch: int = 1, more: str = "") -> Load:
    """Each call gives auction ids that no other has."""
    body = f'{{"campaign_id":"{group}-#","auction_id":"run{next(_runs)}-@","value_cpm":2.5{more}}}'
    return Load("/v1/bid/batch" if batch > 1 else "/v1/bid", body, campaigns, batch)


def wins_of(placed: Load) -> Load:
    """Reports the auctions of an earlier load as won, one by one."""
    body = placed.body.replace('"value_cpm":2.5', '"won":true,"price_cpm":1.5')
    return Load("/v1/spend", body, placed.campaigns)


def allocations(allocator: str, options: int) -> Load:
    offers = ",".join(
        f'{{"id":"ad{n}","reward":{1 + n / 7:.3f},"uses":{{"r{n}":1}}}}' for n in range(options)
    )
    ids = f'"allocator_id":"{allocator}-#","request_id":"run{next(_runs)}-@"'
    return Load("/v1/allocate", f'{{{ids},"options":[{offers}]}}', 1)


class Run(NamedTuple):
    items: int
    per_s: float
    median_ms: float


def run(port: int, load: Load, seconds: int, connections: int = CONNECTIONS) -> Run:
    program = shutil.which("wrk")
    if program is None:
        raise Failed("wrk is not installed: apt-get install wrk, or brew install wrk")
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s", "-s", str(_SCRIPT)]
    target = [f"http://{HOST}:{port}{load.path}", "--", load.body, load.campaigns, load.batch]
    done = subprocess.run([program, *options, *map(str, target)], capture_output=True, text=True)
    expect(done.returncode == 0, f"wrk failed: {done.stderr}")
    requests, micros, refused, broken, median_us = map(int, done.stdout.splitlines()[-1].split())
    expect(requests and not (refused or broken), f"{load.path}: {refused} refused, {broken} broken")
    return Run(requests * load.batch, requests * load.batch / micros * 1e6, median_us / 1000)
