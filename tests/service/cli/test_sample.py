import json

import httpx
import pytest
from typer.testing import CliRunner

from pacing_core.errors import InputError
from pacing_core.traces.reader import read_trace
from service.cli.main import build
from service.local import LocalService
from tests.test_docs import blocks, run_curls


def pacer(*args):
    result = CliRunner().invoke(build(args[:1]), list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_the_sample_is_two_days_on_which_the_budget_binds(tmp_path):
    pacer("sample", tmp_path / "new")
    days = [tmp_path / "new" / name for name in ("monday.csv", "tuesday.csv")]
    weekdays = [set(read_trace(day).time_s // 86_400 % 7) for day in days]
    assert weekdays == [{4}, {5}]  # 1970 began on a Thursday
    plan = json.loads(pacer("plan", *days, "--budget", 500, "--json"))
    assert (plan["rows"], plan["planned_spend"]) == (100_000, pytest.approx(500))
    assert plan["mu"] > 0.2


def test_a_users_own_file_is_never_overwritten(tmp_path):
    pacer("sample", tmp_path)
    pacer("sample", tmp_path)
    (tmp_path / "campaigns.yaml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        pacer("sample", tmp_path)
    assert (tmp_path / "campaigns.yaml").read_text() == "mine"
    with pytest.raises(InputError, match="cannot write"):
        pacer("sample", tmp_path / "campaigns.yaml")


def test_backtest_takes_each_trace_in_several_files(tmp_path):
    for name, at_s in (("a", 1772445600), ("b", 1772449200)):
        (tmp_path / name).write_text(f"timestamp,value,price\n{at_s},4,1\n")
    files = [
        word for flag in ("--live", "--history") for n in "ab" for word in (flag, tmp_path / n)
    ]
    assert json.loads(pacer("backtest", *files, "--budget", 1, "--json"))["rows"] == 2


def test_the_pages_on_files_run_as_printed_on_the_sample(tmp_path, monkeypatch):
    pages = [block for page in ("traces.md", "campaign-files.md") for block in blocks(page)]
    lines = [line for language, code in pages if language == "sh" for line in code.splitlines()]
    with LocalService(tmp_path, ["--drain-seconds", "0"]) as service:
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("PACER_URL", service.url)
        for line in lines:
            if line.startswith("pacer "):  # in this process, which saves starting one each time
                command, _, file = line.partition(" > ")
                (tmp_path / (file or "printed")).write_text(pacer(*command.split()[1:]))
            else:
                run_curls(line, service)
        campaign = httpx.get(f"{service.url}/v1/campaigns/spring-sale").json()
    assert campaign["plan"]["source"] == "upload"
