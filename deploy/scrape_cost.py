"""Measures what scrapes and status-page searches over 10,000 campaigns do to bid latency.

Needs wrk. It starts its own service on loopback: python deploy/scrape_cost.py
"""

import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import httpx

from service.local import LocalService

CAMPAIGNS = 10_000
BIDDING = 20  # the rest have not started, so that their steps do not pad the quiet p99
ROUNDS = 3
SECONDS = 2
CONNECTIONS = (1, 64)
BESIDE = {"nothing": None, "scrapes": "/metrics", "searches": "/internal/campaigns?q=campaign"}
_MS_PER = {"us": 0.001, "ms": 1, "s": 1000}
_BIDS = """
local count = 0
function request()
  count = count + 1
  local body = '{"campaign_id": "c%%d", "auction_id": "%d-%%d", "value_cpm": 1}'
  return wrk.format("POST", "/v1/bid", nil, body:format(count %% %d, count))
end
"""


def create_campaigns(http: httpx.Client) -> None:
    def create(number: int) -> None:
        settings = {"daily_budget": 1_000_000, "name": f"Campaign {number}"}
        if number >= BIDDING:
            settings["start"] = "2999-01-01T00:00:00Z"
        http.put(f"/v1/campaigns/c{number}", json=settings).raise_for_status()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(create, range(CAMPAIGNS)))


def measure(
    http: httpx.Client, folder: Path, path: str | None, connections: int
) -> tuple[float, float, float]:
    """Bids a second, their p99 in ms, and the seconds that one read of `path` takes."""
    script = folder / "bids.lua"
    script.write_text(_BIDS % (time.time_ns(), BIDDING))
    options = ["-t1", f"-c{connections}", f"-d{SECONDS}s", "--latency", "-s", str(script)]
    wrk = subprocess.Popen(["wrk", *options, str(http.base_url)], stdout=subprocess.PIPE, text=True)
    reads_s = []
    while path and wrk.poll() is None:
        reads_s.append(http.get(path).raise_for_status().elapsed.total_seconds())
    report = wrk.communicate()[0]
    found = re.search(r"99%\s+([\d.]+)(\w+).*Requests/sec:\s+([\d.]+)", report, re.DOTALL)
    if not found or "Non-2xx" in report:
        raise SystemExit(f"bids failed:\n{report}")
    return float(found[3]), float(found[1]) * _MS_PER[found[2]], max(reads_s, default=0)


def compare(http: httpx.Client, folder: Path, connections: int) -> None:
    rounds = [
        [measure(http, folder, path, connections) for path in BESIDE.values()]
        for _ in range(ROUNDS)
    ]
    print(f"\nconnections: {connections}")
    print(f"{'beside':10}{'bids/s':>8}{'p99 ms':>8}{'ratio':>8}{'read s':>8}")
    quiet_ms = median(results[0][1] for results in rounds)
    for name, results in zip(BESIDE, zip(*rounds, strict=True), strict=True):
        rate, p99_ms, read_s = map(median, zip(*results, strict=True))
        print(f"{name:10}{rate:8.0f}{p99_ms:8.2f}{p99_ms / quiet_ms:8.2f}{read_s:8.2f}")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalService(Path(scratch), ["--no-nightly"]) as service,
        httpx.Client(base_url=service.url, timeout=120, trust_env=False) as client,
    ):
        create_campaigns(client)
        for count in CONNECTIONS:
            compare(client, Path(scratch), count)
