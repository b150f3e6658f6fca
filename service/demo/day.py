"""One day of the demo: its campaigns, the live view and the result."""

import time
from dataclasses import dataclass
from functools import partial

import httpx
import numpy as np
from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table

from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.backtest.replay import UTC, replay
from pacing_core.pacing.inputs import Auction
from pacing_core.pacing.plan import plan_from_trace
from pacing_core.traces.trace import Trace
from service.demo.market import simulate_market
from service.demo.player import Player, Seller, call, play
from service.demo.traffic import simulate_day, to_csv

AUCTIONS_PER_SECOND = 500  # for each campaign
MOST_AUCTIONS = 100_000
BUDGET_SHARE = 1 / 8  # of what unshaded bids would have spent on the history day
RIVALS = {"demo-small": 1.0, "demo-medium": 2.0, "demo-large": 4.0}  # the shared market's budgets
_SOLD_SHARE = 0.15  # the shared market's auctions, for each of a campaign's
_MOST_LATE = 0.05  # of the day
_REDRAW_S = 0.2
_ALLOCATOR = "/v1/allocators/demo-deals"
_DEALS = {"news": 0.15, "sport": 0.25, "travel": 0.4}  # the share of requests each may take


@dataclass(frozen=True)
class Story:
    """One campaign of the demo, and how its day differs from its trace."""

    campaign_id: str
    name: str
    traffic: float = 1.0
    price_shock: float = 1.0
    has_trace: bool = True
    auction: Auction = "second_price"


STORIES = (
    Story("demo-usual", "A usual day"),
    Story("demo-shock", "Prices +60% at 15:00", price_shock=1.6),
    Story("demo-quiet", "Traffic down 40%", traffic=0.6),
    Story("demo-new", "New, with no trace", has_trace=False),
    Story("demo-first-price", "First-price auctions", auction="first_price"),
)


def play_day(http: httpx.Client, console: Console, seconds: float, seed: int) -> None:
    rng = np.random.default_rng(seed)
    auctions = min(round(AUCTIONS_PER_SECOND * seconds), MOST_AUCTIONS)
    histories = [simulate_day(rng, auctions) for _ in STORIES]
    players = [_player(s, history, rng) for s, history in zip(STORIES, histories, strict=True)]
    market = simulate_market(rng, RIVALS, round(_SOLD_SHARE * auctions), is_flat=True)
    seller = Seller(market, RIVALS)
    _create_allocator(http, round(seconds / _REDRAW_S))
    drawn_s, quarters = 0.0, 0

    with Live("Planning from yesterday's traces…", console=console, transient=True) as live:

        def redraw(shown: list[Player] | Seller, progress: float) -> bool:
            nonlocal drawn_s
            if is_due := time.monotonic() - drawn_s >= _REDRAW_S:
                drawn_s = time.monotonic()
                live.update(_progress_table(shown, progress))
            return is_due

        def on_tick(progress: float) -> None:
            nonlocal quarters
            if redraw(players, progress):
                _allocate(http, rng)
            if not console.is_terminal and int(progress * 4) > quarters:
                quarters = int(progress * 4)
                spent = ", ".join(f"{p.spent / p.budget:.0%}" for p in players)
                console.print(f"{_clock(progress)}  budgets spent: {spent}")

        late = play(http, players, seconds, on_tick)
        console.print(_result_table(http, players, histories))
        # Afterwards, since one worker has no time for the steps of both at this speed.
        late = max(late, play(http, [], seconds / 2, partial(redraw, seller), seller))
    console.print(_market_table(http, seller))
    if late > _MOST_LATE:
        console.print(
            f"Warning: this machine fell behind for {late:.0%} of the day, so auctions came late "
            f"and in lumps, and these figures understate pacer. Close other programs, or try a "
            "longer day with --seconds.",
            style="bold yellow",
        )


def _player(story: Story, history: Trace, rng: np.random.Generator) -> Player:
    unshaded = history.price_cpm[history.value_cpm >= history.price_cpm].sum() / 1000
    return Player(
        campaign_id=story.campaign_id,
        live=simulate_day(rng, round(len(history) * story.traffic), story.price_shock),
        budget=round(float(unshaded) * BUDGET_SHARE, 2),
        history_csv=to_csv(history) if story.has_trace else None,
        auction=story.auction,
        name=story.name,
    )


def _create_allocator(http: httpx.Client, requests: int) -> None:
    """A trickle of guaranteed deals, so that the allocator's dashboard has something to show."""
    http.delete(_ALLOCATOR)
    capacities = {deal: round(share * requests) + 1 for deal, share in _DEALS.items()}
    call(http, "PUT", _ALLOCATOR, json={"capacities": capacities, "horizon": requests})


def _allocate(http: httpx.Client, rng: np.random.Generator) -> None:
    options = [{"id": deal, "reward": rng.lognormal(), "uses": {deal: 1}} for deal in _DEALS]
    names = {"allocator_id": _ALLOCATOR.rpartition("/")[2], "request_id": str(time.time_ns())}
    call(http, "POST", "/v1/allocate", json={**names, "options": options})


def _clock(progress: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(progress * 24 * 60), 60))


def _figures(*headers: str) -> list[Column]:
    return [Column(header, justify="right") for header in headers]


def _progress_table(shown: list[Player] | Seller, progress: float) -> Table:
    title = f"Simulated time {_clock(progress)}"
    table = Table("Campaign", "Budget", *_figures("Spent", "μ"), title=title)

    def add(name: str | None, budget: float, spent: float, mu: float) -> None:
        table.add_row(
            name, ProgressBar(budget, spent, width=24), f"{spent / budget:.1%}", f"{mu:.2f}"
        )

    if isinstance(shown, Seller):
        for rival, budget in shown.budgets.items():
            add(f"Shared market: {rival}", budget, shown.spent[rival], shown.mu[rival])
    else:
        for player in shown:
            add(player.name, player.budget, player.spent, player.mu)
    return table


def _market_table(http: httpx.Client, seller: Seller) -> Table:
    table = Table(
        "Campaign",
        *_figures("Budget", "Spent", "Share of best response"),
        title="A shared market, with no traces",
        caption="These bid against each other in /v1/auction. A best response is the most that one "
        "could have gained, knowing all of the others' bids. Traffic is steady here. For "
        "other days, see docs/results.md.",
    )
    for column, (rival, budget) in enumerate(seller.budgets.items()):
        spent = call(http, "GET", f"/v1/campaigns/{rival}")["period"]["spent"]
        share = seller.market.share_of_best_response(column, budget)
        table.add_row(rival, f"{budget:.2f}", f"{spent:.4f}", f"{share:.1%}")
    return table


def _result_table(http: httpx.Client, players: list[Player], histories: list[Trace]) -> Table:
    table = Table(
        "Campaign",
        *_figures("Budget", "Spent", "pacer", "Throttle"),
        title="Spend, and share of the hindsight optimum",
        caption="The throttle is backtested on the same auctions. At first price the yardstick is "
        "the best fixed multiplier, which shading can beat.",
    )
    for player, history in zip(players, histories, strict=True):
        spent = call(http, "GET", player.path)["period"]["spent"]
        optimum = hindsight_optimum(player.live, player.budget, player.auction)
        plan = plan_from_trace(history, "clock", UTC) if player.history_csv else None
        throttled = replay(
            player.live, player.budget, plan=plan, policy="throttle", auction=player.auction
        )
        shares = (f"{utility / optimum:.1%}" for utility in (player.utility, throttled.utility))
        table.add_row(player.name, f"{player.budget:.2f}", f"{spent:.4f}", *shares)
    return table
