"""Accounts in a campaign file, and how its changes are sent."""

import httpx
import pytest

from pacer_client import Client
from pacing_core.errors import InputError
from service.campaign_files import sending
from tests.service.cli.test_campaigns import Cli, exported

YAML = """\
campaigns:
  - {id: @-1, account: @-wallet, daily_budget: 5, currency: EUR}
  - {id: @-group, account: @-group, daily_budget: 5}
accounts:
  - {id: @-wallet, total_budget: 20, currency: EUR}
  - {id: @-group}
"""
CSV = """\
Kind,ID,Account,Daily budget,Total budget,Currency
,@-1,@-wallet,5,,EUR
campaign,@-group,@-group,5,,
Account,@-wallet,,,20,EUR
account,@-group,,,,
"""


@pytest.fixture
def cli(served, tmp_path):
    return Cli(served.url, tmp_path)


def account(cli, name):
    return httpx.get(f"{cli.url}/v1/accounts/{cli.prefix}-{name}")


@pytest.mark.parametrize("text", [YAML, CSV], ids=["yaml", "csv"])
def test_accounts_are_made_before_their_campaigns(cli, text):
    assert cli.apply(text, "--dry-run").startswith("create account @-wallet: ")
    assert account(cli, "wallet").status_code == 404
    assert cli.apply(text).endswith("4 created, 0 changed, 0 unchanged\n")
    assert [account(cli, name).json()["balance"] for name in ("wallet", "group")] == [20, None]
    assert (cli.get("@-1")["account"], cli.get("@-1")["status"]) == ("@-wallet", "active")
    assert cli.apply(text) == "0 created, 0 changed, 4 unchanged\n"
    as_shown = f'{{"accounts": [{account(cli, "wallet").text}], "lost": [], "next": null}}'
    assert cli.apply(as_shown) == "0 created, 0 changed, 1 unchanged\n"


def test_replacing_a_wallets_total_is_pointed_out(cli):
    cli.apply(YAML)
    assert "credits" not in cli.apply("accounts: [{id: @-wallet, name: Shop}]")
    output = cli.apply("accounts: [{id: @-wallet, total_budget: 7}]")
    assert "replaces the 20 of the wallet @-wallet, credits included" in output
    assert account(cli, "wallet").json()["balance"] == 7


BAD = {
    "only a campaign has policy": "accounts: [{id: @-a, policy: throttle}]",
    "while the account has campaigns": "accounts: [{id: @-wallet, currency: USD}]",
    "should be the account's, GBP": "accounts: [{id: @-a, currency: GBP}]\n"
    "campaigns: [{id: @-2, account: @-a, daily_budget: 1}]",
    "account: is fixed": "accounts: [{id: @-a}]\ncampaigns: [{id: @-group, account: @-a}]",
    "kind 'seller' should be campaign or account": "kind,id\naccount,@-a\nseller,@-b",
}


def test_a_fault_beside_an_account_changes_nothing(cli):
    cli.apply(YAML)
    for message, text in BAD.items():
        with pytest.raises(InputError, match=message):
            cli.apply(text)
    assert account(cli, "a").status_code == 404


def test_changes_go_in_batches_and_one_that_fails_is_named(cli, monkeypatch):
    batches, send = [], Client.campaign_batch

    def after_another_edit(client, items):
        batches.append(len(items))
        if len(batches) == 2:
            client.put_account(cli.prefix, daily_budget=1)
            client.put_campaign(items[0]["id"], daily_budget=1, account=cli.prefix)
        return send(client, items)

    monkeypatch.setattr(Client, "campaign_batch", after_another_edit)
    monkeypatch.setattr(sending, "BATCH_CHANGES", 2)
    text = "id,daily_budget\n" + "".join(f"@-{n},5\n" for n in range(5))
    with pytest.raises(InputError, match=r"-2: account: is fixed.*\nAt least 3 of 5 changes"):
        cli.apply(text)
    assert cli.apply(text).endswith("1 created, 1 changed, 3 unchanged\n")
    assert batches == [2, 2, 2]


@pytest.mark.parametrize("form", ["json", "csv"])
def test_fees_deals_and_click_prices_are_applied_and_exported(cli, form):
    cli.apply(
        "ID;Daily budget;Billing;Max CPC;Contract CPM;Fee percent;Fee CPM;Objective;"
        "Conversion window hours\n@-1;5;click;$0,375;;20 %;0,25;value;1,5\n@-2;5;;;8,125;;;;\n"
    )
    cli.apply(exported(cli, form).replace("@-", "@-copy"))
    clicks = {"max_cpc": 0.375, "fee_percent": 20, "fee_cpm": 0.25, "conversion_window_hours": 1.5}
    assert clicks.items() <= cli.get("@-copy1").items()
    assert cli.get("@-copy2")["contract_cpm"] == 8.125
