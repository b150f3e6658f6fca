import re

import yaml

from service.http.gauges import HELP
from service.metrics import REGISTRY
from tests.deploy.stack import ROOT, run
from tests.harness import system_tool

FOLDER = ROOT / "deploy/prometheus"
CASES = sorted(FOLDER.glob("tests/*.yml"))
MANUAL = (ROOT / "docs/monitoring.md").read_text()
ALERTS = [
    rule
    for group in yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]
METRICS = {f"pacer_{name}" for name in HELP} | {family.name for family in REGISTRY.collect()}


def test_the_rules_pass_their_cases():
    run(system_tool("promtool"), "test", "rules", *CASES)


def test_every_alert_has_a_case_that_fires_and_one_that_stays_quiet():
    checks = {
        (check["alertname"], bool(check["exp_alerts"]))
        for path in CASES
        for case in yaml.safe_load(path.read_text())["tests"]
        for check in case["alert_rule_test"]
    }
    assert checks == {(alert["alert"], fires) for alert in ALERTS for fires in (True, False)}


def test_every_alert_links_to_its_runbook():
    for alert in ALERTS:
        assert alert["annotations"]["runbook"] == f"docs/monitoring.md#{alert['alert'].lower()}"
        assert f"### {alert['alert']}\n" in MANUAL


def test_rules_and_dashboards_name_only_metrics_that_exist():
    for path in [*FOLDER.glob("*.yml"), *ROOT.glob("deploy/grafana/dashboards/*.json")]:
        for name in re.findall(r"(?<![:\w])pacer_\w+", path.read_text()):
            assert re.sub(r"_(total|bucket|count)$", "", name) in METRICS, path


def test_the_manual_lists_every_metric():
    for name in METRICS:
        assert name in MANUAL or name.replace("pacer_account_", "pacer_campaign_") in MANUAL
