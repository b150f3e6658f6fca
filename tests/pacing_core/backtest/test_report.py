import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from pacing_core.backtest.comparison import BacktestSettings, compare
from pacing_core.backtest.exchange import Notices
from pacing_core.backtest.replay import UTC
from pacing_core.backtest.report import chart_svg, report_html
from service.demo.traffic import simulate_day
from tests.harness import system_tool


@pytest.fixture(scope="module")
def comparison():
    history, live = (simulate_day(np.random.default_rng(seed), 5000) for seed in (0, 1))
    return compare(history, live, ["resolve", "throttle"], BacktestSettings(1, UTC, Notices()))


def verdict(comparison, **changes):
    page = report_html(replace(comparison, **changes), "live.csv", None)
    return re.search(r'class="verdict">(.*)</p>', page)[1]


def test_the_verdict_follows_the_results(comparison):
    good, bad = comparison.results.values()
    assert "resolve, paced this well" in verdict(comparison)
    swapped = verdict(comparison, results={"resolve": bad, "throttle": good})
    assert "fell well short" in swapped
    assert f"beaten by throttle, with {comparison.share_of_optimum(good):.1%}" in swapped
    assert "The policy throttle" in verdict(comparison, results={"throttle": bad})
    assert "Nothing in this trace" in verdict(comparison, optimum=0)


def test_the_report_names_pacer_explains_each_policy_and_compares_with_the_throttle(comparison):
    good, bad = comparison.results.values()
    page = report_html(comparison, "live.csv", None)
    assert "<h1>pacer" in page
    assert re.findall(r"<dt>(\w+)</dt><dd>[^<]{40}", page) == ["resolve", "throttle"]
    assert f"{good.utility / bad.utility - 1:.1%} more utility than the throttle" in page
    assert "less utility than" in verdict(comparison, results={"resolve": bad, "throttle": good})
    idle = {"resolve": good, "throttle": replace(bad, value=0, spend=0)}
    assert "gained nothing" in verdict(comparison, results=idle)
    assert "throttle" not in verdict(comparison, results={"resolve": good})


def test_a_verdict_on_value_goes_by_the_target_first(comparison):
    good, bad = comparison.results.values()
    own, rivals = (run.value / run.spend for run in (good, bad))

    def on_value(target, budget=1, **results):
        settings = replace(
            comparison.settings, budget=budget, objective="value", target_roas=target
        )
        results = results or comparison.results
        return verdict(comparison, settings=settings, optimum=good.value, results=results)

    met = on_value(own, budget=2)
    assert "paced this well" in met and f"return was {own:.4g}, against a target" in met
    assert "more within the target" in met and "worth its price" not in met
    assert "resolve, missed the target" in on_value(1.1 * own)
    assert "target" not in on_value(None, budget=2)
    # More value for a return below the target is no better.
    greedy = replace(bad, value=2 * good.value, spend=2 * good.value / rivals)
    outspent = on_value(own, resolve=good, throttle=greedy)
    assert "beaten" not in outspent and "missed by throttle" in outspent


def test_the_default_policys_line_is_drawn_last(comparison):
    lines = re.findall(r"clip-path=[^>]*stroke: (#0072b2|#d55e00)", chart_svg(comparison))
    assert lines == ["#d55e00", "#0072b2"] * 2


def test_a_level_mu_still_has_a_scale(comparison):
    run = comparison.results["resolve"]
    level = replace(run, mu=np.linspace(40, 50, len(run.mu)))
    svg = chart_svg(replace(comparison, results={"resolve": level}))
    assert len(re.findall(r">4\d</text>", svg)) >= 3


def test_a_phone_shows_every_figure_and_a_chart_at_its_own_size(comparison):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=system_tool("chromium"))
        page = browser.new_page(viewport={"width": 360, "height": 700})
        page.set_content(report_html(comparison, "w" * 80, None))
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("td:visible").count() == 10
        label = page.locator("svg:visible text", has_text="resolve")
        assert label.bounding_box()["height"] >= 11
