"""What an edit may change. Pure, so that a campaign file is checked as the service checks it."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

from pydantic import ValidationError

from service.budgets.settings import STORED_SETTINGS, CampaignSettings
from service.errors import Conflict, Invalid
from service.ledger.keys import Kind


class Standing(NamedTuple):
    """A campaign or an account before an edit."""

    settings: CampaignSettings
    has_money: bool  # spent or held
    has_campaigns: bool = False


def checked(
    given: Mapping[str, Any],
    current: Standing | None,
    account_currency: str | None,
    now: datetime,
    kind: Kind = "campaign",
) -> CampaignSettings:
    """The settings to store, from all that are wanted. `start` is kept if none is given.

    `account_currency` is that of the account that they name, or None if there is no such account.
    """
    if current:
        check_account_stays(given.get("account"), current.settings.account)
    start = given.get("start") or (current.settings.start if current else now)
    try:
        settings = STORED_SETTINGS[kind].model_validate({**given, "start": start})
    except ValidationError as error:
        raise Invalid.body(error) from None
    if settings.account and account_currency is None:
        raise Invalid.field("account", f"no account {settings.account!r}")
    if settings.account and settings.currency != account_currency:
        raise Invalid.field("currency", f"should be the account's, {account_currency}")
    if current and settings.currency != (was := current.settings.currency):
        if current.has_campaigns:
            raise Invalid.field("currency", "cannot change while the account has campaigns")
        if current.has_money:
            raise Invalid.field("currency", f"cannot change once money is spent or held in {was}")
    return settings


def check_account_stays(wanted: str | None, account: str | None) -> None:
    if wanted != account:
        now = f"in account {account!r}" if account else "in no account"
        raise Conflict(f"account: is fixed when a campaign is created, and this one is {now}")
