import re
import subprocess
import time

import httpx
from rich.console import Console

from service.demo.day import RIVALS, STORIES, play_day
from service.processes import module_command


def test_the_demo_stays_within_budget_and_beats_the_throttle(tmp_path):
    command = module_command("service", "demo", "--seconds", "4")
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Status page: http://127.0.0.1:")
    rows = re.findall(r"([\d.]+) │ +([\d.]+) │ +([\d.]+)% │ +([\d.]+)% │", done.stdout)
    assert len(rows) == len(STORIES)
    for budget, spent, share, throttles_share in (map(float, row) for row in rows):
        assert 0 < spent <= budget
        assert share > throttles_share
    rivals = re.findall(r"demo-\w+ +│ +([\d.]+) │ +([\d.]+) │", done.stdout)
    assert len(rivals) == len(RIVALS)
    assert all(0 < float(spent) <= float(budget) for budget, spent in rivals)
    assert list(tmp_path.iterdir()) == []


def test_a_machine_that_falls_behind_gets_a_warning(served):
    def stall(request):
        if request.url.path == "/v1/bid/batch":
            time.sleep(0.1)

    console = Console(record=True, width=500)
    hooks = {"request": [stall]}
    with httpx.Client(base_url=served.url, event_hooks=hooks, timeout=60, trust_env=False) as http:
        play_day(http, console, seconds=1, seed=0)
    assert re.search(r"fell behind for (9\d|100)% of the day", console.export_text())
