"""What became of recent bids: how many won, at what price, and how soon that was told."""

from dataclasses import dataclass, field

import numpy as np

from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import MIN_MU, TINY, Floats
from pacing_core.pacing.outcomes import OUTCOME, Outcomes, OutcomeType, amounts, is_type
from pacing_core.pacing.stats import Amounts, Sums, faded

LEAST_WINS = 3  # to learn a win rate from
_RECENT_WINS, _LATEST_WINS, _TOP_PRICE_WINS = 500, 40, 5000  # the memories
_WINNERS_BID_MORE = 2  # at most, than the bids that are still open
_SILENT_WINS = 10  # when this many wins were due and none came, notices may have stopped
_MOST_UNSEEN_S = 600  # that a bid is open before a step sees it
_SPREAD = np.linspace(0, 1, 16, endpoint=False) + 1 / 32


@dataclass
class _Bids(Sums):
    """Sums that fade as wins arrive."""

    placed: float = 0.0
    ended: float = 0.0
    bid_cpm: float = 0.0  # of those that ended

    def share_paid(self, paid_cpm: float) -> float:
        """Until the first holds expire, the bids that have ended are nearly all wins."""
        ended = min(_WINNERS_BID_MORE * self.ended / self.placed, 1) if self.placed else 1
        return paid_cpm / (self.bid_cpm + TINY) * ended


@dataclass
class RecentBids(_Bids):
    """Over a long memory."""

    bid_levels: float = 0.0  # bid × level
    bid_seconds: float = 0.0  # bid × the time that it was held
    win_delays_s: float = 0.0


@dataclass
class LatestBids(_Bids):
    """Over a short memory."""

    paid_cpm: float = 0.0
    lost: float = 0.0
    expired: float = 0.0
    open_s: float = 0.0  # the time in which they were made


@dataclass
class Notices:
    """The notices that came, and those that are overdue."""

    prices_cpm: Amounts = field(default_factory=Amounts)  # of recent wins
    top_price_cpm: float = 0.0
    recent: RecentBids = field(default_factory=RecentBids)
    latest: LatestBids = field(default_factory=LatestBids)
    open_bids: float = 0.0
    counted_open: float = 0.0  # open bids that the forecast has already taken for losses
    overdue_wins: float = 0.0  # expected of the bids made since the last win notice
    silent_s: float = 0.0  # since that notice

    def observe(self, outcomes: Outcomes, inputs: PacingInputs, from_s: float) -> None:
        # Sampled losses held nothing, and have no delay.
        unheld = is_type(outcomes, OutcomeType.NO_BID, OutcomeType.LATE)
        held = outcomes[np.isfinite(outcomes["delay_s"]) & ~unheld]
        wins = outcomes[is_type(outcomes, OutcomeType.WON, OutcomeType.LATE)]
        self._listen(len(held), wins, inputs, from_s)
        if len(wins) or (len(held) and not self.is_silent):
            self._learn(held, wins, inputs)
        self.latest.open_s += max(inputs.now_s - from_s, 0) * inputs.was_open

    def with_open_bids(
        self, outcomes: Outcomes, inputs: PacingInputs, from_s: float, mu: float
    ) -> Outcomes:
        """The outcomes, with losses that get no notice counted when bid, not a hold later.

        Otherwise wins would run ahead of the requests that brought them.
        """
        unnoticed = self.latest.expired >= self.latest.lost / 4
        if inputs.open_bids is None or not (unnoticed or self.counted_open):
            return outcomes
        old_enough = max(1 - self.win_delay_s / inputs.hold_s, 0) if unnoticed else 0
        expired = is_type(outcomes, OutcomeType.EXPIRED)
        finished = float(outcomes["weight"][expired].sum())
        counted = inputs.open_bids * old_enough
        losses = max(finished + counted - max(self.counted_open, 0), 0)
        self.counted_open = max(self.counted_open - finished, counted)
        if not (losses or finished):
            return outcomes
        fresh = outcomes[(outcomes["bid_at_s"] >= from_s) & is_type(outcomes, OutcomeType.WON)]
        presumed = np.zeros(len(_SPREAD) if losses else 0, OUTCOME)
        # With none open, the last bid's time is known, and it may lie in an earlier period.
        until_s = inputs.now_s if inputs.open_bids else float(outcomes["bid_at_s"][expired].max())
        # After a rest the last step is hours ago, but the first request brought this one.
        opened_s = inputs.now_s - min(inputs.hold_s, _MOST_UNSEEN_S)
        first_s = float(outcomes["bid_at_s"][expired].min(initial=opened_s))
        since_s = min(max(from_s, first_s), until_s)
        presumed["bid_at_s"] = since_s + (until_s - since_s) * _SPREAD[: len(presumed)]
        presumed["type"], presumed["weight"] = OutcomeType.EXPIRED, losses / len(_SPREAD)
        presumed["mu"] = fresh["mu"][-1] if len(fresh) else mu  # a win's includes the account's
        together = np.concatenate([outcomes, presumed])
        together["weight"][: len(outcomes)][expired] = 0
        return together

    def move_levels(self, shift: float) -> None:
        self.recent.bid_levels += shift * self.recent.bid_cpm

    @property
    def is_silent(self) -> bool:
        return self.overdue_wins >= _SILENT_WINS

    @property
    def wins(self) -> float:
        return self.prices_cpm.count

    @property
    def win_cost(self) -> float:
        """The price of the win that a unit of spend typically went to: the grain of spend."""
        return self.prices_cpm.grain / 1000

    @property
    def win_delay_s(self) -> float:
        return self.recent.win_delays_s / (self.wins + TINY)

    @property
    def held_s(self) -> float:
        """For how long a unit of money that is bid stays held."""
        return self.recent.bid_seconds / (self.recent.bid_cpm + TINY)

    @property
    def level(self) -> float:
        """At which recent money was bid."""
        return self.recent.bid_levels / (self.recent.bid_cpm + TINY)

    @property
    def share_paid(self) -> float:
        """Of the amount bid, by the memory that says more."""
        recent, latest = self.recent, self.latest
        return max(recent.share_paid(self.prices_cpm.total), latest.share_paid(latest.paid_cpm))

    @property
    def spend_per_s(self) -> float:
        return self.latest.paid_cpm / 1000 / (self.latest.open_s + 1e-3)

    def _listen(self, finished: int, wins: Outcomes, inputs: PacingInputs, from_s: float) -> None:
        placed = max(finished + (inputs.open_bids or 0) - self.open_bids, 0)
        self.open_bids = inputs.open_bids or 0
        if len(wins) or not self.is_silent:  # as only those bids are learnt from
            self.recent.placed += placed
            self.latest.placed += placed
        step_s = quiet_s = max(inputs.now_s - from_s, 1e-3)
        if len(wins):
            heard_s = float((wins["bid_at_s"] + amounts(wins, "delay_s")).max())
            quiet_s = min(max(inputs.now_s - heard_s, 0), step_s)
            self.overdue_wins = self.silent_s = 0.0
        if self.wins >= LEAST_WINS:
            win_rate = min(self.wins / (self.recent.ended + self.open_bids + TINY), 1)
            self.overdue_wins += placed * quiet_s / step_s * win_rate
        self.silent_s += quiet_s

    def _learn(self, held: Outcomes, wins: Outcomes, inputs: PacingInputs) -> None:
        bid_cpm, price_cpm = amounts(held, "bid_cpm"), amounts(wins, "price_cpm")
        level: Floats = np.log1p(np.fmin(np.fmax(held["mu"].astype(np.float64), MIN_MU), 1e12))
        delays_s = np.where(np.isfinite(wins["delay_s"]), amounts(wins, "delay_s"), inputs.hold_s)
        recent = RecentBids(
            ended=len(held),
            bid_cpm=float(bid_cpm.sum()),
            bid_levels=float(bid_cpm @ level),
            bid_seconds=float(bid_cpm @ amounts(held, "delay_s")),
            win_delays_s=float(delays_s.sum()),
        )
        latest = LatestBids(
            ended=len(held),
            bid_cpm=recent.bid_cpm,
            paid_cpm=float(price_cpm.sum()),
            lost=int(is_type(held, OutcomeType.LOST).sum()),
            expired=int(is_type(held, OutcomeType.EXPIRED).sum()),
        )
        self.prices_cpm.add(Amounts.of(price_cpm), len(wins) / _RECENT_WINS)
        self.recent.add(recent, len(wins) / _RECENT_WINS)
        self.latest.add(latest, len(wins) / _LATEST_WINS)
        top_cpm = faded(self.top_price_cpm, 0.0, len(wins) / _TOP_PRICE_WINS)
        self.top_price_cpm = max(top_cpm, float(price_cpm.max(initial=0)))
