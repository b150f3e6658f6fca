"""Any order of bids, notices, edits and waits keeps the ledger equal to a simple model."""

import asyncio
from contextlib import AsyncExitStack
from decimal import Decimal

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.harness import worker

CAMPAIGNS = ("x", "y")
ACCOUNT_BUDGET = Decimal("1.5")
cpms = st.decimals("0.01", "600", places=2)


class Ledger(RuleBasedStateMachine):
    def __init__(self, redis_url):
        super().__init__()
        self.runner, self.stack = asyncio.Runner(), AsyncExitStack()
        self.run = self.runner.run
        self.pacer = self.run(self.stack.enter_async_context(worker(redis_url)))
        self.run(self.pacer.redis("FLUSHALL"))
        self.run(self.pacer.ok("PUT", "/v1/accounts/a", {"daily_budget": str(ACCOUNT_BUDGET)}))
        for campaign, delivery in zip(CAMPAIGNS, ("asap", "optimal"), strict=True):
            self.run(self.pacer.put(campaign, daily_budget=1, account="a", delivery=delivery))
        self.budget = dict.fromkeys(CAMPAIGNS, Decimal(1))
        self.spent = dict.fromkeys(CAMPAIGNS, Decimal(0))
        self.open = {}  # (campaign, auction) → bid_cpm, minutes left
        self.won = []
        self.count = 0

    def teardown(self):
        self.run(self.stack.aclose())
        self.runner.close()

    def pick(self, index):
        return list(self.open)[index % len(self.open)]

    def held(self, campaign):
        return sum(bid for (c, _), (bid, _) in self.open.items() if c == campaign) / Decimal(1000)

    @rule(campaign=st.sampled_from(CAMPAIGNS), value=cpms, minutes=st.integers(1, 4))
    def bid(self, campaign, value, minutes):
        self.count += 1
        auction, hold_s = str(self.count), minutes * 60 - 15
        reply = self.run(self.pacer.bid(auction, str(value), campaign, hold_seconds=hold_s))
        if reply["bid_cpm"] is not None:
            assert reply["bid_cpm"] <= float(value)
            self.open[campaign, auction] = Decimal(str(reply["bid_cpm"])), minutes

    @precondition(lambda self: self.open)
    @rule(index=st.integers(0, 99), price=cpms)
    def win(self, index, price):
        campaign, auction = key = self.pick(index)
        price = min(price, self.open.pop(key)[0])
        assert self.run(self.pacer.win(auction, str(price), campaign)) == "booked"
        self.spent[campaign] += price / 1000
        self.won.append(key)

    @precondition(lambda self: self.open)
    @rule(index=st.integers(0, 99))
    def lose(self, index):
        campaign, auction = key = self.pick(index)
        del self.open[key]
        assert self.run(self.pacer.lose(auction, campaign)) == "released"

    @precondition(lambda self: self.won)
    @rule(index=st.integers(0, 99))
    def repeat_a_win(self, index):
        campaign, auction = self.won[index % len(self.won)]
        assert self.run(self.pacer.win(auction, 5, campaign)) == "duplicate"

    @rule()
    def wait_a_minute(self):
        self.pacer.travel(60)
        self.open = {key: (bid, left - 1) for key, (bid, left) in self.open.items() if left > 1}

    @rule(campaign=st.sampled_from(CAMPAIGNS), room=st.decimals("0", "1", places=3))
    def edit_the_budget(self, campaign, room):
        self.budget[campaign] = self.spent[campaign] + self.held(campaign) + room
        self.run(self.pacer.patch(campaign, daily_budget=str(self.budget[campaign])))

    @invariant()
    def spent_plus_held_is_within_every_budget(self):
        for campaign in CAMPAIGNS:
            period = self.run(self.pacer.period(campaign))
            spent, held = Decimal(str(period["spent"])), Decimal(str(period["held"]))
            assert (spent, held) == (self.spent[campaign], self.held(campaign))
            assert spent + held <= self.budget[campaign]
        used = sum(self.spent[campaign] + self.held(campaign) for campaign in CAMPAIGNS)
        account = self.run(self.pacer.ok("GET", "/v1/accounts/a"))["period"]
        assert Decimal(str(account["remaining"])) == ACCOUNT_BUDGET - used >= 0


def test_spent_plus_held_never_passes_the_budget(redis_url):
    quick = settings(max_examples=20, stateful_step_count=40)
    run_state_machine_as_test(lambda: Ledger(redis_url), settings=quick)
