"""docs/books.md and the client's part in it, against a real service."""

import json
import shlex
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from loadtest.servers import pacer
from pacer_client import Client, Refused
from service.processes import module_command
from tests.service.journal.books import csv_rows
from tests.test_docs import blocks, run_curls


def test_the_months_close_runs_as_the_page_says(tmp_path):
    with pacer(tmp_path) as service:
        program = shlex.join(module_command("service"))
        start = (
            f'cd {shlex.quote(str(tmp_path))}\npacer() {{ {program} "$@" --url {service.url}; }}\n'
        )
        lines = run_curls(start + "".join(code for _, code in blocks("books.md")), service)
        with Client(service.url) as client:
            assert client.get_account("ann")["balance"] == 49.6
    assert any(line.startswith("teapots,ann,USD,0.8,") for line in lines)
    assert "0 of 1 campaign days differ" in lines
    rows = [
        (row["type"], row["auction_id"], row["amount"]) for row in csv_rows(tmp_path / "charges")
    ]
    assert rows == [
        ("click", "visit-1", "0.4"),
        ("click", "visit-2", "0.4"),
        ("correction", "visit-2", "-0.4"),
    ]
    assert len(json.loads(lines[-1])["charges"]) == 3


def test_the_client_keeps_a_sellers_books(served):
    with Client(served.url, bid_timeout_seconds=20) as client:
        assert client.account_batch([{"id": "books", "put": {"total_budget": 1}}]) == ["books"]
        settings = {"daily_budget": 9, "total_budget": 9, "account": "books", "delivery": "asap"}
        edits = [{"id": "books-1", "put": settings}, {"id": "books-2", "patch": {"paused": True}}]
        made, refused = client.campaign_batch(edits)
        assert (made, refused.status) == ("books-1", 404)
        assert [c["id"] for c in client.list_campaigns(account="books")["campaigns"]] == [made]

        etag = client.get_campaign(made).etag
        assert client.patch_campaign(made, if_match=etag, name="new").etag != etag
        with pytest.raises(Refused, match="412"):
            client.put_campaign(made, if_match=etag, **settings)
        assert client.credit_account("books", "p", Decimal("4.5"))["total_budget"] == 5.5
        assert client.credit_campaign(made, "p", -1)["total_budget"] == 8

        after = None
        while (page := client.charges(after))["charges"]:
            after = page["next"]
        client.bid(made, "a", value_cpc=1, click_rate=0.01, ad_id="mug")
        first, again = (client.spend(made, "a", won=True, price_cpm=2, ad_id="mug") for _ in "12")
        assert (first, first.amount, again.amount) == ("booked", Decimal("0.002"), None)
        today = datetime.now(UTC).date()
        assert client.correct(made, "x", today, "-0.001", note="why") == "booked"
        assert [c["note"] for c in client.list_corrections(made)] == ["why"]
        charges = [c for c in client.charges(after)["charges"] if c["campaign_id"] == made]
        assert [(c["ad_id"], c["amount"]) for c in charges] == [("mug", "0.002"), (None, "-0.001")]
        assert [row["spent"] for row in client.report(today, account="books")["rows"]] == [0.001]
