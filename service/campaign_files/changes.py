"""Works out what a file would change, checking all of it before anything is sent."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from pacer_client import Client
from pacing_core.errors import InputError
from service.budgets.settings import CampaignSettings
from service.campaign_files.columns import plain_fault
from service.campaign_files.entries import Entry
from service.campaign_files.export import text_cell
from service.campaign_files.sheets import read_cell
from service.fields import ZoneName

MOST_FAULTS = 20
_ZONE = TypeAdapter(ZoneName)
_CURRENCIES_OF_SIGN = {
    "$": "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP BRL",
    "US$": "USD",
    "C$": "CAD",
    "A$": "AUD",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
}

Views = dict[str, dict[str, Any]]  # by id, as the API shows them


@dataclass(frozen=True)
class Change:
    """What is to be sent for one campaign."""

    id: str
    is_new: bool
    fields: dict[str, Any]  # for an existing campaign, only those that differ


def find_changes(entries: list[Entry], client: Client) -> list[Change]:
    listing = client.list_campaigns()
    campaigns, lost = {view["id"]: view for view in listing["campaigns"]}, listing["lost"]
    accounts = {view["id"]: view for view in client.list_accounts()["accounts"]}
    changes, faults = [], []
    for entry in entries:
        name = entry.fields["id"]
        try:
            if name in lost:
                raise InputError("its balances are missing from Redis")
            changes.append(_change(entry, campaigns.get(name), accounts))
        except InputError as error:
            faults.append(f"line {entry.line} ({name}): {error}")
        except ValidationError as error:
            faults += [f"line {entry.line} ({name}): {plain_fault(f)}" for f in error.errors()]
    if faults:
        more = [f"and {len(faults) - MOST_FAULTS} more"] if len(faults) > MOST_FAULTS else []
        raise InputError("nothing was changed: " + "\n".join([*faults[:MOST_FAULTS], *more]))
    return changes


def _change(entry: Entry, view: dict[str, Any] | None, accounts: Views) -> Change:
    given = {name: value for name, value in entry.fields.items() if name != "id"}
    current = {name: view[name] for name in CampaignSettings.model_fields} if view else {}
    if current.get("name") and given.get("name") == read_cell(text_cell(current["name"])):
        del given["name"]  # it only passed through an export, which escapes control characters
    zone = ZoneInfo(_ZONE.validate_python((current | given).get("timezone", "UTC")))
    for name in ("start", "end"):
        if isinstance(given.get(name), datetime):
            given[name] = _in_zone(given[name], zone, name)
    start = given.get("start") or current.get("start") or datetime.now(UTC)
    wanted = CampaignSettings.model_validate(current | given | {"start": start})
    _check_against_service(wanted, view, accounts)
    for sign in entry.currency_signs:
        if wanted.currency not in _CURRENCIES_OF_SIGN.get(sign, sign):
            raise InputError(f"an amount is in {sign} but the currency is {wanted.currency}")

    if given.get("start") is None:  # a campaign always has one
        given.pop("start", None)
    if view:
        was = CampaignSettings.model_validate(current)
        given = {
            name: v for name, v in given.items() if getattr(was, name) != getattr(wanted, name)
        }
    return Change(entry.fields["id"], view is None, wanted.model_dump(include=set(given)))


def _in_zone(moment: datetime, zone: ZoneInfo, name: str) -> datetime:
    """With the zone's offset at that moment, fixed so that it compares as an instant."""
    local = moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)
    if not moment.tzinfo and local.utcoffset() != local.replace(fold=1).utcoffset():
        raise InputError(f"{name}: clocks in {zone} skip or repeat {moment}; add its offset")
    return datetime.fromisoformat(local.isoformat())


def _check_against_service(
    wanted: CampaignSettings, view: dict[str, Any] | None, accounts: Views
) -> None:
    """What the service would refuse only once the campaigns before this one had changed."""
    if view and wanted.account != view["account"]:
        raise InputError("account: is fixed when a campaign is created")
    if view and wanted.currency != view["currency"] and any(view["total"].values()):
        raise InputError(f"currency: money is already spent or held in {view['currency']}")
    if wanted.account:
        if wanted.account not in accounts:
            raise InputError(f"account: there is no account {wanted.account!r}")
        if wanted.currency != (currency := accounts[wanted.account]["currency"]):
            raise InputError(f"currency: should be the account's, {currency}")
