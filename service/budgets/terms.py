"""Turns settings and a policy's rule into the terms that the ledger bids by."""

import math
from typing import NamedTuple

from pacing_core.money import NANOS_PER_UNIT, cpm_to_nanos, price_for
from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.outcomes import OUTCOME, AuctionType
from service.budgets.allowance import Allowance
from service.budgets.settings import CampaignSettings
from service.budgets.snapshot import Snapshot
from service.ledger.records import CAP, FORMER_TERMS, TERMS, Cap, FormerTerms, Terms, digest_of
from service.ledger.statuses import ObjectiveCode


class StepDue(NamedTuple):
    """The next step is due at the first of these."""

    at_s: float
    after_spend: float
    after_outcomes: float


class _Pricing(NamedTuple):
    """The terms that say what a win costs."""

    bills_clicks: bool
    contract: float
    fee_rate: float
    fee: float
    max_click_price: float


def _pricing(settings: CampaignSettings) -> _Pricing:
    return _Pricing(
        bills_clicks=settings.billing == "click",
        contract=cpm_to_nanos(settings.contract_cpm or 0),
        fee_rate=settings.fees.percent / 100,
        fee=cpm_to_nanos(settings.fees.cpm),
        max_click_price=round(settings.max_cpc * NANOS_PER_UNIT) if settings.max_cpc else math.inf,
    )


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
    pricing = _pricing(settings)
    max_bid = cpm_to_nanos(settings.max_bid_cpm) if settings.max_bid_cpm else math.inf
    if rule.max_bid_cpm < math.inf:  # a whole cost, as all the policy's amounts are
        most = cpm_to_nanos(rule.max_bid_cpm)
        max_bid = min(max_bid, price_for(most, pricing.fee_rate, pricing.fee))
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
        has_caps=bool(settings.frequency_caps),
        closed=allowance.closed or 0,
        objective=ObjectiveCode[settings.objective.upper()],
        value_scale=rule.value_scale if settings.objective != "profit" or pricing.contract else 1,
        currency=settings.currency.encode(),
        draw_factor=int.from_bytes(digest_of(snapshot.ref.id)) % 2**21 | 1,
        **pricing._asdict(),
    )


def pricing_fields(snapshot: Snapshot, settings: CampaignSettings) -> dict[str, bytes]:
    """What else the ledger must be told of new settings."""
    caps = (
        Cap(cap.impressions, math.ceil(cap.hours * 3_600_000)) for cap in settings.frequency_caps
    )
    fields = {"caps": b"".join(map(CAP.pack, caps))}
    ended = FormerTerms(snapshot.now_s * 1000, snapshot.today.urls_valid_until_ms)
    if ended.at_ms < ended.urls_valid_until_ms and _pricing(snapshot.settings) != _pricing(
        settings
    ):
        # For late reports of bids that the ledger has forgotten.
        fields["former_terms"] = FORMER_TERMS.pack(ended) + TERMS.pack(snapshot.terms)
    return fields
