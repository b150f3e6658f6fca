"""The journal against the ledger, as every drill ends."""

from collections import Counter
from collections.abc import Collection
from decimal import Decimal

from loadtest.caller import Caller
from loadtest.servers import Failed, expect, wait_for

PROMISED_S = 10  # from a booking to its charge in the feed

Sums = dict[tuple[str, str], Decimal]  # by campaign and date


def expect_journal_to_add_up(admin: Caller, left_out: Collection[str] = ()) -> None:
    listed = admin.insist("GET", "/v1/campaigns")["campaigns"]
    names = {campaign["id"] for campaign in listed} - set(left_out)
    ledger: Sums = {
        (name, day["date"]): day["spent"]
        for name in names
        for day in admin.insist("GET", f"/v1/campaigns/{name}/spend")["days"]
        if day["spent"]
    }
    journal: Sums = {}
    ids: Counter[str] = Counter()
    after = ""

    def adds_up() -> bool:
        nonlocal after
        while (page := admin.insist("GET", f"/v1/charges?after={after}"))["charges"]:
            after = page["next"]
            ids.update(charge["id"] for charge in page["charges"])
            for charge in (c for c in page["charges"] if c["campaign_id"] in names):
                key = charge["campaign_id"], charge["date"]
                journal[key] = journal.get(key, 0) + Decimal(charge["amount"])
        return {key: amount for key, amount in journal.items() if amount} == ledger

    try:
        wait_for("the journal", adds_up, PROMISED_S)
    except Failed as error:
        raise Failed(f"the journal has {journal}, the ledger {ledger}: {error}") from None
    expect(ids.total() == len(ids), "the journal has a charge twice")
