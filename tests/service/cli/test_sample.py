import json
import os
import subprocess
import sys

import httpx
import pytest
from typer.testing import CliRunner

from pacing_core.errors import InputError
from pacing_core.traces.reader import read_trace
from service.cli.main import build
from service.local import LocalService
from tests.harness import system_tool
from tests.test_docs import DOCS, blocks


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


def test_the_pages_on_files_run_as_printed_on_the_sample(tmp_path):
    code = "".join(
        code
        for page in ("traces.md", "campaign-files.md")
        for language, code in blocks(page)
        if language == "sh"
    )
    tools = f'pacer() {{ "{sys.executable}" -m service "$@"; }}\n'
    tools += f'curl() {{ {system_tool("curl")} -s --fail-with-body "$@"; }}\n'
    with LocalService(tmp_path, ["--drain-seconds", "0"]) as service:
        subprocess.run(
            ["sh", "-ec", tools + code.replace("localhost:8000", f"127.0.0.1:{service.port}")],
            cwd=tmp_path,
            env=os.environ | {"PACER_URL": service.url, "PYTHONPATH": str(DOCS.parent)},
            check=True,
        )
        campaign = httpx.get(f"{service.url}/v1/campaigns/spring-sale").json()
    assert campaign["plan"]["source"] == "upload"
