import re
import subprocess

from service.demo.day import STORIES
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
    assert list(tmp_path.iterdir()) == []
