"""What every candidate would bid with money to spare, worked out for many auctions at once.

Most candidates lose by far, and are never looked at except in these arrays.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, chain, repeat
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pacing_core.money import MAX_CLICK_PRICE_NANOS, MAX_CPM, NANOS_PER_CPM, NANOS_PER_UNIT
from pacing_core.pacing.levels import Floats, Indices, Mask
from pacing_core.pacing.outcomes import OUTCOME, AuctionType, Outcomes, OutcomeType
from service.auctions.cached_rules import CachedRules, LeftOut
from service.auctions.messages import AuctionRequest, Candidate
from service.ledger.records import digest_of
from service.ledger.rule_records import Rule
from service.ledger.statuses import BidStatus

_NUMBERS = ("value_cpm", "click_rate", "value_cpc", "conversion_rate")  # the commonest first
_MOST_BID = 2 * MAX_CPM * NANOS_PER_CPM  # as in the ledger
_OVER_A_TIE = 1.001
# By why it was out: whether a request was one that its campaign would have bid on if it could.
_LEARNS = np.isin(
    np.arange(256),
    [0, BidStatus.THROTTLED, BidStatus.BUDGET_EXHAUSTED, BidStatus.ACCOUNT_BUDGET_EXHAUSTED],
)
_CAMPAIGN_ID = itemgetter("campaign_id")


class Lineup:
    """Has one place for each candidate of each auction, in their order. Amounts are nanos."""

    def __init__(self, requests: Sequence[AuctionRequest]) -> None:
        self.requests = requests
        self.digests = [digest_of(request["auction_id"]) for request in requests]
        self._sizes = [len(request["candidates"]) for request in requests]
        self.starts = [0, *accumulate(self._sizes)]  # each auction's first place, and the end
        self.candidates: list[Candidate] = [*chain(*[r["candidates"] for r in requests])]
        self.names: list[str] = [*map(_CAMPAIGN_ID, self.candidates)]

    async def rank(self, cached: CachedRules) -> None:
        self.rows = await cached.rows_of(self.names)
        self.rules = rules = cached.table.take(self.rows)
        self.out = rules["status"].copy()  # why it cannot win whatever the others bid, or 0
        numbers = _numbers(self.candidates)
        self.click_rates = numbers.get("click_rate", np.zeros(len(rules)))
        self._values = self._scaled_values(numbers)
        self.bids = self._paced_bids()
        self._leave_out_other_currencies()
        draws = self._draws()
        self._leave_out(draws / 2**32 >= rules["participation"], BidStatus.THROTTLED)
        self.bids[self.out > 0] = 0
        # The draw's last bits break ties, in the same way when an auction is repeated.
        self._keys = -_whole(self.bids) - (draws & 0xFFFFF) / 2**20

    def best_first(self, auction: int) -> list[int]:
        """That auction's candidates, counted from its first place. Those that are out come last."""
        keys = self._keys[self.starts[auction] : self.starts[auction + 1]]
        order: list[int] = keys.argsort(kind="stable").tolist()
        return order

    def rule_at(self, place: int) -> Rule:
        return tuple.__new__(Rule, self.rules.item(place))

    def losers(self, auctions: Mask, winners: list[int]) -> Indices:
        """The places of the candidates of those auctions that have something to learn."""
        learns = _LEARNS[self.out] & (self.rules["status"] == 0) & auctions.repeat(self._sizes)
        learns[winners] = False
        return learns.nonzero()[0]

    def losses(self, places: Indices, to_beat: Floats, at_s: float) -> Outcomes:
        """What the candidates at those places learn. `to_beat` has a bid for each auction."""
        rules, bids = self.rules.take(places), self.bids[places]
        auctions = np.searchsorted(self.starts, places, "right") - 1
        is_second_price = np.array([r.get("clearing") == "second_price" for r in self.requests])
        floors_cpc = np.array([r.get("floor_cpc") or 0 for r in self.requests])[auctions]
        floors = floors_cpc * NANOS_PER_UNIT * self.click_rates[places] * rules["bills_clicks"]
        needed = np.fmax(np.fmax(to_beat[auctions], floors), bids * _OVER_A_TIE)
        # Where the bid that it needed is not what it would have paid, that was in effect a floor.
        has_bid = self.out[places] == 0
        has_lost = has_bid & (is_second_price[auctions] | (rules["contract"] > 0))
        outcomes = np.zeros(len(places), OUTCOME)
        outcomes["bid_at_s"], outcomes["value_cpm"] = at_s, self._values[places] / NANOS_PER_CPM
        outcomes["bid_cpm"] = np.where(has_lost, _cost(bids, rules) / NANOS_PER_CPM, np.nan)
        outcomes["price_cpm"] = np.where(has_bid, _cost(needed, rules) / NANOS_PER_CPM, np.nan)
        outcomes["type"] = np.where(has_lost, OutcomeType.LOST, OutcomeType.NO_BID)
        outcomes["auction"] = AuctionType.SECOND_PRICE
        outcomes["mu"], outcomes["value_scale"] = rules["mu"], rules["value_scale"]
        outcomes["min_to_win_cpm"] = outcomes["delay_s"] = np.nan
        return outcomes

    def _leave_out(self, these: Mask, reason: int) -> None:
        """Each keeps the first reason that it gets."""
        if np.count_nonzero(these):
            self.out[these & (self.out == 0)] = reason

    def _scaled_values(self, numbers: dict[str, Floats]) -> Floats:
        """Also notes in `misvalued` the places of candidates whose request is wrong."""
        rules = self.rules
        values = (numbers["value_cpm"] * NANOS_PER_CPM).round()
        self.misvalued: list[int] = []
        if "value_cpc" in numbers:
            of_clicks = (numbers["value_cpc"] * NANOS_PER_UNIT).round()
            values = self._either(values, of_clicks, numbers.get("click_rate", np.nan))
        has_rate: Mask | bool = False
        if "conversion_rate" in numbers:
            has_rate = ~np.isnan(numbers["conversion_rate"])
            values = self._either(values, numbers["conversion_rate"], NANOS_PER_UNIT)
        is_wrong = rules["takes_rates"] != has_rate
        if np.count_nonzero(rules["contract"]):
            is_deal = rules["contract"] > 0
            values, is_wrong[is_deal] = (
                np.where(is_deal, _cost(rules["contract"], rules), values),
                0,
            )
        if np.count_nonzero(has_none := np.isnan(values)):
            # One that cannot be read may be a deal.
            self.misvalued += np.flatnonzero(has_none & (rules["currency"] > 0)).tolist()
            values[has_none] = 0
        self._leave_out(is_wrong, BidStatus.WRONG_VALUE)
        scaled: Floats = values * rules["value_scale"]
        return scaled

    def _either(self, values: Floats, others: Floats, factor: Floats | float) -> Floats:
        """Each candidate's one value, where some have it in another unit."""
        has_other = ~np.isnan(others)
        self.misvalued += np.flatnonzero(has_other & ~(np.isnan(values) & (factor >= 0))).tolist()
        return np.where(has_other, others * factor, values)

    def _paced_bids(self) -> Floats:
        """Whole nanos, except for clicks, whose price is the amount that must be exact."""
        rules = self.rules
        worth = np.minimum(self._values / (1.0 + rules["mu"].astype(np.float64)), _MOST_BID)
        bills_clicks = rules["bills_clicks"] > 0
        if has_clicks := np.count_nonzero(bills_clicks):
            self._leave_out(bills_clicks & ~(self.click_rates > 0), BidStatus.NO_CLICK_RATE)
            most = np.minimum(rules["max_click_price"], MAX_CLICK_PRICE_NANOS) * self.click_rates
            worth = np.where(bills_clicks, np.fmin(worth, most), worth)
        bids = np.maximum(worth - rules["fee"], 0) / (1 + rules["fee_rate"])
        bids = np.minimum(bids, rules["max_bid"])
        return np.where(bills_clicks, bids, _whole(bids)) if has_clicks else _whole(bids)

    def _leave_out_other_currencies(self) -> None:
        currencies = self.rules["currency"]  # 0 where it is not known
        are_mixed = np.count_nonzero(currencies != currencies[:1])
        if not (are_mixed or any(map(dict.get, self.requests, repeat("currency")))):  # type: ignore[arg-type]
            return
        chosen = []
        for request, start, size in zip(self.requests, self.starts, self._sizes, strict=False):
            if code := request.get("currency"):
                chosen.append(int.from_bytes(code.encode(), "little"))
            else:  # of two that are as common, the one that is named first
                counts = Counter(filter(None, currencies[start : start + size].tolist()))
                chosen.append(max(counts, key=counts.__getitem__, default=0))
        self._leave_out(currencies != np.repeat(chosen, self._sizes), LeftOut.WRONG_CURRENCY)

    def _draws(self) -> NDArray[np.uint32]:
        """As hold.lua draws: the product wraps, so that campaigns draw independently."""
        firsts = np.frombuffer(b"".join([digest[:4] for digest in self.digests]), "<u4")
        draws: NDArray[np.uint32] = firsts.repeat(self._sizes) * self.rules["draw_factor"]
        return draws


def _numbers(candidates: list[Candidate]) -> dict[str, Floats]:
    """A column for each number, with NaN where it is not given. One that none has may be absent."""
    columns = {}
    unread = sum(map(len, candidates)) - len(candidates)  # fields, beside each one's campaign_id
    for name in _NUMBERS:
        columns[name] = np.array([*map(dict.get, candidates, repeat(name))], np.float64)  # type: ignore[arg-type]
        unread -= len(candidates) - np.count_nonzero(np.isnan(columns[name]))
        if not unread:
            break
    return columns


def _whole(nanos: Floats) -> Floats:
    """As `whole_nanos`."""
    return np.floor(np.minimum(nanos * (1 + 1e-14), nanos + 0.5))


def _cost(prices: Floats, rules: NDArray[Any]) -> Floats:
    costs: Floats = prices * (1 + rules["fee_rate"]) + rules["fee"]
    return costs
