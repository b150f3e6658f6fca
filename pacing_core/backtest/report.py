"""A backtest as one HTML file that loads nothing else."""

import io
from datetime import datetime
from html import escape

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pacing_core.backtest.comparison import Comparison
from pacing_core.pacing.inputs import DAY_S, PolicyName

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS: dict[PolicyName, str] = {
    "resolve": "#0072b2",
    "fixed_dual": "#e69f00",
    "ftrl": "#009e73",
    "mirror_descent": "#cc79a7",
    "throttle": "#d55e00",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1e21; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
.table { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: .35rem .7rem; border-bottom: 1px solid #ddd }
th:first-child { text-align: left }
figure { margin: 1.5rem 0 }
svg { width: 100%; height: auto }
figcaption, .note { color: #555; font-size: .9rem }
"""


def report_html(comparison: Comparison, live_name: str, history_name: str | None) -> str:
    header, *rows = comparison.table()
    head = "".join(f'<th scope="col">{cell}</th>' for cell in header)
    body = "".join(
        f'<tr><th scope="row">{policy}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for policy, *cells in rows
    )
    settings, notices = comparison.settings, comparison.settings.notices
    planned = f"Planned from {history_name}" if history_name else "No history"
    conditions = (
        f"{planned}. {settings.auction.replace('_', ' ').capitalize()},"
        f" {settings.delivery} delivery, {settings.holds} holds of {settings.hold_s:g} s,"
        f" notices up to {notices.max_delay_s:g} s late"
        f"{'' if notices.losses else ', none for losses'}."
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>Backtest of {escape(live_name)}</title>
<style>{_STYLE}</style>
<h1>Backtest of {escape(live_name)}</h1>
<p>{comparison.headline}.</p>
<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>
<p class="note">{escape(conditions)} Utility is value minus price over the auctions won.</p>
<figure>
{chart_svg(comparison)}
<figcaption>Above: planned and actual spend. Below: μ. A higher μ bids less, and the best result
comes from a μ that stays level and spends the budget just as time runs out.</figcaption>
</figure>
</html>
"""


def chart_svg(comparison: Comparison) -> str:
    start_s, end_s = comparison.planned_time_s[[0, -1]]
    unit, unit_s = next(
        (name, size)
        for name, size in (("Days", DAY_S), ("Hours", 3600), ("Minutes", 60), ("Seconds", 1))
        if end_s - start_s >= 3 * size or size == 1
    )
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    spend, dual = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    planned_at = (comparison.planned_time_s - start_s) / unit_s
    spend.plot(planned_at, comparison.planned_spend, "--", color="#555", label="planned")
    for policy, result in comparison.results.items():
        at, colour = (result.time_s - start_s) / unit_s, _COLOURS[policy]
        spend.plot(at, result.spent, color=colour, label=policy)
        # Once the money is gone μ decides nothing, and would only stretch the axis.
        bidding = result.spent < 0.998 * comparison.settings.budget
        dual.plot(at[bidding], 1 + result.mu[bidding], color=colour, drawstyle="steps-post")
    spend.set_ylabel("Spend so far")
    spend.legend(frameon=False, loc="upper left")
    dual.set_yscale("log")
    dual.yaxis.set_major_locator(LogLocator(2, numticks=8))
    dual.yaxis.set_major_formatter(FuncFormatter(lambda height, _: f"{height - 1:g}"))
    dual.yaxis.set_minor_formatter(NullFormatter())
    dual.set_ylabel("μ")
    start = datetime.fromtimestamp(start_s, comparison.settings.zone)
    dual.set_xlabel(f"{unit} since {start:%Y-%m-%d %H:%M:%S %Z}")
    dual.set_xlim(0, planned_at[-1])
    for axes in (spend, dual):
        axes.grid(color="#e8e8e8")
        axes.spines[["top", "right"]].set_visible(False)
    drawing = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "pacer"}):
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(drawing, format="svg", metadata=blank)
    svg = drawing.getvalue()
    return svg[svg.index("<svg") :]
