"""Grafana's queries, put to a real Prometheus that scrapes two replicas during the demo."""

import json
import math
import re

import pytest
import yaml

from tests.deploy.stack import COMPOSE, ROOT
from tests.harness import eventually

GRAFANA = ROOT / "deploy/grafana"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in GRAFANA.glob("dashboards/*.json")}
PANELS = {
    f"{name}: {panel['title']} ({panel['type']})": panel
    for name, dashboard in DASHBOARDS.items()
    for panel in dashboard["panels"]
    if panel["type"] != "row"
}


def queries(panel, campaign="demo-usual"):
    return [
        target["expr"].replace("$__rate_interval", "1m").replace("$campaign", campaign)
        for target in PANELS[panel]["targets"]
    ]


@pytest.fixture(scope="module")
def with_target(stack):
    """The demo's campaigns all buy profit."""
    settings = {"daily_budget": 10, "objective": "conversions", "target_cpa": 2}
    stack.replicas[0].put("/v1/campaigns/with-target", json=settings).raise_for_status()
    return "with-target"


@pytest.mark.parametrize("panel", PANELS)
def test_every_query_returns_data(stack, with_target, panel):
    is_on_goals = re.match("campaign: (Target|Conversions|Reported)", panel)
    assert queries(panel)
    for query in queries(panel, with_target if is_on_goals else "demo-usual"):
        eventually(lambda query=query: any(map(math.isfinite, stack.query(query))), 15)


def test_the_campaign_menu_lists_the_campaigns(stack):
    (menu,) = [v for v in DASHBOARDS["campaign"]["templating"]["list"] if v["name"] == "campaign"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", menu["query"]).groups()
    reply = stack.prometheus.get(f"/api/v1/label/{label}/values", params={"match[]": metric})
    assert "demo-usual" in reply.json()["data"]


def test_workers_and_replicas_count_nothing_twice_and_miss_nothing(stack):
    first, second = stack.replicas
    settings = {"daily_budget": 10, "currency": "CHF", "paused": True}
    first.put("/v1/campaigns/twice", json=settings).raise_for_status()
    names = {"campaign_id": "twice", "auction_id": "a"}
    second.post("/v1/spend", json={**names, "won": True, "price_cpm": 3000}).raise_for_status()
    for replica in [first] * 30 + [second] * 12:
        replica.post("/v1/bid", json={**names, "auction_id": "b", "value_cpm": 1})

    eventually(lambda: stack.query('pacer_campaign_spent{campaign="twice"}') == [3, 3])
    eventually(lambda: sorted(stack.query('pacer_no_bids_total{reason="paused"}')) == [12, 30])
    eventually(lambda: stack.query('campaign:pacer_spent:max{campaign="twice"}') == [3])
    budget, _, spent, _ = queries("fleet: Spend in the running periods (timeseries)")
    for query, expected in ((budget, 10), (spent, 3)):
        assert stack.query(f'{query} and on (currency) {{currency="CHF"}} == 10') == [expected]
    assert stack.query(*queries("campaign: Spent (stat)", "twice")) == [3]
    campaigns = len(first.get("/v1/campaigns").json()["campaigns"])
    assert stack.query(*queries("fleet: Campaigns (stat)")) == [campaigns]
    assert sum(stack.query(*queries("fleet: Campaigns by status (timeseries)"))) == campaigns


def test_real_trouble_fires_one_alert_through_the_shipped_rules(stack):
    replica = stack.replicas[0]
    replica.put("/v1/campaigns/over", json={"daily_budget": 1}).raise_for_status()
    win = {"campaign_id": "over", "auction_id": "a", "won": True, "price_cpm": 1500}
    replica.post("/v1/spend", json=win).raise_for_status()
    firing = 'ALERTS{alertname="PacerOverspend", alertstate="firing", campaign="over"}'
    eventually(lambda: stack.query('pacer_campaign_overspend{campaign="over"}') == [0.5, 0.5])
    eventually(lambda: stack.query(firing) == [1])
    replica.delete("/v1/campaigns/over").raise_for_status()
    eventually(lambda: not stack.query('{campaign="over"}'))


def test_grafana_is_pointed_at_the_dashboards_and_at_prometheus():
    provisioned = {
        path.parent.name: yaml.safe_load(path.read_text())
        for path in GRAFANA.glob("provisioning/*/*.yml")
    }
    (provider,) = provisioned["dashboards"]["providers"]
    mount = f"./deploy/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in COMPOSE["services"]["grafana"]["volumes"]
    (source,) = provisioned["datasources"]["datasources"]
    assert source["url"] == "http://prometheus:9090"
    assert len({dashboard["uid"] for dashboard in DASHBOARDS.values()}) == 3
