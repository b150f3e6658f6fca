"""Runs the docs' examples against a real service, and follows their links."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import httpx
import pytest
from typer.testing import CliRunner

from service.cli.main import build
from service.processes import module_command
from tests.harness import system_tool

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_curls(code, served):
    curl = f"curl() {{ {system_tool('curl')} -s --fail-with-body -w '\\n' \"$@\"; }}\n"
    code = code.replace("localhost:8000", f"127.0.0.1:{served.port}")
    return subprocess.check_output(["sh", "-ec", curl + code], text=True).splitlines()


def test_the_readmes_three_examples_run(served, tmp_path):
    bid, auction, backtest = (code for language, code in blocks("../README.md") if language == "sh")
    replies = list(map(json.loads, run_curls(bid + auction, served)))
    assert replies[1:3] == [{"bid_cpm": 4, "mu": 0}, {"status": "booked", "amount": "0.00213"}]
    assert replies[3]["total"] == {"spent": 0.00213, "held": 0}
    assert [winner["campaign_id"] for winner in replies[-1]["winners"]] == ["autumn"]
    command = backtest.replace(".venv/bin/pacer", shlex.join(module_command("service")))
    assert "resolve" in subprocess.check_output(["sh", "-ec", command], cwd=tmp_path, text=True)


def test_the_examples_of_campaigns_and_accounts_are_accepted(served):
    code = "".join(code for language, code in blocks("campaigns.md") if language == "sh")
    assert any(line.startswith("date,spent,") for line in run_curls(code, served))


def test_links_lead_to_pages_and_headings_that_exist():
    for page in [*DOCS.parent.glob("*.md"), *DOCS.glob("*.md")]:
        links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
        for name, anchor in links:
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, (page.name, name, anchor)


def run_page(page, served):
    """A JSON block shows the replies of the shell block before it."""
    for language, code in blocks(page):
        if language == "sh":
            replies = run_curls(code, served)
        elif language == "json":
            assert list(map(json.loads, replies)) == list(map(json.loads, code.splitlines()))
        elif language != "console":
            assert language == "python"
            exec(code.replace("localhost:8000", f"127.0.0.1:{served.port}"), {})


@pytest.mark.parametrize(("page", "spent"), [("auctions.md", 0.3), ("charges.md", 0.1)])
def test_the_pages_on_selling_run_and_give_the_replies_they_show(served, page, spent):
    for campaign in ("cocoa", "mate"):  # both pages have them
        httpx.delete(f"{served.url}/v1/campaigns/{campaign}")
    run_page(page, served)
    assert httpx.get(f"{served.url}/v1/campaigns/cocoa").json()["total"]["spent"] == spent


def test_the_page_on_goals_runs_and_gives_the_replies_it_shows(served):
    run_page("goals.md", served)
    assert httpx.get(f"{served.url}/v1/campaigns/kettles/spend").json()["days"][-1]["cpa"] == 0.003


def test_the_guide_runs_and_gives_the_replies_it_shows(served):
    run_page("integration.md", served)
    totals = [
        httpx.get(f"{served.url}/v1/campaigns/{c}").json()["total"] for c in ("shoes", "boots")
    ]
    assert totals == [{"spent": 0.00426, "held": 0}, {"spent": 0, "held": 0}]


def test_the_yaml_and_the_csv_example_say_the_same(served, tmp_path):
    examples, summaries = dict(blocks("campaign-files.md")), []
    for language in ("yaml", "csv"):
        (tmp_path / language).write_text(examples[language].replace("spring-sale", "from-a-file"))
        args = ["campaigns", "apply", str(tmp_path / language), "--url", served.url]
        summaries += CliRunner().invoke(build(("campaigns",)), args).output.splitlines()[-1:]
    assert summaries == ["2 created, 0 changed, 0 unchanged", "0 created, 0 changed, 2 unchanged"]
