"""What tests of the journal share."""

import asyncio
import csv
from collections import Counter
from decimal import Decimal
from functools import partial
from unittest.mock import patch
from uuid import uuid4

import httpx
from typer.testing import CliRunner

from pacer_client import Client
from service.cli.main import build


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


class _IntoTheLoop(httpx.BaseTransport):
    """Carries a blocking client's requests to a worker in this process."""

    def __init__(self, pacer):
        self._http, self._loop = pacer.http, asyncio.get_running_loop()

    def handle_request(self, request):
        asking = self._http.request(
            request.method,
            request.url.raw_path.decode(),
            content=request.read(),
            headers=request.headers,
        )
        reply = asyncio.run_coroutine_threadsafe(asking, self._loop).result()
        return httpx.Response(reply.status_code, headers=reply.headers, content=reply.content)


def client_of(pacer):
    """Use it in another thread."""

    class InProcess(Client):
        _http_class = staticmethod(partial(httpx.Client, transport=_IntoTheLoop(pacer)))

    return InProcess()


async def command(pacer, *words):
    """Runs `pacer export` or `reconcile` against a worker whose clock the test sets."""
    with patch("service.cli.export.connected", return_value=client_of(pacer)):
        run = partial(CliRunner().invoke, catch_exceptions=False)
        return await asyncio.to_thread(run, build(("export", "reconcile")), [*map(str, words)])


async def back_up(pacer):
    await pacer.runtime.stepper.finish()
    return {key: await pacer.redis("DUMP", key) for key in await pacer.redis("KEYS", "*")}


async def restore(pacer, backup):
    await pacer.runtime.stepper.finish()
    await pacer.redis("FLUSHALL")
    for key, dump in backup.items():
        await pacer.redis("RESTORE", key, 0, dump)


def csv_rows(folder):
    files = sorted(folder.glob("*.csv"))
    return [row for file in files for row in csv.DictReader(file.read_text().splitlines())]


async def win_many(pacer, count, campaign="c", price_cpm=2):
    reports = [
        {
            "campaign_id": campaign,
            "auction_id": f"w{uuid4().hex}",
            "won": True,
            "price_cpm": price_cpm,
        }
        for _ in range(count)
    ]
    for first in range(0, count, 1000):
        await pacer.ok("POST", "/v1/spend/batch", reports[first : first + 1000])


async def sell_click(pacer, auction_id, campaign="c", price=0.5, **candidate):
    offer = {"campaign_id": campaign, "value_cpm": 62.5 * price, "click_rate": 0.0625, **candidate}
    sale = {"auction_id": auction_id, "candidates": [offer], "clearing": "first_price"}
    await pacer.ok("POST", "/v1/auction", sale)
    click = {"campaign_id": campaign, "auction_id": auction_id, **candidate}
    assert (await pacer.ok("POST", "/v1/click", click))["status"] == "booked"


async def correct(pacer, name, amount, campaign="c", date="2030-03-04", **reason):
    body = {"date": date, "amount": amount, **reason}
    return (await pacer.ok("PUT", f"/v1/campaigns/{campaign}/corrections/{name}", body))["status"]
