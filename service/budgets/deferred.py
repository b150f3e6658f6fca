"""An edit with no pacing step, which costs a fraction as much. The step follows later."""

from functools import lru_cache

import numpy as np

from pacing_core.pacing.bid_rule import BidRule
from pacing_core.pacing.inputs import Delivery, PacingInputs, PolicyName
from pacing_core.pacing.step import opening_rule
from pacing_core.period import BUCKETS, Period
from service.budgets import cadence
from service.budgets.advance import Change, Draft, Edit, shading_fields
from service.budgets.planned import planned_stretch
from service.budgets.settings import AccountSettings, CampaignSettings
from service.budgets.snapshot import Snapshot
from service.budgets.stored_plans import PLAN_FIELDS
from service.budgets.terms import StepDue, terms_for
from service.ledger.ledger import DELETE, Commit
from service.ledger.records import TERMS, TERMS_FIELD

DEFERRED_FIELDS = (*PLAN_FIELDS, "history_mark", "tables")

# The last rule is still safe to bid by after a change of these.
_KEEP_THE_RULE = {
    *AccountSettings.model_fields,
    *("dayparts", "frequency_caps", "hold_seconds", "max_bid_cpm", "max_cpc"),
}


def deferred(snapshot: Snapshot, edit: Edit) -> Change | None:
    """None for an edit that needs a new rule at once."""
    has_stepped = "history_mark" in snapshot.fields
    if has_stepped and not _keeps_the_rule(snapshot.settings, edit.settings or snapshot.settings):
        return None
    draft, due = Draft.of(snapshot, edit, days_ahead=1), StepDue(snapshot.now_s, 0, 1)
    settings, allowance = draft.settings, draft.allowance
    fields = draft.fields | {"next_terms": DELETE}
    next_step_s: float | None = snapshot.now_s
    if has_stepped:
        last = snapshot.terms
        rule = BidRule(
            last.mu, last.participation, hold_share=last.hold_share, value_scale=last.value_scale
        )
        terms = terms_for(snapshot, settings, allowance, rule, due)
        terms = terms._replace(max_bid=min(terms.max_bid, last.max_bid))
    else:
        rule = opening_rule(snapshot.inputs(settings, allowance, snapshot.now_s))
        terms = terms_for(snapshot, settings, allowance, rule, due)
        fields |= shading_fields(snapshot, rule)
        fields["planned"] = _planned(snapshot, draft) if settings.is_paced else DELETE
        fields[cadence.RESTING] = cadence.RESTS_OPEN
        next_step_s = cadence.resting_step_s(snapshot, allowance, draft.turns)
    fields[TERMS_FIELD] = TERMS.pack(terms)
    commit = Commit(fields, {}, allowance.day.ordinal, allowance.limits(settings), False, b"")
    return Change(commit, draft, next_step_s)


def _keeps_the_rule(old: CampaignSettings, new: CampaignSettings) -> bool:
    others = CampaignSettings.model_fields.keys() - _KEEP_THE_RULE
    return old.is_paced == new.is_paced and all(getattr(old, n) == getattr(new, n) for n in others)


def _planned(snapshot: Snapshot, draft: Draft) -> bytes:
    """Today's stretch and tomorrow's, of a budget that has no plan yet."""
    settings, usual = draft.settings, snapshot.usual_traffic
    shape = settings.policy, settings.delivery, b"" if usual is None else usual.tobytes()
    return b"".join(
        _stretch(a.period(settings), max(snapshot.now_s, a.day.start_s), a.day.end_s, *shape)
        for a in filter(None, (draft.allowance, draft.next_opening))
    )


@lru_cache(maxsize=256)  # shares do not depend on the amount, so a fleet has few
def _stretch(
    period: Period, from_s: float, to_s: float, policy: PolicyName, delivery: Delivery, usual: bytes
) -> bytes:
    traffic = np.frombuffer(usual).reshape(-1, BUCKETS) if usual else None
    inputs = PacingInputs(
        from_s, period, 0, 1.0, 0.0, 0.0, policy=policy, delivery=delivery, usual_traffic=traffic
    )
    return planned_stretch(None, inputs, to_s)
