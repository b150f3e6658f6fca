"""What tests of the journal share."""

from collections import Counter
from decimal import Decimal


async def read_charges(pacer, after=None, limit=1000):
    """All that follow `after`, and the place to go on from."""
    found = []
    while True:
        query = {"limit": limit} | ({"after": after} if after else {})
        page = await pacer.ok("GET", "/v1/charges", params=query)
        found, after = found + page["charges"], page["next"]
        if not page["charges"]:
            return found, after


def sums_of(charges):
    sums = Counter()
    for charge in charges:
        sums[charge["campaign_id"], charge["date"]] += Decimal(charge["amount"])
    return {key: amount for key, amount in sums.items() if amount}


async def ledger_sums(pacer, campaigns):
    """From CSV, where an amount has every digit."""
    sums = {}
    for campaign in campaigns:
        reply = await pacer.http.get(f"/v1/campaigns/{campaign}/spend?format=csv")
        for line in reply.raise_for_status().text.splitlines()[1:]:
            date, spent, *_ = line.split(",")
            sums[campaign, date] = Decimal(spent)
    return {key: amount for key, amount in sums.items() if amount}


async def assert_adds_up(pacer):
    """The journal against every campaign that exists. None may have had a namesake with spend."""
    charges, _ = await read_charges(pacer)
    assert len({charge["id"] for charge in charges}) == len(charges)
    listed = await pacer.ok("GET", "/v1/campaigns?limit=1000")
    names = {campaign["id"] for campaign in listed["campaigns"]}
    journal = sums_of(charge for charge in charges if charge["campaign_id"] in names)
    assert journal == await ledger_sums(pacer, names)
