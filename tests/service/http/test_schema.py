"""Schemathesis sends what the OpenAPI schema allows, and what it forbids, to a real service."""

import os
import subprocess
import sys

import httpx
import pytest

from service.local import LocalService

# Most requests name things that exist, so that they get past the 404.
CONFIG = """
[dictionaries.ids]
values = ["known"]

[parameters]
"path.id" = { dictionary = "ids", probability = 0.8 }
"body.campaign_id" = { dictionary = "ids", probability = 0.8 }
"body.[*].campaign_id" = { dictionary = "ids", probability = 0.8 }
"body.allocator_id" = { dictionary = "ids", probability = 0.8 }
"""
# What a schema cannot say: which campaigns take rates or need no value, which wins need no price,
# and that a fixed price is above 0.
HOOKS = """
import schemathesis

@schemathesis.hook
def before_call(context, case, kwargs):
    body, is_valid = case.body, case.meta and case.meta.generation.mode == "positive"
    if is_valid and case.path == "/v1/spend" and body.get("price_cpm") is None:
        body["price_cpm"] = 1
    if isinstance(body, dict) and case.path == "/v1/bid":
        if body.get("campaign_id") == "known" and body.get("conversion_rate") is not None:
            body["campaign_id"] = "rates"
        elif body.get("campaign_id") == "known" and body.get("value_cpm") is None:
            body["campaign_id"] = "deal" if body.get("value_cpc") is None else "known"
        if body.get("auction") == "fixed_price" and is_valid:
            body["floor_cpm"] = 1
"""
REPLIES = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with LocalService(tmp_path_factory.mktemp("schema"), ["--drain-seconds", "0"]) as service:
        yield service


def run_schemathesis(service, folder, *options):
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        for kind, settings in {
            "accounts": {"daily_budget": 100},
            "campaigns": {"daily_budget": 100},
            "allocators": {"capacities": {"a": 100}, "horizon": 1000},
        }.items():
            http.put(f"/v1/{kind}/known", json=settings).raise_for_status()
        rates = {"daily_budget": 100, "objective": "conversions"}
        http.put("/v1/campaigns/rates", json=rates).raise_for_status()
        deal = {"daily_budget": 100, "contract_cpm": 8}
        http.put("/v1/campaigns/deal", json=deal).raise_for_status()
    (folder / "hooks.py").write_text(HOOKS)
    (folder / "schemathesis.toml").write_text(CONFIG)
    done = subprocess.run(
        [
            *(sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"),
            *("--seed=1", "--phases=coverage,fuzzing", "--generation-database=none", *options),
            "--request-timeout=120",  # a trace is read at the lowest priority
        ],
        cwd=folder,
        env=os.environ | {"NO_PROXY": "*", "SCHEMATHESIS_HOOKS": "hooks"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert " passed" in done.stdout


def test_the_fast_routes_take_and_refuse_what_their_schema_says(service, tmp_path):
    checks = f"{REPLIES},negative_data_rejection,positive_data_acceptance,unsupported_method"
    routes = "--include-path=/v1/bid", "--include-path=/v1/spend"
    run_schemathesis(service, tmp_path, *routes, f"--checks={checks}", "--max-examples=60")


def test_no_request_gets_a_500_and_every_reply_fits_the_schema(service, tmp_path):
    # DELETE goes last, so that the others have something to work on.
    for methods in ("--exclude-method=DELETE", "--include-method=DELETE"):
        run_schemathesis(service, tmp_path, methods, f"--checks={REPLIES}", "--max-examples=6")
    assert "Traceback" not in service.log_file.read_text()


async def test_no_field_of_a_request_has_a_default_which_generators_would_make_required(pacer):
    models = (await pacer.ok("GET", "/openapi.json"))["components"]["schemas"]
    for name in ("CampaignSettings", "AccountSettings"):
        assert not [field for field in models[name]["properties"].values() if "default" in field]
    assert 'Default: `"UTC"`' in models["CampaignSettings"]["properties"]["timezone"]["description"]
