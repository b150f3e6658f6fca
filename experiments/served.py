"""Not from a paper: the served allocator, with its defaults, on the publishers over real HTTP."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from experiments.publishers import Publisher
from experiments.report import Report, Setup, draw
from pacing_core.allocation import applications, hindsight_optimum
from pacing_core.allocation.arrays import Floats
from service.local import LocalService


def run(setup: Setup) -> Report:
    count, scales, crowds = setup.size((10_000, (1e-6, 1.0, 1e6), (1, 256)), (60, (1.0,), (4,)))
    report = Report()
    shares: dict[str, list[float]] = {}
    arguments = ["--workers", setup.size("2", "1"), "--drain-seconds", "0"]
    with TemporaryDirectory() as folder, LocalService(Path(folder), arguments) as service:
        for number, claim in ((2, "at least 0.97 of the optimum"), (5, "no target")):
            publisher = Publisher.read(setup.publishers, number)
            capacity = np.floor(publisher.rate * count)
            for clients in crowds:
                name = f"Publisher {number}, {clients} at once"
                draws = (scale * publisher.draw(setup.rng, count, 1)[:, 0] for scale in scales)
                shares[name] = [_share(service.port, draw, capacity, clients) for draw in draws]
                pairs = zip(shares[name], scales, strict=True)
                ours = ", ".join(f"{share:.3f} with rewards × {scale:g}" for share, scale in pairs)
                report.rows.append((f"{name}: {claim}", ours))
    (axes,) = report.panels(1)
    draw(axes, scales, shares, log=False, xscale="log", xlabel="reward scale", ylabel="share")
    return report


def _share(port: int, rewards: Floats, capacity: Floats, clients: int) -> float:
    """The reward earned, over the optimum of the linear program."""

    def send(first: int) -> list[tuple[int, int]]:
        with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            choices = [
                (index, _call(connection, "POST", "/v1/allocate", _request(index, rewards[index])))
                for index in range(first, len(rewards), clients)
            ]
        return [(index, int(reply["choice"])) for index, reply in choices if reply["choice"]]

    def manage(method: str, body: object = None) -> None:
        with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            _call(connection, method, "/v1/allocators/publisher", body)

    manage("PUT", {"capacities": dict(enumerate(capacity.tolist())), "horizon": len(rewards)})
    with ThreadPoolExecutor(clients) as pool:
        matches = [match for part in pool.map(send, range(clients)) for match in part]
    manage("DELETE")
    impressions, advertisers = np.array(matches).T
    if (np.bincount(advertisers, minlength=len(capacity)) > capacity).any():
        raise RuntimeError("the service passed a capacity")
    best = hindsight_optimum(applications.Options(rewards), capacity).objective
    return float(rewards[impressions, advertisers].sum() / best)


def _request(index: int, rewards: Floats) -> dict[str, Any]:
    options = [
        {"id": str(advertiser), "reward": reward, "uses": {advertiser: 1}}
        for advertiser, reward in enumerate(rewards.tolist())
        if reward > 0
    ]
    return {"allocator_id": "publisher", "request_id": str(index), "options": options}


def _call(connection: HTTPConnection, method: str, path: str, body: object) -> Any:
    connection.request(method, path, json.dumps(body).encode())
    reply = connection.getresponse()
    content = reply.read()
    if reply.status >= 300:
        raise RuntimeError(f"{method} {path}: {reply.status} {content.decode()}")
    return json.loads(content or "null")
