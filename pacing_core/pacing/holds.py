"""What bids hold: how much of each is likely to be spent, and whether holds starve the budget."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import ELASTICITY, MIN_MU, TINY, Floats, Mask
from pacing_core.pacing.outcomes import OUTCOME, Outcomes, OutcomeType, amounts, is_type

# Expected holds cover the spend that would go unreported if notices stopped for this long, or if
# this many times the usual share of bids won.
_OUTAGE_S = 600
_JUMP = 10
# That cover may fall short by this share of the budget, or its last part could never be spent.
_UNCOVERED = 0.004
_LEAST_COVER = 0.3
# A bid near all that is left is held in full, and would stop the others until it expired.
_LARGEST_BID = 0.2  # of what is left
_DEVIATIONS = 2  # the margin for chance in the share of a bid that is spent
_WINNERS_BID_MORE = 2  # at most, than the bids that are still open
_LEAST_WINS = 3
_LONG_WINS, _SHORT_WINS = 500, 40  # the two memories

_SILENT_WINS = 10  # when this many wins were due and none came, notices may have stopped
_LONGEST_SILENCE_S = 2 * _OUTAGE_S  # after this the bids are taken to have lost

_STARVED_SHARE = 0.1  # of requests refused
_STARVED_REQUESTS = 10  # refused, before bids are first capped
_STARVED_FOR_S = 600  # beyond a hold's length, since holds that began together end together
_RECENT_REQUESTS = 50
_CAP_OVER_PRICES = 1.25
_SPREAD = np.linspace(0, 1, 16, endpoint=False) + 1 / 32


@dataclass
class HoldHistory:
    """What became of recent holds. Sums fade as wins arrive; amounts are CPMs."""

    bids: float = 0.0
    wins: float = 0.0
    bid: float = 0.0
    paid: float = 0.0
    lately_bid: float = 0.0
    lately_paid: float = 0.0
    lately_s: float = 0.0
    bid_levels: float = 0.0  # bid × level
    bid_seconds: float = 0.0  # bid × the time that it was held
    win_delays_s: float = 0.0
    lost: float = 0.0
    expired: float = 0.0
    top_price: float = 0.0
    open_bids: float = 0.0
    counted_open: float = 0.0  # open bids that the forecast has already taken for losses
    overdue_wins: float = 0.0  # expected of the bids made since the last win notice
    silent_s: float = 0.0  # since that notice
    requests: float = 0.0  # lately
    refused: float = 0.0  # of those, for want of money
    cap_cpm: float = 0.0  # 0 is none
    # Bids placed, as `bids` counts those that have ended; and the same over the short memory.
    placed: float = 0.0
    lately_placed: float = 0.0
    lately_bids: float = 0.0
    starved_s: float = 0.0  # how much longer the last sign of starving counts

    def observe(
        self, outcomes: Outcomes, inputs: PacingInputs, from_s: float, rule: BidRule
    ) -> None:
        """`rule` was in force since `from_s`."""
        # Sampled losses held nothing, and have no delay.
        held = outcomes[np.isfinite(outcomes["delay_s"]) & ~is_type(outcomes, OutcomeType.NO_BID)]
        held = held[~is_type(held, OutcomeType.LATE)]
        wins = outcomes[is_type(outcomes, OutcomeType.WON, OutcomeType.LATE)]
        self._listen(len(held), wins, inputs, from_s)
        self._learn(held[:0] if self.is_silent and not len(wins) else held, wins, inputs)
        self.lately_s += max(inputs.now_s - from_s, 0) * inputs.was_open
        kept = math.exp(-len(outcomes) / _RECENT_REQUESTS)
        self.requests = self.requests * kept + len(outcomes)
        self.refused = self.refused * kept + int(refused(outcomes, inputs, rule).sum())
        self.starved_s = max(self.starved_s - max(inputs.now_s - from_s, 0), 0)
        if self._is_refusing(inputs) or (self.cap_cpm and not _holds_little(inputs)):
            self.starved_s = inputs.hold_s + _STARVED_FOR_S

    def with_open_bids(
        self, outcomes: Outcomes, inputs: PacingInputs, from_s: float, mu: float
    ) -> Outcomes:
        """The outcomes, with losses that get no notice counted when bid, not a hold later.

        Otherwise wins would run ahead of the requests that brought them.
        """
        unnoticed = self.expired >= self.lost / 4
        if inputs.open_bids is None or not (unnoticed or self.counted_open):
            return outcomes
        old_enough = max(1 - self._win_delay_s / inputs.hold_s, 0) if unnoticed else 0
        expired = is_type(outcomes, OutcomeType.EXPIRED)
        finished = float(outcomes["weight"][expired].sum())
        losses = max(finished + inputs.open_bids * old_enough - self.counted_open, 0)
        self.counted_open += losses - finished
        if not (losses or finished):
            return outcomes
        fresh = outcomes[(outcomes["bid_at_s"] >= from_s) & is_type(outcomes, OutcomeType.WON)]
        presumed = np.zeros(len(_SPREAD) if losses else 0, OUTCOME)
        # With none open, the last bid's time is known, and it may lie in an earlier period.
        until_s = inputs.now_s if inputs.open_bids else float(outcomes["bid_at_s"][expired].max())
        since_s = min(from_s, until_s)
        presumed["bid_at_s"] = since_s + (until_s - since_s) * _SPREAD[: len(presumed)]
        presumed["type"], presumed["weight"] = OutcomeType.EXPIRED, losses / len(_SPREAD)
        presumed["mu"] = fresh["mu"][-1] if len(fresh) else mu  # a win's includes the account's
        together = np.concatenate([outcomes, presumed])
        together["weight"][: len(outcomes)][expired] = 0
        return together

    @property
    def is_silent(self) -> bool:
        return self.overdue_wins >= _SILENT_WINS

    def is_starved(self, inputs: PacingInputs) -> bool:
        """Whether holds have lately kept money unspent, by refusing bids or by capping them."""
        return self.starved_s > 0 and inputs.spent < 0.99 * inputs.budget

    def _is_refusing(self, inputs: PacingInputs) -> bool:
        """Whether bids are being refused because holds have taken what is left."""
        unspent = inputs.budget - inputs.spent
        refusing = self.refused > _STARVED_SHARE * self.requests
        return refusing and unspent > 0.01 * inputs.budget and inputs.held > unspent / 2

    def applied(self, rule: BidRule, last: BidRule, inputs: PacingInputs) -> BidRule:
        """The policy's rule with its hold share and its cap."""
        self._move_cap(inputs)
        rule = replace(rule, max_bid_cpm=self.cap_cpm or math.inf)
        if inputs.holds == "full":
            return rule
        if not self.is_silent:
            return self._with_expected_holds(rule, inputs)
        if self.silent_s > _LONGEST_SILENCE_S:
            return rule
        # Spend only seems to have stopped: do not chase it, and stop if the budget may be gone.
        unreported = self.overdue_wins * self.paid / (self.wins + TINY) / 1000
        affordable = inputs.spent + unreported < inputs.budget
        participation = min(rule.participation, last.participation) if affordable else 1e-6
        return replace(rule, mu=max(rule.mu, last.mu), participation=participation)

    @property
    def _win_delay_s(self) -> float:
        return self.win_delays_s / (self.wins + TINY)

    def _with_expected_holds(self, rule: BidRule, inputs: PacingInputs) -> BidRule:
        if self.wins < _LEAST_WINS or self.bid <= 0:
            return rule
        left_cpm = (inputs.budget - inputs.spent) * 1000
        cap_cpm = min(max(_LARGEST_BID * left_cpm, 2 * self.paid / self.wins), rule.max_bid_cpm)
        return replace(
            rule, hold_share=self._share(rule.mu, inputs), max_bid_cpm=cap_cpm or math.inf
        )

    def _share(self, mu: float, inputs: PacingInputs) -> float:
        spent = max(
            self.paid / self.bid * _ended_share(self.bids, self.placed),
            self.lately_paid
            / (self.lately_bid + TINY)
            * _ended_share(self.lately_bids, self.lately_placed),
        )
        spent *= 1 + _DEVIATIONS / math.sqrt(self.wins)
        # Higher bids than those learnt from win more often.
        spent *= math.exp((ELASTICITY - 1) * max(self.bid_levels / self.bid - math.log1p(mu), 0))
        # A hold that outlasts its notice covers later bids' wins too.
        held_s = self.bid_seconds / self.bid
        cover = max(_OUTAGE_S / inputs.hold_s, _JUMP * (self._win_delay_s + 1) / (held_s + 1))
        at_risk = self.lately_paid / 1000 / (self.lately_s + 1e-3)
        at_risk *= max(_OUTAGE_S, _JUMP * self._win_delay_s)
        cover *= max(1 - _UNCOVERED * inputs.budget / (at_risk + TINY), _LEAST_COVER)
        return min(max(spent * cover, 1e-6), 1.0)

    def _move_cap(self, inputs: PacingInputs) -> None:
        """A bid far above every price wins no more than a lower one, and holds far more."""
        if self._is_refusing(inputs) and self.refused >= _STARVED_REQUESTS * (not self.cap_cpm):
            self.cap_cpm = _CAP_OVER_PRICES * self.top_price
        elif _holds_little(inputs):
            doubled = 2 * self.cap_cpm
            self.cap_cpm = doubled if doubled < 1000 * inputs.budget else 0.0

    def _listen(self, finished: int, wins: Outcomes, inputs: PacingInputs, from_s: float) -> None:
        placed = max(finished + (inputs.open_bids or 0) - self.open_bids, 0)
        self.open_bids = inputs.open_bids or 0
        if len(wins) or not self.is_silent:  # as only those bids are learnt from
            self.placed += placed
            self.lately_placed += placed
        step_s = quiet_s = max(inputs.now_s - from_s, 1e-3)
        if len(wins):
            heard_s = float((wins["bid_at_s"] + amounts(wins, "delay_s")).max())
            quiet_s = min(max(inputs.now_s - heard_s, 0), step_s)
            self.overdue_wins = self.silent_s = 0.0
        if self.wins >= _LEAST_WINS:
            win_rate = min(self.wins / (self.bids + self.open_bids + TINY), 1)
            self.overdue_wins += placed * quiet_s / step_s * win_rate
        self.silent_s += quiet_s

    def _learn(self, held: Outcomes, wins: Outcomes, inputs: PacingInputs) -> None:
        kept, lately = math.exp(-len(wins) / _LONG_WINS), math.exp(-len(wins) / _SHORT_WINS)
        bid_cpm, price_cpm = amounts(held, "bid_cpm"), amounts(wins, "price_cpm")
        level: Floats = np.log1p(np.fmin(np.fmax(held["mu"].astype(np.float64), MIN_MU), 1e12))
        delays_s = np.where(np.isfinite(wins["delay_s"]), amounts(wins, "delay_s"), inputs.hold_s)
        bid, paid = float(bid_cpm.sum()), float(price_cpm.sum())
        self.bids = self.bids * kept + len(held)
        self.lately_bids = self.lately_bids * lately + len(held)
        self.placed, self.lately_placed = self.placed * kept, self.lately_placed * lately
        self.wins = self.wins * kept + len(wins)
        self.bid, self.lately_bid = self.bid * kept + bid, self.lately_bid * lately + bid
        self.paid, self.lately_paid = self.paid * kept + paid, self.lately_paid * lately + paid
        self.lately_s *= lately
        self.bid_levels = self.bid_levels * kept + float(bid_cpm @ level)
        self.bid_seconds = self.bid_seconds * kept + float(bid_cpm @ amounts(held, "delay_s"))
        self.win_delays_s = self.win_delays_s * kept + float(delays_s.sum())
        self.lost = self.lost * lately + int(is_type(held, OutcomeType.LOST).sum())
        self.expired = self.expired * lately + int(is_type(held, OutcomeType.EXPIRED).sum())
        self.top_price = max(self.top_price * kept**0.1, float(price_cpm.max(initial=0)))


def _ended_share(ended: float, placed: float) -> float:
    """Until the first holds expire, the bids that have ended are nearly all wins."""
    return min(_WINNERS_BID_MORE * ended / placed, 1) if placed else 1


def _holds_little(inputs: PacingInputs) -> bool:
    return inputs.held < (inputs.budget - inputs.spent) / 8


def refused(outcomes: Outcomes, inputs: PacingInputs, rule: BidRule) -> Mask:
    """The requests that got no bid although the rule had one for them: money was short."""
    if rule.participation < 1:
        return np.zeros(len(outcomes), np.bool_)
    worth_cpm = amounts(outcomes, "value_cpm") / (1 + np.fmax(outcomes["mu"], MIN_MU))
    most_cpm = np.minimum(worth_cpm, min(inputs.max_bid_cpm or math.inf, rule.max_bid_cpm))
    is_wanted: Mask = most_cpm >= np.maximum(amounts(outcomes, "price_cpm"), 1e-6)
    return is_type(outcomes, OutcomeType.NO_BID) & is_wanted
