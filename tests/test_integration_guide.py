"""Runs the examples of docs/integration.md and docs/campaign-files.md against a real service."""

import json
import re
import subprocess
from pathlib import Path

import httpx
from typer.testing import CliRunner

from service.cli.main import build
from tests.harness import system_tool


def blocks(page):
    text = (Path(__file__).parents[1] / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def test_the_guide_runs_and_gives_the_replies_it_shows(served):
    curl = f"curl() {{ {system_tool('curl')} --fail-with-body -w '\\n' \"$@\"; }}\n"
    for language, code in blocks("integration.md"):
        code = code.replace("localhost:8000", f"127.0.0.1:{served.port}")
        if language == "sh":
            replies = subprocess.check_output(["sh", "-ec", curl + code], text=True).splitlines()
        elif language == "json":
            assert list(map(json.loads, replies)) == list(map(json.loads, code.splitlines()))
        else:
            assert language == "python"
            exec(code, {})
    totals = [
        httpx.get(f"{served.url}/v1/campaigns/{c}").json()["total"] for c in ("shoes", "boots")
    ]
    assert totals == [{"spent": 0.00639, "held": 0}, {"spent": 0, "held": 0}]


def test_the_yaml_and_the_csv_example_say_the_same(served, tmp_path):
    examples, summaries = dict(blocks("campaign-files.md")), []
    for language in ("yaml", "csv"):
        (tmp_path / language).write_text(examples[language].replace("spring-sale", "from-a-file"))
        args = ["campaigns", "apply", str(tmp_path / language), "--url", served.url]
        summaries += CliRunner().invoke(build(("campaigns",)), args).output.splitlines()[-1:]
    assert summaries == ["2 created, 0 changed, 0 unchanged", "0 created, 0 changed, 2 unchanged"]
