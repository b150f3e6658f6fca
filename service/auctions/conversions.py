"""Takes reports of conversions and of their refunds."""

from collections import defaultdict
from decimal import Decimal

from pacing_core.calendar import day_of
from pacing_core.money import NANOS_PER_UNIT, amount_to_nanos
from pacing_core.simulated_ledger import conversion_outcome
from service import metrics
from service.auctions.messages import ConversionReport
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import Invalid, ServiceError
from service.ledger.ledger import Conversion
from service.ledger.records import digest_of
from service.store.batcher import Deliver

_CLOCK_SKEW_S = 3600
_COUNTERS = {
    status: metrics.CONVERSIONS.labels(status) for status in ("counted", "duplicate", "ignored")
}


class ConversionCounter:
    """Counts each conversion once, on the day of its impression."""

    def __init__(self, store: BudgetStore) -> None:
        self._store = store

    async def count(self, reports: list[ConversionReport], _: str, deliver: Deliver) -> None:
        by_campaign: dict[str, dict[int, ConversionReport]] = defaultdict(dict)
        for place, report in enumerate(reports):
            if report.get("test"):
                _answer(deliver, place, "ignored")
            else:
                by_campaign[report["campaign_id"]][place] = report
        # One campaign at a time, so that a large batch leaves Redis to the bids.
        for name, own in by_campaign.items():
            try:
                await self._count(name, own, deliver)
            except ServiceError as error:
                for place in own:
                    deliver(place, error)

    async def _count(
        self, name: str, reports: dict[int, ConversionReport], deliver: Deliver
    ) -> None:
        """Takes from `reports` those that it refuses."""
        store = self._store
        campaign = await store.read(ref := await store.find("campaign", name))
        account = await store.read(ref.account_ref) if ref.account_ref else campaign
        for place, report in list(reports.items()):
            if (at := report.get("auction_at")) and at.timestamp() > campaign.now_s + _CLOCK_SKEW_S:
                deliver(place, Invalid.field("auction_at", "should not be in the future"))
                del reports[place]
        conversions = [_conversion(report, campaign, account) for report in reports.values()]
        counted = await store.ledger.convert(ref, conversions)
        if counted is None:
            raise await store.why_missing(ref)
        for place, is_new in zip(reports, counted, strict=True):
            _answer(deliver, place, "counted" if is_new else "duplicate")


def _answer(deliver: Deliver, place: int, status: str) -> None:
    _COUNTERS[status].inc()
    deliver(place, {"status": status})


def _conversion(report: ConversionReport, campaign: Snapshot, account: Snapshot) -> Conversion:
    at, value_nanos = report.get("auction_at"), amount_to_nanos(report.get("value") or Decimal(0))
    at_s = min(at.timestamp(), campaign.now_s) if at else campaign.now_s
    delay_s = campaign.now_s - at_s if at else None
    return Conversion(
        # A refund may carry the id of the order that it takes back.
        digest_of(report["conversion_id"]) + (b"-" if value_nanos < 0 else b""),
        _day(campaign, at_s),
        _day(account, at_s),
        str(value_nanos),
        conversion_outcome(campaign.now_s, value_nanos / NANOS_PER_UNIT, delay_s).tobytes(),
    )


def _day(budget: Snapshot, at_s: float) -> int:
    """The nearest that its reports show."""
    day = max(day_of(at_s, budget.settings.zone), budget.integer("first_day"))
    return min(day, budget.allowance.day.ordinal)
