"""A backtest as one HTML file that loads nothing else."""

import io
import math
from datetime import datetime
from html import escape
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pacing_core.backtest.comparison import BacktestSettings, Comparison
from pacing_core.backtest.replay import Result
from pacing_core.pacing.inputs import DAY_S, DEFAULT_POLICY, PolicyName

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS: dict[PolicyName, str] = {
    "resolve": "#0072b2",
    "fixed_dual": "#e69f00",
    "ftrl": "#009e73",
    "mirror_descent": "#cc79a7",
    "throttle": "#d55e00",
}
_MEANINGS: dict[PolicyName, str] = {
    "resolve": "pacer's own. Every few minutes it forecasts the rest of the period, and lowers or"
    " raises all bids so that they will spend what is left.",
    "fixed_dual": "Bids the one share of each value that suited the history, whatever happens.",
    "ftrl": "Follow the regularised leader: starts from the history's share, and moves it by how"
    " far spend is from the plan.",
    "mirror_descent": "Uses no history. It moves bids toward an even rate of spend.",
    "throttle": "The usual way to pace: bids each whole value, on a random share of auctions.",
}
_GRADES = (
    (0.97, "paced this well"),
    (0.9, "paced this fairly well"),
    (-math.inf, "fell well short"),
)
_TIE = 0.005  # of the optimum
_ON_TARGET = 0.99  # of the target return
_ALL_SPENT = 0.95  # of the budget
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1e21; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
.verdict { padding: .75rem 1rem; border-left: 4px solid #0072b2; background: #eef6fb }
.default { font-weight: 700 }
dt { font-weight: 700 }
dd { margin: 0 0 .5rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: .35rem .7rem; border-bottom: 1px solid #ddd }
th:first-child { text-align: left }
figure { margin: 1.5rem 0 }
svg { width: 100%; height: auto }
figcaption, .note { color: #555; font-size: .9rem }
.narrow { display: none }
@media (max-width: 40rem) {
  body { margin-top: 1rem }
  h1 { font-size: 1.3rem }
  .wide, thead { display: none }
  .narrow, table, tbody { display: block }
  tr { display: grid; padding: .5rem 0;
       grid-template-columns: 4fr 3fr 3fr; border-bottom: 1px solid #ddd }
  th, td { padding: .1rem 0; border: 0; text-align: left }
  th { grid-column: 1 / -1 }
  td::before { content: attr(data-label); display: block; color: #555; font: .8rem system-ui }
}
"""


def report_html(comparison: Comparison, live_name: str, history_name: str | None) -> str:
    header, *rows = comparison.table()
    head = "".join(f'<th scope="col">{cell}</th>' for cell in header)
    body = "".join(_row_html(header, row) for row in rows)
    meanings = "".join(f"<dt>{name}</dt><dd>{_MEANINGS[name]}</dd>" for name in comparison.results)
    finding, *details = _verdict(comparison)
    settings, notices = comparison.settings, comparison.settings.notices
    planned = f"Planned from {history_name}" if history_name else "No history"
    conditions = (
        f"{planned}. {settings.auction.replace('_', ' ').capitalize()},"
        f" {settings.delivery} delivery, {settings.holds} holds of {settings.hold_s:g} s,"
        f" notices up to {notices.max_delay_s:g} s late"
        f"{'' if notices.losses else ', none for losses'}."
    )
    if any(fees := settings.fees):
        conditions += f" Prices and spend include fees of {fees.percent:g}% and {fees.cpm:g} CPM."
    target, terms = settings.target_roas, "Utility is value minus price over the auctions won."
    if settings.objective != "profit":
        at_least = f" at a return of at least {target:g}" if target else ""
        terms = f"The aim is the most value{at_least}. Return is value over spend."
    or_less = ", or as much of it as the target allows" if target else ""
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>pacer: backtest of {escape(live_name)}</title>
<style>{_STYLE}</style>
<h1>pacer: backtest of {escape(live_name)}</h1>
<p class="verdict"><strong>{finding}</strong> {" ".join(details)}</p>
<p>{comparison.headline}.</p>
<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>
<p class="note">{escape(conditions)} {terms}</p>
<dl>{meanings}</dl>
<figure>
<div class="wide">{chart_svg(comparison)}</div>
<div class="narrow">{chart_svg(comparison, narrow=True)}</div>
<figcaption>Above: planned and actual spend. Below: μ. A higher μ bids less, and the best result
comes from a μ that stays level and spends the budget just as time runs out{or_less}.</figcaption>
</figure>
</html>
"""


def _verdict(comparison: Comparison) -> list[str]:
    """On the default policy or, if that was not run, on the best. The finding is first."""
    if comparison.optimum <= 0:
        return ["Nothing in this trace was worth buying.", "Check the units of values and prices."]
    settings, results = comparison.settings, comparison.results
    target = settings.target_roas
    shares = {name: comparison.share_of_optimum(run) for name, run in results.items()}
    # Value that is bought by missing the target beats nothing.
    missed = {name for name, run in results.items() if _misses(run, target)}
    ranked = sorted(shares, key=lambda name: (name in missed, -shares[name]))
    policy = DEFAULT_POLICY if DEFAULT_POLICY in shares else ranked[0]
    run, share = results[policy], shares[policy]
    spent = run.spend / settings.budget
    name = (
        f"pacer's default policy, {policy}," if policy == DEFAULT_POLICY else f"The policy {policy}"
    )
    grade = next(words for least, words in _GRADES if share >= least)
    best = "the best fixed multiplier" if settings.auction == "first_price" else "the optimum"
    sentences = [
        f"{name} {'missed the target' if policy in missed else grade}.",
        f"It got {share:.1%} of {best} in hindsight, and spent {spent:.1%} of the budget.",
    ]
    if policy != "throttle" and "throttle" in results and not missed & {policy, "throttle"}:
        sentences.append(_against_throttle(comparison, run))
    if target and run.spend:
        sentences.append(
            f"Its return was {run.value / run.spend:.4g}, against a target of {target:g}."
        )
    if spent < _ALL_SPENT and share >= _GRADES[0][0] and policy not in missed:
        sentences.append(_why_unspent(settings))
    if others := [other for other in ranked if other != policy and other not in missed]:
        rival = f"{others[0]}, with {shares[others[0]]:.1%}"
        is_beaten = shares[others[0]] > share + _TIE
        sentences.append(
            f"It was beaten by {rival}." if is_beaten else f"The best other was {rival}."
        )
    if others := [other for other in ranked if other != policy and other in missed]:
        sentences.append(f"The target was missed by {', '.join(others)}.")
    return sentences


def _against_throttle(comparison: Comparison, run: Result) -> str:
    own, throttled = comparison.gain(run), comparison.gain(comparison.results["throttle"])
    rival = "the throttle, which is the usual way to pace"
    if throttled <= 0:
        return f"On the same budget {rival}, gained nothing."
    more = "more" if own >= throttled else "less"
    return f"It gained {abs(own / throttled - 1):.1%} {more} {comparison.gain_name} than {rival}."


def _misses(run: Result, target_roas: float | None) -> bool:
    return run.value < _ON_TARGET * (target_roas or 0) * run.spend


def _why_unspent(settings: BacktestSettings) -> str:
    if settings.target_roas:
        return "The rest of the budget would have bought little more within the target."
    if settings.objective == "profit":
        return "The rest of the budget would have bought little that is worth its price."
    return "There was little more to buy with the rest of the budget."


def _row_html(header: tuple[str, ...], row: tuple[str, ...]) -> str:
    policy, *cells = row
    labelled = zip(header[1:], cells, strict=True)
    data = "".join(f'<td data-label="{label}">{cell}</td>' for label, cell in labelled)
    if policy == DEFAULT_POLICY:
        return f'<tr class="default"><th scope="row">{policy} (default)</th>{data}</tr>'
    return f'<tr><th scope="row">{policy}</th>{data}</tr>'


def chart_svg(comparison: Comparison, narrow: bool = False) -> str:
    """A narrow one is drawn at a phone's own width, so that its text is not scaled down."""
    start_s, end_s = comparison.planned_time_s[[0, -1]]
    unit, unit_s = next(
        (name, size)
        for name, size in (("Days", DAY_S), ("Hours", 3600), ("Minutes", 60), ("Seconds", 1))
        if end_s - start_s >= 3 * size or size == 1
    )
    figure = Figure(figsize=(3.8, 6) if narrow else (9, 6.5), layout="constrained")
    spend, dual = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    planned_at = (comparison.planned_time_s - start_s) / unit_s
    spend.plot(planned_at, comparison.planned_spend, "--", color="#555", label="planned")
    for policy, result in comparison.results.items():
        at, is_default = (result.time_s - start_s) / unit_s, policy == DEFAULT_POLICY
        line: dict[str, Any] = {"color": _COLOURS[policy], "linewidth": 1.1, "zorder": 2}
        if is_default:
            line |= {"linewidth": 2.4, "zorder": 3}
        spend.plot(at, result.spent, label=policy, **line)
        # Once the money is gone μ decides nothing, and would only stretch the axis.
        bidding = result.spent < 0.998 * comparison.settings.budget
        dual.plot(at[bidding], 1 + result.mu[bidding], drawstyle="steps-post", **line)
    spend.set_ylabel("Spend so far")
    if narrow:
        figure.legend(frameon=False, loc="outside upper center", ncols=2)
    else:
        spend.legend(frameon=False, loc="upper left")
    lowest, highest = dual.dataLim.intervaly
    if highest > 8 * lowest > 0:  # a narrower range has too few powers of two to label
        dual.set_yscale("log")
        dual.yaxis.set_major_locator(LogLocator(2, numticks=8))
    dual.yaxis.set_major_formatter(FuncFormatter(lambda height, _: f"{round(height - 1, 6):g}"))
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
