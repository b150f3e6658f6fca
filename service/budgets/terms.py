"""Turns settings and a policy's rule into the terms that the ledger bids by."""

import math
from typing import NamedTuple

from pacing_core.money import NANOS_PER_UNIT, cpm_to_nanos, price_for
from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.outcomes import OUTCOME, AuctionType
from service.budgets.allowance import Allowance
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import Snapshot
from service.ledger.records import CAP, Cap, Terms, digest_of
from service.ledger.statuses import ObjectiveCode


class StepDue(NamedTuple):
    """The next step is due at the first of these."""

    at_s: float
    after_spend: float
    after_outcomes: float


def terms_for(
    snapshot: Snapshot,
    settings: CampaignSettings,
    allowance: Allowance,
    rule: BidRule,
    due: StepDue,
) -> Terms:
    today = snapshot.today
    day_spent = today.spent if today.day == allowance.day.ordinal else 0
    least_spend = 1 + day_spent * 1e-12  # that a double can tell from none
    contract = cpm_to_nanos(settings.contract_cpm or 0)
    fee_rate, fee = settings.fees.percent / 100, cpm_to_nanos(settings.fees.cpm)
    max_bid = cpm_to_nanos(settings.max_bid_cpm) if settings.max_bid_cpm else math.inf
    if rule.max_bid_cpm < math.inf:  # a whole cost, as all the policy's amounts are
        most = cpm_to_nanos(rule.max_bid_cpm)
        max_bid = min(max_bid, price_for(most, fee_rate, fee))
    return Terms(
        valid_until_ms=(allowance.valid_until_s or math.inf) * 1000,
        step_at_ms=due.at_s * 1000,
        step_at_day_spent=day_spent + max(due.after_spend * NANOS_PER_UNIT, least_spend),
        step_at_outcome_bytes=due.after_outcomes * OUTCOME.itemsize,
        max_bid=max_bid,
        hold_ms=math.ceil(settings.hold_seconds * 1000),
        mu=rule.mu,
        participation=rule.participation,
        hold_share=rule.hold_share,
        auction=AuctionType[settings.auction.upper()],
        bills_clicks=settings.billing == "click",
        has_caps=bool(settings.frequency_caps),
        closed=allowance.closed or 0,
        objective=ObjectiveCode[settings.objective.upper()],
        value_scale=rule.value_scale if settings.objective != "profit" or contract else 1,
        currency=settings.currency.encode(),
        contract=contract,
        fee_rate=fee_rate,
        fee=fee,
        max_click_price=round(settings.max_cpc * NANOS_PER_UNIT) if settings.max_cpc else math.inf,
        draw_factor=int.from_bytes(digest_of(snapshot.ref.id)) % 2**21 | 1,
    )


def pack_caps(settings: CampaignSettings) -> bytes:
    caps = (
        Cap(cap.impressions, math.ceil(cap.hours * 3_600_000)) for cap in settings.frequency_caps
    )
    return b"".join(map(CAP.pack, caps))
