import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pacing_core import Pacer
from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.errors import InputError
from tests.pacing_core.markets import BUDGET, HISTORY, LIVE, MIDNIGHT_S


def test_the_docs_example_spends_each_days_budget(capsys):
    page = (Path(__file__).parents[2] / "docs/simulator.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    spent = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    assert len(spent) == 3
    assert all(4.9 < amount <= 5 for amount in spent)


@pytest.mark.parametrize("auction", ["second_price", "first_price"])
def test_batches_of_a_day_come_near_the_optimum(auction):
    pacer, value = Pacer(BUDGET, MIDNIGHT_S, history=HISTORY, auction=auction), 0
    for rows in np.array_split(np.arange(len(LIVE)), 250):
        bids, prices = pacer.bid(LIVE.time_s[rows[0]], LIVE.value_cpm[rows]), LIVE.price_cpm[rows]
        won = bids >= prices
        pacer.report(won, np.where(won, bids if auction == "first_price" else prices, np.nan))
        value += LIVE.value_cpm[rows][won].sum() / 1000
    assert pacer.spent <= BUDGET
    assert value - pacer.spent > 0.97 * hindsight_optimum(LIVE, BUDGET, auction)


def test_the_bids_of_one_call_fit_what_is_left():
    assert Pacer(0.01, 0).bid(0, [4, 4, 4, 4]).tolist() == [4, 4, 2, 0]


def test_a_click_is_billed_at_the_price_over_its_rate():
    pacer = Pacer(10, 0, billing="click")
    pacer.bid(0, [30, 30, 30], click_rate=0.02)
    pacer.report([True, True, False], [2, 4, np.nan], clicked=[True, False, True])
    assert pacer.spent == 0.1


def test_a_bid_is_cut_to_the_click_that_can_be_paid_and_only_the_budget_refuses_one():
    pacer = Pacer(1, 0, billing="click")
    bids = pacer.bid(0, [100, 100], click_rate=0.02)
    assert bids.tolist() == [20, 20]
    pacer.report([True, True], [12, 12], clicked=True)
    assert pacer.spent == 0.6


def test_a_week_is_shared_between_its_days_and_a_click_may_pass_a_days_share():
    pacer, shares = Pacer(None, MIDNIGHT_S, weekly_budget=7, billing="click"), []
    pacer.bid(MIDNIGHT_S, [100], click_rate=0.02)
    pacer.report([True], [80], clicked=True)
    assert pacer.spent == 4
    for _ in range(8):
        shares.append(pacer.inputs.budget)
        pacer.next_day()
    assert shares == pytest.approx([1, 3 / 6, 3 / 5, 3 / 4, 3 / 3, 3 / 2, 3, 1], rel=0.01)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p: Pacer(np.nan, 0), "budget must be"),
        (lambda p: Pacer(1, 5, 5), "end_s must be after"),
        (lambda p: Pacer(1, 0, policy="best"), "'best' is not one of resolve"),
        (lambda p: Pacer(1, 0, timezone="Mars"), "not an IANA time zone"),
        (lambda p: Pacer(None, 0), "give a budget or a weekly_budget"),
        (lambda p: Pacer(1, 0, 9, weekly_budget=5), "takes no end_s"),
        (lambda p: p.bid(0, [1], click_rate=0.1), "where billing is by the click"),
        (lambda p: Pacer(1, 0, billing="click").bid(0, [1]), "where billing is by the click"),
        (lambda p: Pacer(1, 0, billing="click").bid(0, [1], 2), "click_rate must be above 0"),
        (lambda p: p.bid(86_400, [1]), "at_s must be"),
        (lambda p: p.bid(0, [-1]), "none negative"),
        (lambda p: p.report([True], [1]), "for each of the last bids"),
        (lambda p: (p.bid(0, [1]), p.bid(1, [1])), "report how the last bids ended"),
        (lambda p: (p.bid(0, [1]), p.report([True], [np.nan])), "each win needs a finite price"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(Pacer(1, 0))


def test_the_packages_light_modules_do_not_load_numpy():
    code = "import sys, pacing_core.errors; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
