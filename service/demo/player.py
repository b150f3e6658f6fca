"""Plays days of auctions against a running service, compressed into a short flight."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import httpx
import numpy as np

from pacing_core.money import NANOS_PER_UNIT, cpm_to_nanos
from pacing_core.pacing.inputs import DAY_S, Auction
from pacing_core.traces.trace import Trace
from service.fields import MAX_BATCH

TICK_S = 0.01
_LEAD_S = 0.5  # time to set every campaign's dates before the flight starts
_HOLD_S = 5


@dataclass
class Player:
    """One campaign's ad server and exchange, with its own record of what it won."""

    campaign_id: str
    live: Trace  # one UTC day
    budget: float
    history_csv: bytes | None = None
    auction: Auction = "second_price"
    name: str | None = None
    played: int = 0
    spent_nanos: int = 0
    utility: float = 0.0
    mu: float = 0.0

    @property
    def path(self) -> str:
        return f"/v1/campaigns/{self.campaign_id}"

    @property
    def spent(self) -> float:
        return self.spent_nanos / NANOS_PER_UNIT

    def take_due(self, progress: float, most: int) -> range:
        """The rows not yet played whose time of day has come."""
        time_s = self.live.time_s
        due = int(np.searchsorted(time_s, time_s[0] - time_s[0] % DAY_S + progress * DAY_S))
        rows = range(self.played, max(self.played, min(due, self.played + most)))
        self.played = rows.stop
        return rows

    def request(self, row: int) -> dict[str, Any]:
        return self._names(row) | {"value_cpm": float(self.live.value_cpm[row])}

    def run_auction(self, row: int, bid: dict[str, Any]) -> dict[str, Any]:
        """Gives the spend report."""
        self.mu, price_cpm = bid["mu"], float(self.live.price_cpm[row])
        if bid["bid_cpm"] < price_cpm:
            return self._names(row) | {"won": False}
        paid_cpm = bid["bid_cpm"] if self.auction == "first_price" else price_cpm
        self.spent_nanos += cpm_to_nanos(paid_cpm)
        self.utility += (float(self.live.value_cpm[row]) - paid_cpm) / 1000
        return self._names(row) | {"won": True, "price_cpm": paid_cpm}

    def _names(self, row: int) -> dict[str, Any]:
        return {"campaign_id": self.campaign_id, "auction_id": str(row)}


def call(http: httpx.Client, method: str, path: str, **options: Any) -> Any:
    return http.request(method, path, **options).raise_for_status().json()


def play(
    http: httpx.Client,
    players: Sequence[Player],
    seconds: float,
    on_tick: Callable[[float], None] = lambda _: None,
) -> None:
    """Replaces the players' campaigns, then plays. `on_tick` gets the share of the day gone."""
    for player in players:
        _create(http, player)
    start_s = time.time() + _LEAD_S
    for player in players:
        call(http, "PATCH", player.path, json=_dates(start_s, seconds))
    progress = 0.0
    while progress < 1:
        time.sleep(TICK_S)
        progress = min(max((time.time() - start_s) / seconds, 0), 1)
        share = MAX_BATCH // len(players)
        while due := [(p, row) for p in players for row in p.take_due(progress, share)]:
            bids = call(http, "POST", "/v1/bid/batch", json=[p.request(row) for p, row in due])
            placed = [(*d, bid) for d, bid in zip(due, bids, strict=True) if bid["bid_cpm"]]
            reports = [player.run_auction(row, bid) for player, row, bid in placed]
            call(http, "POST", "/v1/spend/batch", json=reports)
        on_tick(progress)


def _dates(start_s: float, seconds: float) -> dict[str, str]:
    start, end = (datetime.fromtimestamp(at_s, UTC) for at_s in (start_s, start_s + seconds))
    return {"start": start.isoformat(), "end": end.isoformat()}


def _create(http: httpx.Client, player: Player) -> None:
    http.delete(player.path)
    settings = {
        "name": player.name,
        "total_budget": player.budget,
        "auction": player.auction,
        "hold_seconds": _HOLD_S,
        **_dates(time.time() + 3600, 60),  # not yet: planning comes first
    }
    call(http, "PUT", player.path, json=settings)
    if player.history_csv:
        call(http, "PUT", f"{player.path}/trace?fit=stretch", content=player.history_csv)
