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


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p: Pacer(np.nan, 0), "budget must be"),
        (lambda p: Pacer(1, 5, 5), "end_s must be after"),
        (lambda p: Pacer(1, 0, policy="best"), "'best' is not one of resolve"),
        (lambda p: Pacer(1, 0, timezone="Mars"), "not an IANA time zone"),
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
