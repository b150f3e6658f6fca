"""Fills in the prices that a bidder's own log lacks: those of the auctions that it lost."""

from dataclasses import replace

import numpy as np

from pacing_core.pacing.levels import Floats
from pacing_core.traces.trace import Trace

_SAMPLE_ROWS = 50_000
_USUAL_SPREAD = 0.8  # of ln(price) at one value
_LEAST_CPM = 1e-6


def with_all_prices(trace: Trace) -> Trace:
    """Each unknown price is drawn from above its bid, where ln(price) is normal about a line in
    ln(value). The line and the spread are the likeliest, given the wins and the losses.
    """
    if trace.outbid is None or not trace.outbid.any():
        return trace
    from scipy import optimize, special  # slow to import, and only this needs it

    lost = trace.outbid
    values = np.log(np.maximum(trace.value_cpm, _LEAST_CPM))
    prices = np.log(np.maximum(trace.price_cpm, _LEAST_CPM))
    random = np.random.default_rng(0)
    rows = np.flatnonzero((trace.value_cpm > 0) & (trace.price_cpm > 0))
    if not len(rows):
        rows = np.arange(len(trace))
    rows = rows if len(rows) <= _SAMPLE_ROWS else random.choice(rows, _SAMPLE_ROWS, replace=False)
    values -= values[rows].mean()
    x, y, is_bound = values[rows], prices[rows], lost[rows]
    guess = np.array([y.mean(), 0.5, np.log(_USUAL_SPREAD)])

    def misfit(line: Floats) -> float:
        z = (y - line[0] - line[1] * x) / np.exp(line[2])
        unlikely = (z[~is_bound] ** 2 / 2 + line[2]).sum() - special.log_ndtr(-z[is_bound]).sum()
        # The guess decides only what the rows leave open, as when none was won.
        return float(unlikely + ((line - guess) ** 2).sum()) / len(y)

    bounds = [(guess[0] - 20, guess[0] + 20), (-3, 3), (-3, 1.5)]
    middle, slope, log_spread = optimize.minimize(misfit, guess, bounds=bounds).x
    centre, spread = middle + slope * values[lost], np.exp(log_spread)
    log_tail = special.log_ndtr((centre - prices[lost]) / spread)
    drawn = centre - spread * special.ndtri_exp(log_tail + np.log1p(-random.random(len(centre))))
    price_cpm = trace.price_cpm.copy()
    price_cpm[lost] = np.exp(np.clip(drawn, prices[lost] + 1e-6, prices[lost] + 30))
    return replace(trace, price_cpm=price_cpm, outbid=None)
