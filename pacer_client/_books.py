"""Credits, charges, reports and corrections. Replies have the API's own fields."""

import datetime as dt
from decimal import Decimal
from typing import Any

from ._managing import call, every_page, path_of
from ._replies import View
from ._steps import Settings, Steps, given

Amount = float | Decimal | str
Date = dt.date | str


def credit_account(self: Settings, id: str, credit_id: str, amount: Amount) -> Steps[View]:
    """Adds to its total budget, once for each `credit_id`. The amount may be negative."""
    path = path_of("accounts", id, "credits", credit_id)
    return call(self, "PUT", path, "status", {"amount": amount})


def credit_campaign(self: Settings, id: str, credit_id: str, amount: Amount) -> Steps[View]:
    """As `credit_account`."""
    path = path_of("campaigns", id, "credits", credit_id)
    return call(self, "PUT", path, "status", {"amount": amount})


def charges(
    self: Settings, after: str | None = None, *, limit: int | None = None, reader: str | None = None
) -> Steps[View]:
    """A page of "charges", and the "next" to pass as `after`. Refused with 410 if that is gone."""
    query = {"after": after, "limit": limit, "reader": reader}
    return call(self, "GET", "/v1/charges", "charges", query=query)


def report(
    self: Settings,
    from_date: Date | None = None,
    to_date: Date | None = None,
    *,
    account: str | None = None,
) -> Steps[View]:
    """Every campaign's sums under "rows", with "lost" as in `list_campaigns`. Both dates count."""
    query = {"from": from_date, "to": to_date, "account": account}
    return every_page(self, "/v1/report", "rows", query)


def correct(
    self: Settings,
    campaign_id: str,
    correction_id: str,
    date: Date,
    amount: Amount,
    *,
    auction_id: str | None = None,
    ad_id: str | None = None,
    note: str | None = None,
) -> Steps[str]:
    """Adds to a day's spend, once for each `correction_id`. A refund is negative."""
    body = {"date": date, "amount": amount, "auction_id": auction_id, "ad_id": ad_id, "note": note}
    path = path_of("campaigns", campaign_id, "corrections", correction_id)
    reply = yield from call(self, "PUT", path, "status", given(body))
    return str(reply["status"])


def list_corrections(self: Settings, campaign_id: str) -> Steps[list[dict[str, Any]]]:
    """In the order that they were booked."""
    path = path_of("campaigns", campaign_id, "corrections")
    reply = yield from call(self, "GET", path, "corrections")
    return list(reply["corrections"])
