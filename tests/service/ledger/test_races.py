"""Wins that come between a read and its commit, or that no step has seen."""

from decimal import Decimal

from service.ledger.keys import BudgetRef


async def settle_quietly(pacer, monkeypatch):
    """No step reads the ledger from here on."""
    await pacer.runtime.stepper.finish()
    monkeypatch.setattr(pacer.runtime.stepper, "poke", lambda key: None)


async def test_a_win_just_before_the_ledger_rolls_stays_in_its_day(pacer, monkeypatch):
    pacer.travel_to("2030-03-04T23:59:00Z")
    await pacer.put(daily_budget=3, delivery="asap")
    await settle_quietly(pacer, monkeypatch)
    await pacer.win(price_cpm=2000)
    pacer.travel(120)
    assert (await pacer.bid(value_cpm=5000))["bid_cpm"] == 3000
    assert await pacer.spent_by_day() == {"2030-03-04": 2, "2030-03-05": 0}


async def test_a_win_while_a_step_starts_a_new_day_stays_in_its_day(pacer, monkeypatch):
    await pacer.put(daily_budget=3, delivery="asap", hold_seconds=86_400)
    await pacer.bid("a", 2000)
    await settle_quietly(pacer, monkeypatch)
    await pacer.redis("HDEL", "pacer:{c:c}:ledger", "turns")  # so that it cannot roll by itself
    pacer.travel(13 * 3600)
    store = pacer.runtime.budgets
    commit = store.ledger.commit

    async def win_then_commit(snapshot, change):
        assert change.day > snapshot.today.day and await pacer.win("a", 1500) == "booked"
        return await commit(snapshot, change)

    monkeypatch.setattr(store.ledger, "commit", win_then_commit)
    await store.step(BudgetRef("campaign", "c"))
    assert await pacer.spent_by_day() == {"2030-03-04": 1.5, "2030-03-05": 0}
    assert (await pacer.period())["remaining"] == 3


async def test_a_correction_can_take_back_a_win_that_nothing_has_read(pacer, monkeypatch):
    await pacer.put(daily_budget=3, delivery="asap")
    await settle_quietly(pacer, monkeypatch)
    await pacer.win(price_cpm=2000)
    await pacer.ok("PUT", "/v1/campaigns/c/corrections/x", {"date": "2030-03-04", "amount": -2})
    assert (await pacer.period())["remaining"] == 3


async def test_wins_that_add_up_beyond_a_double_are_exact(pacer, monkeypatch):
    await pacer.put(daily_budget=10**8, delivery="asap")
    await settle_quietly(pacer, monkeypatch)
    price_cpm = Decimal("999999999.999999")
    for n in range(25):
        await pacer.bid(str(n), str(price_cpm))
        await pacer.win(str(n), str(price_cpm))
    snapshot = await pacer.runtime.budgets.read(BudgetRef("campaign", "c"))
    assert (
        snapshot.spend.total_nanos == sum(snapshot.spend.by_day.values()) == 25 * price_cpm * 10**6
    )
    assert snapshot.held_nanos == 0
