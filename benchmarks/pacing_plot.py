"""Draws the plot of docs/pacing.md, as SVG on standard output."""

import numpy as np

from pacing_core.backtest.comparison import BacktestSettings, compare
from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.replay import UTC
from pacing_core.backtest.report import chart_svg
from pacing_core.pacing.control.policies import POLICIES
from service.demo.traffic import simulate_day

if __name__ == "__main__":
    random = np.random.default_rng(0)
    history, live = simulate_day(random, 100_000), simulate_day(random, 100_000, price_shock=1.3)
    print(
        chart_svg(compare(history, live, list(POLICIES), BacktestSettings(15, UTC, Notices()))),
        end="",
    )
