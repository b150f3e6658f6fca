"""A marketplace's traffic: auctions, a report of each listing that is shown, and some clicks."""

import asyncio
import json
import time
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from loadtest.servers import HOST, expect

CANDIDATES, SLOTS = 50, 4
USERS = 200_000
CLICK_RATE = 0.02
CONNECTIONS = 64
WINS_PER_REPORT = 100


class Served(NamedTuple):
    """One auction."""

    due_s: float  # by the wall clock
    latency_s: float


class _Connection:
    """One that is kept alive. It costs far less CPU than an HTTP library, and cores are few."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer

    async def post(self, path: str, body: str) -> Any:
        """None for a 503."""
        head = f"POST {path} HTTP/1.1\r\nHost: {HOST}\r\nContent-Length: {len(body)}\r\n\r\n"
        self.writer.write((head + body).encode())
        reply = (await self.reader.readuntil(b"\r\n\r\n")).lower()
        length = int(reply.partition(b"content-length:")[2].partition(b"\r\n")[0])
        status, content = int(reply[9:12]), await self.reader.readexactly(length)
        expect(status in (200, 503), f"{path} gave {status}: {content[:200]!r}")
        return json.loads(content) if status == 200 else None


class Shoppers:
    """Draws each auction's candidates by their popularity, and reports what it was given."""

    def __init__(self, port: int, names: Sequence[str], popularity: Sequence[float]) -> None:
        self.refused = 0  # requests and items
        self._port, self._chance, self._numbers = port, np.random.default_rng(0), count()
        self._cumulative = np.cumsum(popularity) / np.sum(popularity)
        values = self._chance.lognormal(-0.7, 0.5, len(names)).round(2) + 0.1
        self._candidates = [
            f'{{"campaign_id":"{name}","value_cpc":{value:.2f},"click_rate":{CLICK_RATE}}}'
            for name, value in zip(names, values, strict=True)
        ]
        self._shown: list[dict[str, str]] = []

    async def play(self, seconds: float, per_s: float | None = None) -> list[Served]:
        """At that rate, timing each auction from when it was due; or else as fast as it can."""
        served, began_s = list[Served](), time.time()
        schedule: Iterator[float] = iter(time.time, None)
        if per_s:
            gaps_s = self._chance.exponential(1 / per_s, round(per_s * seconds))
            schedule = iter((began_s + gaps_s.cumsum()).tolist())

        async def shop() -> None:
            connection = _Connection(*await asyncio.open_connection(HOST, self._port))
            try:
                for due_s in schedule:
                    if due_s > began_s + seconds:
                        break
                    await asyncio.sleep(due_s - time.time())
                    if await self._auction(connection):
                        served.append(Served(due_s, time.time() - due_s))
                    if len(self._shown) >= WINS_PER_REPORT:
                        await self._report(connection)
            finally:
                connection.writer.close()

        await asyncio.gather(*(shop() for _ in range(CONNECTIONS)))
        return served

    async def _auction(self, connection: _Connection) -> bool:
        drawn = self._cumulative.searchsorted(self._chance.random(3 * CANDIDATES)).tolist()
        candidates = ",".join(self._candidates[n] for n in [*dict.fromkeys(drawn)][:CANDIDATES])
        auction_id, user = str(next(self._numbers)), self._chance.integers(USERS)
        head = f'"auction_id":"{auction_id}","user_id":"{user}","slots":{SLOTS}'
        terms = '"clearing":"second_price","floor_cpc":0.05,"price_step":0.01'
        reply = await connection.post(
            "/v1/auction", f'{{{head},{terms},"candidates":[{candidates}]}}'
        )
        if reply is None:
            self.refused += 1
            return False
        winners = reply["winners"]
        self._shown += [
            {"campaign_id": w["campaign_id"], "auction_id": auction_id} for w in winners
        ]
        return True

    async def _report(self, connection: _Connection) -> None:
        shown, self._shown = self._shown, []
        clicked = [listing for listing in shown if self._chance.random() < CLICK_RATE]
        for route, items in ("spend", [s | {"won": True} for s in shown]), ("click", clicked):
            if items:
                replies = await connection.post(f"/v1/{route}/batch", json.dumps(items))
                self.refused += sum("error" in reply for reply in replies) if replies else 1
