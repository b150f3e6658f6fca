"""How much of a bid to hold, and a cap on bids whose holds would starve the budget."""

import math
from dataclasses import replace

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.control.context import PolicyContext
from pacing_core.pacing.estimate.notices import LEAST_WINS, Notices
from pacing_core.pacing.estimate.refusals import holds_little
from pacing_core.pacing.inputs import PacingInputs
from pacing_core.pacing.levels import ELASTICITY, TINY

# Expected holds cover the spend that would go unreported if notices stopped for this long, or if
# this many times the usual share of bids won.
_OUTAGE_S = 600
_JUMP = 10
# That cover may fall short by this share of the budget, or its last part could never be spent.
_UNCOVERED = 0.004
_LEAST_COVER = 0.3
# A bid near all that is left is held in full, and would stop the others until it expired.
_LARGEST_BID = 0.2  # of what is left
_BID_OVER_PRICE = 3  # of a bid that is likely to win, with the holds beside it
_MOST_TAKEN_BACK, _LEAST_SHARE = 0.75, 1e-6
_DEVIATIONS = 2  # the margin for chance in the share of a bid that is spent
_LONGEST_SILENCE_S = 2 * _OUTAGE_S  # after this the bids are taken to have lost

_STARVED_REQUESTS = 10  # refused, before bids are first capped
_CAP_OVER_PRICES = 1.25


def cap_on_bids_cpm(context: PolicyContext) -> float:
    """A bid far above every price wins no more than a lower one, and holds far more. 0 is none."""
    inputs, state = context.inputs, context.state
    cap_cpm, refusals = state.last_step.cap_cpm, state.refusals
    if refusals.is_refusing(inputs) and (cap_cpm or refusals.refused >= _STARVED_REQUESTS):
        return _CAP_OVER_PRICES * state.notices.top_price_cpm
    if holds_little(inputs):
        return 2 * cap_cpm if 2 * cap_cpm < 1000 * inputs.budget else 0.0
    return cap_cpm


def with_holds(rule: BidRule, cap_cpm: float, context: PolicyContext) -> BidRule:
    """The policy's rule with its hold share and its cap."""
    inputs, notices, last = context.inputs, context.state.notices, context.state.last_step
    rule = replace(rule, max_bid_cpm=cap_cpm or math.inf)
    if inputs.holds == "full":
        return rule
    if not notices.is_silent:
        return _with_expected_holds(rule, notices, inputs)
    if notices.silent_s > _LONGEST_SILENCE_S:
        return rule
    # Spend only seems to have stopped: do not chase it, and stop if the budget may be gone.
    unreported = notices.overdue_wins * notices.prices_cpm.mean / 1000
    affordable = inputs.spent + unreported < inputs.budget
    participation = min(rule.participation, last.participation) if affordable else 1e-6
    return replace(rule, mu=max(rule.mu, last.mu), participation=participation)


def _with_expected_holds(rule: BidRule, notices: Notices, inputs: PacingInputs) -> BidRule:
    if notices.wins < LEAST_WINS or notices.recent.bid_cpm <= 0:
        return rule
    left_cpm = (inputs.budget - inputs.spent) * 1000
    cap_cpm = min(max(_LARGEST_BID * left_cpm, 2 * notices.prices_cpm.mean), rule.max_bid_cpm)
    # The ledger raises the share as a bid nears what is left. With only a few wins to go that is
    # every bid, and lost ones would lock up the rest. So most of that rise is taken back.
    near = min(_BID_OVER_PRICE * notices.prices_cpm.grain / max(left_cpm, TINY), _MOST_TAKEN_BACK)
    share = max(_hold_share(rule.mu, notices, inputs) ** (1 / (1 - near)), _LEAST_SHARE)
    return replace(rule, hold_share=share, max_bid_cpm=cap_cpm or math.inf)


def _hold_share(mu: float, notices: Notices, inputs: PacingInputs) -> float:
    paid = notices.share_paid * (1 + _DEVIATIONS / math.sqrt(notices.wins))
    # Higher bids than those learnt from win more often.
    paid *= math.exp((ELASTICITY - 1) * max(notices.level - math.log1p(mu), 0))
    # A hold that outlasts its notice covers later bids' wins too.
    delay_s = notices.win_delay_s
    cover = max(_OUTAGE_S / inputs.hold_s, _JUMP * (delay_s + 1) / (notices.held_s + 1))
    at_risk = notices.spend_per_s * max(_OUTAGE_S, _JUMP * delay_s)
    cover *= max(1 - _UNCOVERED * inputs.budget / (at_risk + TINY), _LEAST_COVER)
    return min(paid * cover, 1.0)
