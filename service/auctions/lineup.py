"""What each candidate of one auction would bid with money to spare.

Most candidates lose by far, so most get only one multiplication here.
"""

from collections import Counter
from collections.abc import Collection

from pacing_core.money import (
    MAX_CLICK_PRICE_NANOS,
    MAX_CPM,
    NANOS_PER_CPM,
    cost_of,
    cpm_to_nanos,
    price_for,
    whole_nanos,
)
from service.auctions.bidder import value_nanos
from service.auctions.cached_rules import Cached, LeftOut
from service.auctions.messages import AuctionRequest, Candidate
from service.ledger.records import digest_of
from service.ledger.statuses import BidStatus

_MOST_WORTH = 2 * MAX_CPM * NANOS_PER_CPM  # as in the ledger


class Lineup:
    """A candidate's place is its index in the request. Amounts are nanos for one impression."""

    __slots__ = ("bids", "campaigns", "candidates", "digest", "gave_way", "order", "out", "worths")

    def __init__(self, request: AuctionRequest, campaigns: list[Cached], may_mix: bool) -> None:
        """Unless `may_mix`, all campaigns are known to have one currency."""
        self.candidates = request["candidates"]
        self.campaigns = campaigns
        self.digest = digest_of(request["auction_id"])
        self.out: dict[int, int] = {}  # why it cannot win, a BidStatus or a LeftOut
        self.bids = bids = _estimates(self.candidates, campaigns)
        self.worths = bids  # before fees and caps
        self.gave_way: Collection[int] = ()  # the places of deals that let others go first
        if may_mix or "currency" in request:
            self._leave_out_other_currencies(request.get("currency"))
        if not all(bids):
            self.worths = bids.copy()
            places = [place for place, bid in enumerate(bids) if not bid]
            for place in places:
                bids[place] = self.exact_bid(place)
            self._share_between_deals([p for p in places if campaigns[p].rule.contract], request)
        self.order = sorted(range(len(bids)), key=bids.__getitem__, reverse=True)

    def exact_bid(self, place: int) -> float:
        """Whole, unless it is for a click, whose own price must be exact. Or 0, if it is out."""
        if place in self.gave_way:
            return self.bids[place]
        candidate, rule = self.candidates[place], self.campaigns[place].rule
        value = (
            cost_of(rule.contract, rule.fee_rate, rule.fee)
            if rule.contract
            else value_nanos(candidate)
        )
        worth = min(value * rule.value_scale / (1 + rule.mu), _MOST_WORTH)
        if self.worths is not self.bids:
            self.worths[place] = worth
        if reason := rule.status or self._why_not(place):
            self.out.setdefault(place, reason)
            return 0
        if rule.bills_clicks:
            most_for_click = min(rule.max_click_price, MAX_CLICK_PRICE_NANOS)
            worth = min(worth, most_for_click * (candidate.get("click_rate") or 0))
            bid = max(rule.without_fees(worth), 0)
        elif rule.fee_rate or rule.fee:
            bid = price_for(worth, rule.fee_rate, rule.fee)
        else:
            bid = whole_nanos(worth)
        return bid if bid < rule.max_bid else rule.max_bid

    def misvalued(self) -> Candidate | None:
        """One with two values, or with none though it is known to be no deal."""
        if self.worths is self.bids and sum(map(len, self.candidates)) == 2 * len(self.bids):
            return None  # each has its campaign's id, a value, and nothing else
        for candidate, campaign in zip(self.candidates, self.campaigns, strict=True):
            has_cpc = candidate.get("value_cpc") is not None
            values = has_cpc + (candidate.get("value_cpm") is not None)
            values += candidate.get("conversion_rate") is not None
            if values > 1 or (has_cpc and candidate.get("click_rate") is None):
                return candidate
            if not values and campaign.rule.currency and not campaign.rule.contract:
                return candidate
        return None

    def draw(self, place: int) -> float:
        """As hold.lua draws: uniform in [0, 1), and independent between campaigns."""
        factor = self.campaigns[place].rule.draw_factor
        return int.from_bytes(self.digest[:4], "little") * factor % 2**32 / 2**32

    def _why_not(self, place: int) -> int:
        candidate, rule = self.candidates[place], self.campaigns[place].rule
        if not rule.contract and rule.takes_rates == (candidate.get("conversion_rate") is None):
            return BidStatus.WRONG_VALUE
        if rule.bills_clicks and not candidate.get("click_rate"):
            return BidStatus.NO_CLICK_RATE
        if rule.participation < 1 and self.draw(place) >= rule.participation:
            return BidStatus.THROTTLED
        return 0

    def _share_between_deals(self, deals: list[int], request: AuctionRequest) -> None:
        """Of the deals that outbid all other demand, a draw picks those that go first.

        Ranked by bid, the highest would take every such impression, and they would bid each other
        up. Those that give way rank just above the other demand.
        """
        if len(deals) <= (slots := request.get("slots") or 1):
            return
        bids, skipped = self.bids, {*deals, *self.out}
        others = sorted([0] * slots + [bid for p, bid in enumerate(bids) if p not in skipped])
        enough = max(round(others[-slots]) + 1, cpm_to_nanos(request.get("floor_cpm") or 0))
        ahead = [place for place in deals if bids[place] >= enough and place not in self.out]
        ahead.sort(key=lambda place: self.draw(place) / self.campaigns[place].rule.participation)
        self.gave_way = set(ahead[slots:])
        for place in self.gave_way:
            bids[place] = enough

    def _leave_out_other_currencies(self, code: str | None) -> None:
        currencies = [campaign.rule.currency for campaign in self.campaigns]  # 0 where unknown
        counts = Counter(filter(None, currencies))  # of two as common, the first named comes first
        chosen = (
            int.from_bytes(code.encode(), "little")
            if code
            else max(counts, key=counts.__getitem__, default=0)
        )
        if counts.keys() - {chosen}:
            for place, currency in enumerate(currencies):
                if currency not in (chosen, 0) and not self.campaigns[place].rule.status:
                    self.out[place] = LeftOut.WRONG_CURRENCY


def _estimates(candidates: list[Candidate], campaigns: list[Cached]) -> list[float]:
    """Each bid to within a nano, or 0 where it takes more than one multiplication."""
    bids = []
    for candidate, campaign in zip(candidates, campaigns, strict=True):
        value = candidate.get(campaign.value_field)
        if value is None:
            value = (candidate.get("value_cpc") or 0) * (candidate.get("click_rate") or 0) * 1000
        bid = value * campaign.factor
        if (most := campaign.max_bid) and bid > most:
            bid = 0
        if (most := campaign.max_click_price) and bid > most * (candidate.get("click_rate") or 0):
            bid = 0
        bids.append(bid)
    return bids
