"""Replays cases over HTTP against a real `pacer serve`, beside the backtest of the same cases.

    python -m benchmarks.http_replay CASES_FOLDER same/8 prices-up-30/8 [--seconds 30]

The folder's cases.json lists {"name", "history", "live", "budget"}; a live trace is one UTC day.
"""

import argparse
import json
import tempfile
from decimal import Decimal
from pathlib import Path

import httpx

from pacing_core.backtest.optimum import hindsight_optimum
from pacing_core.backtest.replay import UTC, replay
from pacing_core.money import nanos_to_amount
from pacing_core.pacing.plan import plan_from_trace
from pacing_core.traces.reader import read_trace
from service.demo.player import Player, play
from service.local import LocalService


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument(
        "--auction", choices=("second_price", "first_price"), default="second_price"
    )
    args = parser.parse_args()
    cases = {case["name"]: case for case in json.loads((args.folder / "cases.json").read_text())}

    print("| Case | Share over HTTP | In the backtest | Budget spent | Ledger equals own sum |")
    print("|---|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalService(Path(folder)) as service,
        httpx.Client(base_url=service.url, timeout=60, trust_env=False) as http,
    ):
        for name in args.names:
            case = cases[name]
            history, budget = args.folder / case["history"], case["budget"]
            live = read_trace(args.folder / case["live"])
            player = Player("replay", live, budget, history.read_bytes(), args.auction)
            play(http, [player], args.seconds)
            spent = http.get(player.path).json(parse_float=Decimal)["period"]["spent"]
            plan = plan_from_trace(read_trace(history), "clock", UTC)
            backtest = replay(live, budget, plan=plan, auction=args.auction)
            optimum = hindsight_optimum(live, budget, args.auction)
            print(
                f"| {name} | {player.utility / optimum:.4f} | {backtest.utility / optimum:.4f} "
                f"| {player.spent / budget:.2%} | {spent == nanos_to_amount(player.spent_nanos)} |"
            )


if __name__ == "__main__":
    main()
