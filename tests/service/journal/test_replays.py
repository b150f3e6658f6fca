"""Wins and clicks that are reported again after Redis has lost them."""

import pytest

from tests.service.journal.books import (
    assert_adds_up,
    back_up,
    command,
    csv_rows,
    ledger_sums,
    restore,
    sums_of,
)

AUCTIONS = ("open-at-backup", "after-backup")


async def create(pacer):
    await pacer.ok("PUT", "/v1/accounts/ann", {"total_budget": 50})
    await pacer.put("shop", daily_budget=9, billing="click", account="ann", delivery="asap")
    await pacer.put(daily_budget=9, delivery="asap")


async def offer(pacer, auction):
    await pacer.bid(auction, 5)
    ad = {"campaign_id": "shop", "ad_id": "mug", "value_cpc": 0.5, "click_rate": 0.0625}
    sale = {"auction_id": auction, "candidates": [ad], "clearing": "first_price"}
    await pacer.ok("POST", "/v1/auction", sale)


async def report(pacer):
    statuses = set()
    for auction in AUCTIONS:
        ad = {"campaign_id": "shop", "ad_id": "mug", "auction_id": auction, "click_rate": 0.0625}
        plain = {"campaign_id": "c", "auction_id": auction, "price_cpm": 2}
        for route, body in (
            ("spend", plain | {"won": True}),
            ("spend", ad | {"won": True, "price_cpm": 31.25}),
            ("click", {name: ad[name] for name in ("campaign_id", "ad_id", "auction_id")}),
        ):
            statuses.add((await pacer.ok("POST", f"/v1/{route}", body))["status"])
    return statuses


@pytest.mark.parametrize("has_backup", [True, False])
@pytest.mark.parametrize(
    "steps", ["apply replay export", "replay apply replay export", "replay export apply export"]
)
async def test_a_replay_before_or_after_the_recovery_is_billed_once(
    pacer, tmp_path, has_backup, steps
):
    await create(pacer)
    await offer(pacer, AUCTIONS[0])
    backup = await back_up(pacer)
    await offer(pacer, AUCTIONS[1])
    await report(pacer)
    await command(pacer, "export", tmp_path)
    owed = await ledger_sums(pacer, ("c", "shop"))

    await restore(pacer, backup if has_backup else {})
    if not has_backup:
        await create(pacer)
    for step in steps.split():
        if step == "replay":
            await report(pacer)
        else:
            words = ("export", tmp_path) if step == "export" else ("reconcile", tmp_path, "--apply")
            assert (await command(pacer, *words)).exit_code == 0

    assert await report(pacer) == {"duplicate"}
    assert await ledger_sums(pacer, ("c", "shop")) == sums_of(csv_rows(tmp_path)) == owed
    await assert_adds_up(pacer)
    assert (await command(pacer, "reconcile", tmp_path)).exit_code == 0
    assert (await pacer.ok("GET", "/v1/accounts/ann"))["balance"] == 49
    for path in ("campaigns/c", "campaigns/shop", "accounts/ann"):
        assert (await pacer.ok("GET", f"/v1/{path}"))["total"]["held"] == 0


@pytest.mark.parametrize("is_deleted", [True, False])
async def test_an_auction_id_that_may_come_again_is_no_replay(pacer, tmp_path, is_deleted):
    await pacer.put(daily_budget=9)
    await pacer.win("a", 2)
    if is_deleted:
        await pacer.ok("DELETE", "/v1/campaigns/c")
    else:
        pacer.travel(7.5 * 3600)
    await command(pacer, "export", tmp_path)
    await restore(pacer, {})
    await pacer.put(daily_budget=9)
    await command(pacer, "reconcile", tmp_path, "--apply")
    await pacer.win("a", 2)
    await command(pacer, "export", tmp_path)
    assert len(csv_rows(tmp_path)) == 2
    assert (await command(pacer, "reconcile", tmp_path)).exit_code == 0
