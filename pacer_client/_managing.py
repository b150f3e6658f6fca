"""Campaigns, accounts and traces. Settings and replies have the API's own fields."""

import os
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import quote

import httpx

from ._replies import Unreachable, answer, describe
from ._steps import Outcome, Request, Settings, Steps, as_json, given

PAGE = 500
UPLOAD_TIMEOUT_S = 900  # the service plans from the whole trace before it answers

View = dict[str, Any]


def put_campaign(self: Settings, /, id: str, **settings: Any) -> Steps[View]:
    """Creates the campaign or replaces all its settings. Its spend is kept."""
    return _call(self, "PUT", _path("campaigns", id), settings)


def patch_campaign(self: Settings, /, id: str, **settings: Any) -> Steps[View]:
    """Changes only the settings given. None clears one."""
    return _call(self, "PATCH", _path("campaigns", id), settings)


def get_campaign(self: Settings, id: str) -> Steps[View]:
    """Its settings, status and balances."""
    return _call(self, "GET", _path("campaigns", id))


def list_campaigns(self: Settings) -> Steps[View]:
    """All of them under "campaigns", and under "lost" the ids of those with lost balances."""
    return _every_page(self, "campaigns")


def delete_campaign(self: Settings, id: str) -> Steps[None]:
    """Removes the campaign with all record of its spend."""
    return _delete(self, _path("campaigns", id))


def put_account(self: Settings, /, id: str, **settings: Any) -> Steps[View]:
    """As `put_campaign`."""
    return _call(self, "PUT", _path("accounts", id), settings)


def patch_account(self: Settings, /, id: str, **settings: Any) -> Steps[View]:
    """As `patch_campaign`."""
    return _call(self, "PATCH", _path("accounts", id), settings)


def get_account(self: Settings, id: str) -> Steps[View]:
    """As `get_campaign`."""
    return _call(self, "GET", _path("accounts", id))


def list_accounts(self: Settings) -> Steps[View]:
    """As `list_campaigns`, under "accounts"."""
    return _every_page(self, "accounts")


def delete_account(self: Settings, id: str) -> Steps[None]:
    """As `delete_campaign`."""
    return _delete(self, _path("accounts", id))


def upload_trace(
    self: Settings, /, campaign_id: str, trace: str | os.PathLike[str] | bytes, **options: Any
) -> Steps[View]:
    """Plans from a file, given by path or as its bytes. Takes `fit` and the trace options."""
    content = trace if isinstance(trace, bytes) else Path(trace)
    path = _path("campaigns", campaign_id) + "/trace"
    return _ask(Request("PUT", path, UPLOAD_TIMEOUT_S, content, given(options)), "source")


def _path(collection: str, id: str) -> str:
    if not id.strip(".") or "/" in id:  # it would lead to another route
        raise ValueError(f"{id!r} is not an id")
    return f"/v1/{collection}/{quote(id, safe='')}"


def _call(client: Settings, method: str, path: str, body: View | None = None) -> Steps[View]:
    content = None if body is None else as_json(body)
    return _ask(Request(method, path, client._admin_timeout_s, content), "id")


def _ask(request: Request, expected_field: str) -> Steps[View]:
    outcome = yield request
    if (reply := answer(outcome, expected_field)) is None:
        _raise_unreachable(outcome)
    return reply


def _every_page(client: Settings, collection: str) -> Steps[View]:
    found, lost, after = [], [], None
    while True:
        query = given({"limit": PAGE, "after": after})
        request = Request("GET", f"/v1/{collection}", client._admin_timeout_s, query=query)
        page = yield from _ask(request, collection)
        found += page[collection]
        lost += page["lost"]
        if (after := page["next"]) is None:
            return {collection: found, "lost": lost}


def _delete(client: Settings, path: str) -> Steps[None]:
    outcome = yield Request("DELETE", path, client._admin_timeout_s)
    answer(outcome, "detail")  # raises if refused
    if isinstance(outcome, Exception) or outcome.status_code != httpx.codes.NO_CONTENT:
        _raise_unreachable(outcome)


def _raise_unreachable(outcome: Outcome) -> NoReturn:
    raise Unreachable(describe(outcome)) from (outcome if isinstance(outcome, Exception) else None)
