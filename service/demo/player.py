"""Plays days of auctions against a running service, compressed into a short flight."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import httpx
import numpy as np

from pacing_core.money import NANOS_PER_UNIT, cpm_to_nanos
from pacing_core.pacing.inputs import DAY_S, Auction
from pacing_core.pacing.levels import Floats
from pacing_core.traces.trace import Trace
from service.demo.market import MarketDay
from service.fields import MAX_BATCH

TICK_S = 0.01
_LEAD_S = 0.5  # time to set every campaign's dates before the flight starts
_HOLD_S = 5
_LONG_TICK = 0.01  # of the day: auctions that waited this long come too late to be paced well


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
        due = _rows_due(self.live.time_s, progress)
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


@dataclass
class Seller:
    """A publisher that sells each impression to one of its campaigns, by pacer's own auction."""

    market: MarketDay
    budgets: dict[str, float]
    played: int = 0
    spent: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    mu: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # at its last win
    # An auction's id is remembered apart from its campaigns, so no two days may share one.
    _prefix: int = field(default_factory=time.time_ns)

    def sell_due(self, http: httpx.Client, progress: float) -> None:
        due = _rows_due(self.market.time_s, progress)
        while rows := range(self.played, min(due, self.played + MAX_BATCH)):
            self.played, reports = rows.stop, []
            for row in rows:
                auction_id = f"{self._prefix}-{row}"
                request = self.market.request(row, auction_id)
                for winner in call(http, "POST", "/v1/auction", json=request)["winners"]:
                    self.spent[winner["campaign_id"]] += winner["price_cpm"] / 1000
                    self.mu[winner["campaign_id"]] = winner["mu"]
                    reports.append(self.market.record(row, auction_id, winner))
            call(http, "POST", "/v1/spend/batch", json=reports)


def _rows_due(time_s: Floats, progress: float) -> int:
    return int(np.searchsorted(time_s, time_s[0] - time_s[0] % DAY_S + progress * DAY_S))


def call(http: httpx.Client, method: str, path: str, **options: Any) -> Any:
    return http.request(method, path, **options).raise_for_status().json()


def play(
    http: httpx.Client,
    players: Sequence[Player],
    seconds: float,
    on_tick: Callable[[float], object] = lambda _: None,
    seller: Seller | None = None,
) -> float:
    """Replaces the campaigns, then plays. `on_tick` gets the share of the day gone.

    Gives the share of the day that was played late, because the machine could not keep up.
    """
    paths = [player.path for player in players]
    for player in players:
        _create(
            http, player.path, name=player.name, total_budget=player.budget, auction=player.auction
        )
        if player.history_csv:
            call(http, "PUT", f"{player.path}/trace?fit=stretch", content=player.history_csv)
    for campaign_id, budget in seller.budgets.items() if seller else ():
        paths.append(f"/v1/campaigns/{campaign_id}")
        _create(http, paths[-1], name=f"Shared market, budget {budget:g}", total_budget=budget)
    start_s = time.time() + _LEAD_S
    for path in paths:
        call(http, "PATCH", path, json=_dates(start_s, seconds))
    progress = late = 0.0
    while progress < 1:
        time.sleep(TICK_S)
        before, progress = progress, min(max((time.time() - start_s) / seconds, 0), 1)
        if progress - before > _LONG_TICK:
            late += progress - before
        share = MAX_BATCH // max(len(players), 1)
        while due := [(p, row) for p in players for row in p.take_due(progress, share)]:
            bids = call(http, "POST", "/v1/bid/batch", json=[p.request(row) for p, row in due])
            placed = [(*d, bid) for d, bid in zip(due, bids, strict=True) if bid["bid_cpm"]]
            reports = [player.run_auction(row, bid) for player, row, bid in placed]
            call(http, "POST", "/v1/spend/batch", json=reports)
        if seller:
            seller.sell_due(http, progress)
        on_tick(progress)
    return late


def _dates(start_s: float, seconds: float) -> dict[str, str]:
    start, end = (datetime.fromtimestamp(at_s, UTC) for at_s in (start_s, start_s + seconds))
    return {"start": start.isoformat(), "end": end.isoformat()}


def _create(http: httpx.Client, path: str, **settings: object) -> None:
    http.delete(path)
    not_yet = _dates(time.time() + 3600, 60)  # planning comes first
    call(http, "PUT", path, json={**settings, "hold_seconds": _HOLD_S, **not_yet})
