import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from pacing_core.pacing.control.policies import POLICIES
from service.cli.main import main
from service.demo.traffic import to_csv
from tests.pacing_core.markets import day, joined, trace_of

SMALL = day(1, auctions=2000)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command on traces saved under the given names. Returns its output or its message."""
    monkeypatch.chdir(tmp_path)

    def run(command, **traces):
        for name, trace in traces.items():
            (tmp_path / name).write_bytes(to_csv(trace))
        monkeypatch.setattr(sys, "argv", ["pacer", *command.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr().out
        return ended.value.code or (json.loads(printed) if "--json" in command else printed)

    return run


def test_plan_gives_the_mu_of_the_first_auction_that_does_not_fit(run):
    trace = trace_of([0, 10, 20, 30], [8, 30, 5, 1], [2, 3, 4, 2])
    for budget, mu, spend in [(0.004, 3, 0.004), (0.005, 0.25, 0.005), (1, 0, 0.009)]:
        plan = run(f"plan t --budget {budget} --json", t=trace)
        assert (plan["rows"], plan["mu"], plan["planned_spend"]) == pytest.approx((4, mu, spend))
        assert plan["spend_by_hour"] == pytest.approx([spend] + [0] * 23)
    assert "μ = 3.0000: bid 25.0% of each value" in run("plan t --budget 0.004")


def test_plan_averages_several_days(run):
    twice = joined(SMALL, day(1, days_later=1, auctions=2000))
    one, two = (run("plan t --budget 0.3 --json", t=trace)["mu"] for trace in (SMALL, twice))
    assert two == pytest.approx(one)


def test_plan_at_first_price_needs_a_lower_mu_as_bids_are_shaded_too(run):
    second = run("plan t --budget 0.3 --json", t=SMALL)
    first = run("plan t --budget 0.3 --json --auction first_price")
    assert 0 < first["mu"] < second["mu"]


@pytest.mark.parametrize("auction", ["second_price", "first_price"])
@pytest.mark.parametrize("command", ["plan T", "backtest --history T --live T --policy resolve"])
def test_fees_on_market_prices_are_as_whole_costs_with_no_fee(run, command, auction):
    market = replace(SMALL, price_cpm=np.ceil(SMALL.price_cpm * 16) / 16)  # exact in binary
    whole = replace(market, price_cpm=market.price_cpm * 1.25 + 0.5)
    command += f" --budget 0.3 --auction {auction} --json"
    with_fees = run(f"{command} --fee-percent 25 --fee-cpm 0.5", T=market)
    assert with_fees == run(command, T=whole)
    assert "--fee-cpm must be from 0" in run(f"{command} --fee-cpm -1")


def test_backtest_compares_every_policy_with_the_default_first(run):
    found = run("backtest --history h --live l --budget 0.3 --json", h=day(2, -7, 2000), l=SMALL)
    assert [result["policy"] for result in found["results"]] == list(POLICIES)
    default, *_, throttle = found["results"]
    assert default["share_of_optimum"] == default["utility"] / found["optimum"] > 0.97
    assert throttle["share_of_optimum"] < 0.6


def test_a_short_run_is_matched_to_a_history_of_its_own_length(run):
    history, live = (
        replace(trace, time_s=start_s + trace.time_s % 86_400 / 2880)
        for trace, start_s in [(day(2, auctions=2000), 1.7e9), (SMALL, 1.8e9)]
    )
    command = "backtest --history h --live l --budget 0.3 --policy resolve --json"
    assert run(command, h=history, l=live)["results"][0]["share_of_optimum"] > 0.97


@pytest.mark.parametrize("auction", ["second_price", "first_price"])
@pytest.mark.parametrize(
    "trace",
    [trace_of([5], 3, 1), trace_of(np.zeros(9), 3, 0), trace_of([0, 3], 0, 1)],
    ids=["one row", "free and at one instant", "worthless"],
)
def test_odd_traces_give_finite_results(run, trace, auction):
    options = f"--budget 1 --auction {auction} --json"
    assert run(f"plan t {options}", t=trace)["mu"] == 0
    found = run(f"backtest --history t --live t --policy resolve --report r.html {options}")
    assert 0.4 < found["results"][0]["share_of_optimum"] < 1.0001


def test_the_report_is_self_contained_and_keeps_file_names_as_text(run, tmp_path):
    table = run(
        "backtest --live <b>x --budget 0.3 --policy ftrl --report r.html", **{"<b>x": SMALL}
    )
    page = (tmp_path / "r.html").read_text()
    assert table.split()[-5] in page  # the share of the optimum
    assert "&lt;b&gt;x" in page
    assert "<svg" in page
    assert not any(loader in page for loader in ("<b>", "<script", "src=", 'href="http'))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--budget nan", "--budget must be above 0"),
        ("--budget -1", "--budget must be above 0"),
        ("--budget 1 --policy best", "--policy 'best' is not one of resolve"),
        ("--budget 1 --notice-delay -1", "--notice-delay must be"),
        ("--budget 1 --hold-seconds 0", "--hold-seconds must be"),
        ("--budget 1 --history missing", "--history missing: "),
        ("--budget 1 --report l", "would overwrite a trace"),
        ("--budget 1 --report no/r.html", "not a file in an existing folder"),
        ("--budget 1", "spans 1,000 days"),
    ],
)
def test_bad_input_gets_one_message(run, options, message):
    assert message in run(f"backtest --live l {options}", l=trace_of([0, 864e5], 2, 1))


def test_expected_holds_spend_what_full_holds_cannot(run):
    command = "backtest --live l --budget 0.3 --policy resolve --json --no-loss-notices"
    command += " --hold-seconds 7200 --holds"
    full, expected = (run(f"{command} {h}", l=SMALL)["results"][0] for h in ("full", "expected"))
    assert full["spend"] < 0.9 * expected["spend"]
    assert expected["value"] == pytest.approx(expected["utility"] + expected["spend"])


def test_a_log_of_own_bids_is_planned_from_but_not_replayed(run, tmp_path):
    rows = zip(SMALL.time_s, SMALL.value_cpm, SMALL.price_cpm, strict=True)
    lines = (f"{t:.3f},{v},{v / 3},{p if p <= v / 3 else ''}\n" for t, v, p in rows)
    (tmp_path / "own").write_text("timestamp,value,bid,price\n" + "".join(lines))
    whole = run("plan t --budget 1 --json", t=SMALL)["mu"]
    assert 1 + run("plan own --budget 1 --json")["mu"] == pytest.approx(1 + whole, rel=0.1)
    assert "the live trace has no price for" in run("backtest --live own --budget 1")


def test_plan_scales_a_sample_up(run):
    whole = run("plan t --budget 0.3 --json", t=SMALL)["mu"]
    assert run("plan t --budget 3 --sample-rate 0.1 --json")["mu"] == pytest.approx(whole)


def test_plan_prints_what_other_budgets_would_buy(run):
    curve = run("plan t --budget 0.3 --json", t=SMALL)["forecast"]
    twice = next(point for point in curve if point["budget"] == 0.6)
    (got,) = run("backtest --history t --live t --budget 0.6 --policy resolve --json")["results"]
    assert [twice["wins"], twice["value"]] == pytest.approx([got["wins"], got["value"]], rel=0.05)
    assert "What other budgets would buy" in run("plan t --budget 0.3")


def test_backtest_keeps_value_to_a_target(run):
    command = "backtest --history t --live t --budget 50 --policy resolve --json --target-roas 3"
    (result,) = run(f"{command} --objective value", t=SMALL)["results"]
    assert result["value"] / result["spend"] == pytest.approx(3, rel=0.02)
    assert 0.97 < result["share_of_optimum"] < 1.02
    assert "--target-roas" in run(command)
