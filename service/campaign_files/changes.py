"""Works out what a file would change, checking all of it before anything is sent."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from pacer_client import Client
from pacing_core.errors import InputError
from pacing_core.zones import is_known_zone
from service.budgets import edit_rules
from service.budgets.edit_rules import Standing
from service.budgets.settings import STORED_SETTINGS, AccountSettings
from service.campaign_files.columns import plain_fault
from service.campaign_files.entries import Entry
from service.campaign_files.export import plain_number, text_cell
from service.campaign_files.sheets import read_cell
from service.errors import Invalid, ServiceError
from service.ledger.keys import Kind

MOST_FAULTS = 20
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


@dataclass(frozen=True)
class Change:
    """What is to be sent for one campaign or account."""

    kind: Kind
    id: str
    is_new: bool
    fields: dict[str, Any]  # for one that exists, only those that differ

    def __str__(self) -> str:
        return self.id if self.kind == "campaign" else f"account {self.id}"


def find_changes(entries: list[Entry], client: Client, warn: Callable[[str], None]) -> list[Change]:
    """Accounts come first, since their campaigns need them."""
    service = _Service(client, warn)
    changes, faults = [], []
    for entry in sorted(entries, key=lambda entry: entry.kind != "account"):
        where = f"line {entry.line} ({entry.fields['id']})"
        try:
            change = service.change(entry)
            changes += [change] if change.is_new or change.fields else []
        except Invalid as error:
            faults += [f"{where}: {plain_fault(fault)}" for fault in error.faults]
        except (InputError, ServiceError) as error:
            faults.append(f"{where}: {error}")
    if faults:
        raise InputError(f"nothing was changed: {first_faults(faults)}")
    return changes


def first_faults(faults: list[str]) -> str:
    more = [f"and {len(faults) - MOST_FAULTS} more"] if len(faults) > MOST_FAULTS else []
    return "\n".join([*faults[:MOST_FAULTS], *more])


class _Service:
    """The service's campaigns and accounts, against which each entry is checked."""

    def __init__(self, client: Client, warn: Callable[[str], None]) -> None:
        self._warn = warn
        listings = {"campaign": client.list_campaigns(), "account": client.list_accounts()}
        self._lost = {kind: set(listing["lost"]) for kind, listing in listings.items()}
        self._views = {
            kind: {view["id"]: view for view in listing[f"{kind}s"]}
            for kind, listing in listings.items()
        }
        self._in_use = {view["account"] for view in self._views["campaign"].values()}
        self._currencies = {name: view["currency"] for name, view in self._views["account"].items()}

    def change(self, entry: Entry) -> Change:
        kind, name = entry.kind, entry.fields["id"]
        standing = self._standing(kind, name)
        current = standing.settings.model_dump() if standing else {}
        given = _given(entry, current)
        fields = current | given
        currency = self._currencies.get(str(fields.get("account")))
        wanted = edit_rules.checked(fields, standing, currency, datetime.now(UTC), kind)
        for sign in entry.currency_signs:
            if wanted.currency not in _CURRENCIES_OF_SIGN.get(sign, sign):
                raise InputError(f"an amount is in {sign} but the currency is {wanted.currency}")
        if kind == "account":
            self._currencies[name] = wanted.currency
        if standing:
            was = standing.settings
            given = {f: v for f, v in given.items() if getattr(was, f) != getattr(wanted, f)}
            if was.is_wallet and "total_budget" in given:
                total = plain_number(was.total_budget or 0)
                self._warn(
                    f"line {entry.line}: total_budget replaces the {total} of the "
                    f"wallet {name}, credits included; leave it out to keep them"
                )
        return Change(kind, name, standing is None, wanted.model_dump(include=set(given)))

    def _standing(self, kind: Kind, name: str) -> Standing | None:
        if name in self._lost[kind]:
            raise InputError("its balances are missing from Redis")
        if (view := self._views[kind].get(name)) is None:
            return None
        model = STORED_SETTINGS[kind]
        settings = model.model_validate({f: view[f] for f in model.model_fields if f in view})
        return Standing(
            settings, any(view["total"].values()), kind == "account" and name in self._in_use
        )


def _given(entry: Entry, current: dict[str, Any]) -> dict[str, Any]:
    """The entry's settings, with its times in its zone."""
    given = {name: value for name, value in entry.fields.items() if name != "id"}
    if entry.kind == "account" and (odd := given.keys() - AccountSettings.model_fields.keys()):
        raise InputError(f"only a campaign has {', '.join(sorted(odd))}")
    if current.get("name") and given.get("name") == read_cell(text_cell(current["name"])):
        del given["name"]  # it only passed through an export, which escapes control characters
    if given.get("start") is None:  # there always is one
        given.pop("start", None)
    zone = (current | given).get("timezone") or "UTC"
    if not (isinstance(zone, str) and is_known_zone(zone)):
        return {"timezone": zone}  # for the settings to refuse
    for name in ("start", "end"):
        if isinstance(given.get(name), datetime):
            given[name] = _in_zone(given[name], ZoneInfo(zone), name)
    return given


def _in_zone(moment: datetime, zone: ZoneInfo, name: str) -> datetime:
    """With the zone's offset at that moment, fixed so that it compares as an instant."""
    local = moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)
    if not moment.tzinfo and local.utcoffset() != local.replace(fold=1).utcoffset():
        raise InputError(f"{name}: clocks in {zone} skip or repeat {moment}; add its offset")
    return datetime.fromisoformat(local.isoformat())
