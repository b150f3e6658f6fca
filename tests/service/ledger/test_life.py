"""An impression's life: the manual's tables cell by cell, and every order of events."""

import re
from collections import Counter
from decimal import Decimal
from itertools import count, permutations
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.service.journal.books import assert_adds_up, read_charges

MANUAL = (Path(__file__).parents[3] / "docs" / "charges.md").read_text()
HOLD_S, AUCTION_IDS = 60, count()
_CELL = re.compile(r"(?:`(\w+)`)? ?(-?[\d.]+)? ?(?:→(\w+))?")


class Cell(NamedTuple):
    status: str | None
    amount: str | None
    then: str


def table_of(text):
    """Each stage's cells, by event."""
    head, _, *rows = (line.split("|")[1:-1] for line in text.splitlines())
    table = {}
    for stage, *cells in rows:
        found = (_CELL.fullmatch(cell).groups() for cell in cells)
        cells = (Cell(status, amount, then or stage) for status, amount, then in found)
        table[stage] = dict(zip(head[1:], cells, strict=True))
    return table


TABLES = dict(
    zip(
        ("impression", "click"),
        map(table_of, re.findall(r"^\|Stage\|.*?(?=\n\n)", MANUAL, re.M | re.S)),
        strict=True,
    )
)


class Impression:
    """A bid of 30 that wins at 2, at a click rate of 0.02."""

    def __init__(self, pacer, campaign, clearing=None, hold_s=HOLD_S):
        self.pacer, self.clearing = pacer, clearing
        self.named = {"campaign_id": campaign, "auction_id": str(next(AUCTION_IDS))}
        self.rate = {"click_rate": 0.02}
        self.candidate = {"campaign_id": campaign, "value_cpm": 30, **self.rate}
        self.asked = {"auction_id": self.named["auction_id"], "hold_seconds": hold_s}

    async def ask(self):
        asked = self.asked | {"notice_urls": True}
        if self.clearing:
            asked |= {"clearing": self.clearing, "floor_cpm": 2, "candidates": [self.candidate]}
            (self.offer,) = (await self.pacer.ok("POST", "/v1/auction", asked))["winners"]
        else:
            self.offer = await self.pacer.ok("POST", "/v1/bid", asked | self.candidate)
        return self.offer

    def request(self, event):
        """The method, path and body."""
        win = self.named | self.rate | {"won": True, "price_cpm": 2}
        return {
            "Win": ("POST", "/v1/spend", win),
            "Loss": ("POST", "/v1/spend", self.named | {"won": False}),
            "Click": ("POST", "/v1/click", self.named),
            "Billing URL": ("GET", self.offer["burl"].replace("${AUCTION_PRICE}", "2")),
            "Billing URL, no price": ("GET", self.offer["burl"]),
            "Click URL": ("GET", self.offer.get("click_url")),
        }[event]

    async def happen(self, event):
        if event != "Hold ends":
            return await self.pacer.ok(*self.request(event))
        self.pacer.travel(HOLD_S + 1)
        await self.pacer.get(self.named["campaign_id"])
        return None


def ways_to_each_stage(table):
    """The shortest from a bid and from a sale, as (first stage, events) by (first stage, stage)."""
    ways = {(first, first): [] for first in ("held", "sold")}
    waiting = list(ways)
    for first, stage in waiting:
        for event, cell in table[stage].items():
            if (first, cell.then) not in ways:
                ways[first, cell.then] = [*ways[first, stage], event]
                waiting.append((first, cell.then))
    return ways


async def booked_by_auction(pacer):
    booked = Counter()
    for charge in (await read_charges(pacer))[0]:
        booked[charge["auction_id"]] += Decimal(charge["amount"])
    return booked


@pytest.mark.parametrize("billing", TABLES)
async def test_every_cell_of_the_manuals_table_is_true(pacer, billing):
    """A cell's next stage shows in what each event does after it."""
    table, expected = TABLES[billing], Counter()
    await pacer.put(daily_budget=10**6, delivery="asap", billing=billing)
    ways = ways_to_each_stage(table)
    assert {stage for _, stage in ways} == set(table)
    for (first, last), way in ways.items():
        for event, cell in table[last].items():
            # Those that tell the stages apart.
            for probe in {"Win", "Click"} & set(table[cell.then]):
                impression = Impression(pacer, "c", "second_price" if first == "sold" else None)
                await impression.ask()
                stage, events = first, [*way, event, probe]
                for happened in events:
                    status, amount, stage = table[stage][happened]
                    said = {"status": status} | ({"amount": amount} if amount else {})
                    assert await impression.happen(happened) == (status and said), (first, events)
                    expected[impression.named["auction_id"]] += Decimal(amount or 0)
    assert await booked_by_auction(pacer) == expected
    await assert_adds_up(pacer)


FEES = {"fee_percent": 20, "fee_cpm": 0.25}
CLICK = {"billing": "click"}
REPORTS, URLS = ("Win", "Click", "Loss"), ("Billing URL", "Click URL", "Loss")
ESTIMATES = ("Win", "Billing URL, no price", "Loss")
# Settings, what an edit makes of them, the clearing, the events, and what all that costs.
KINDS = {
    "impression": ({}, CLICK, None, ESTIMATES, "0.002"),
    "fees": (FEES, {"fee_percent": 50}, None, ESTIMATES, "0.00265"),
    "click": (CLICK, {"billing": "impression"}, None, REPORTS, "0.1"),
    "click with fees, by URL": (CLICK | FEES, {"fee_cpm": 1}, None, URLS, "0.1325"),
    "click, estimated": (CLICK, FEES, None, ("Win", "Billing URL, no price", "Click"), "0.1"),
    "sale": (FEES, CLICK, "second_price", ESTIMATES, "0.00265"),
    "sale of a click": (CLICK, {"billing": "impression"}, "second_price", REPORTS, "0.1"),
    "deal": ({"contract_cpm": 8}, {"contract_cpm": 9}, None, ESTIMATES, "0.008"),
}


@pytest.mark.parametrize("kind", KINDS)
async def test_events_cost_the_same_in_any_order_and_with_any_repeats(pacer, kind):
    """All orders go at once, an event a round. The hold ends, and an edit comes, between rounds."""
    settings, edit, clearing, events, cost = KINDS[kind]
    impressions, rounds = {}, range(len(events))
    for edit_at in rounds:
        name = f"edited-{edit_at}"
        await pacer.put(name, daily_budget=10**6, delivery="asap", hold_seconds=3600, **settings)
        for order in permutations(events):
            for hold_ends_at in range(len(events) + 1):
                impression = Impression(pacer, name, clearing, hold_s=100 * hold_ends_at + 50)
                impressions[impression] = order
                await impression.ask()
    for n in rounds:
        pacer.travel(100)
        await pacer.patch(f"edited-{n}", **edit)
        for edit_at in rounds:
            await pacer.get(f"edited-{edit_at}")
        await send_all(pacer, [i.request(order[n]) for i, order in impressions.items()] * 2)
    await send_all(pacer, [i.request(event) for i in impressions for event in events])

    assert await booked_by_auction(pacer) == {
        i.named["auction_id"]: Decimal(cost) for i in impressions
    }
    await assert_adds_up(pacer)
    each = len(impressions) // len(rounds)
    for edit_at in rounds:
        (day,) = (await pacer.ok("GET", f"/v1/campaigns/edited-{edit_at}/spend"))["days"]
        clicks = each if settings.get("billing") == "click" else 0
        assert (day["wins"], day["clicks"], day["estimated_spend"]) == (each, clicks, 0)
        campaign = await pacer.get(f"edited-{edit_at}")
        assert (campaign["total"]["held"], campaign["unknown_clicks"]["count"]) == (0, 0)


async def send_all(pacer, requests):
    for path in ("/v1/spend", "/v1/click"):
        if bodies := [request[2] for request in requests if request[1] == path]:
            replies = await pacer.ok("POST", f"{path}/batch", bodies)
            assert not any("error" in reply for reply in replies)
    for request in requests:
        if request[0] == "GET":
            await pacer.ok(*request)


@pytest.mark.parametrize("clearing", [None, "exchange", "second_price", "first_price"])
@pytest.mark.parametrize(
    ("settings", "events"),
    [
        ({}, ["Win", "Hold ends"]),
        (FEES, ["Hold ends", "Billing URL"]),
        (CLICK | FEES, ["Win"]),
        (CLICK | FEES, ["Click"]),
        (CLICK | FEES, ["Click", "Win"]),
        (CLICK | FEES, ["Hold ends", "Billing URL", "Click"]),
    ],
)
async def test_a_repeated_request_gets_its_first_answer_whatever_came_between(
    pacer, clearing, settings, events
):
    await pacer.put(daily_budget=10, delivery="asap", **settings)
    impression = Impression(pacer, "c", clearing)
    first = await impression.ask()
    for event in events:
        await impression.happen(event)
    held = (await pacer.period())["held"]
    assert await impression.ask() == first
    assert (await pacer.period())["held"] == held
