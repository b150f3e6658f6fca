"""Campaigns, accounts and traces. Settings and replies have the API's own fields."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import quote

import httpx

from ._replies import PacerError, Unreachable, View, answer, batch_answer, describe, item_refusal
from ._steps import Outcome, Request, Settings, Steps, as_json, given

PAGE = 500
UPLOAD_TIMEOUT_S = 900  # the service plans from the whole trace before it answers

Fields = Mapping[str, Any]


def put_campaign(
    self: Settings, /, id: str, *, if_match: str | None = None, **settings: Any
) -> Steps[View]:
    """Creates the campaign or replaces all its settings. Its spend is kept.

    With the `etag` of an earlier reply as `if_match`, it is Refused with 412 if they have changed.
    """
    return call(self, "PUT", path_of("campaigns", id), "id", settings, if_match=if_match)


def patch_campaign(
    self: Settings, /, id: str, *, if_match: str | None = None, **settings: Any
) -> Steps[View]:
    """Changes only the settings given. None clears one."""
    return call(self, "PATCH", path_of("campaigns", id), "id", settings, if_match=if_match)


def campaign_batch(self: Settings, edits: Iterable[Fields]) -> Steps[list[str | PacerError]]:
    """Each item has an "id", and settings under "put" or "patch". Returns its id or its error."""
    return _batch(self, "campaigns", list(edits))


def get_campaign(self: Settings, id: str) -> Steps[View]:
    """Its settings, status and balances."""
    return call(self, "GET", path_of("campaigns", id), "id")


def list_campaigns(self: Settings, *, account: str | None = None) -> Steps[View]:
    """All of them under "campaigns", and under "lost" the ids of those with lost balances."""
    return every_page(self, "/v1/campaigns", "campaigns", {"account": account})


def delete_campaign(self: Settings, id: str) -> Steps[None]:
    """Removes the campaign with its sums of spend. Its charges stay in the journal."""
    return _delete(self, path_of("campaigns", id))


def put_account(
    self: Settings, /, id: str, *, if_match: str | None = None, **settings: Any
) -> Steps[View]:
    """As `put_campaign`."""
    return call(self, "PUT", path_of("accounts", id), "id", settings, if_match=if_match)


def patch_account(
    self: Settings, /, id: str, *, if_match: str | None = None, **settings: Any
) -> Steps[View]:
    """As `patch_campaign`."""
    return call(self, "PATCH", path_of("accounts", id), "id", settings, if_match=if_match)


def account_batch(self: Settings, edits: Iterable[Fields]) -> Steps[list[str | PacerError]]:
    """As `campaign_batch`."""
    return _batch(self, "accounts", list(edits))


def get_account(self: Settings, id: str) -> Steps[View]:
    """As `get_campaign`."""
    return call(self, "GET", path_of("accounts", id), "id")


def list_accounts(self: Settings) -> Steps[View]:
    """As `list_campaigns`, under "accounts"."""
    return every_page(self, "/v1/accounts", "accounts", {})


def delete_account(self: Settings, id: str) -> Steps[None]:
    """As `delete_campaign`."""
    return _delete(self, path_of("accounts", id))


def upload_trace(
    self: Settings, /, campaign_id: str, trace: str | os.PathLike[str] | bytes, **options: Any
) -> Steps[View]:
    """Plans from a file, given by path or as its bytes. Takes `fit` and the trace options."""
    content = trace if isinstance(trace, bytes) else Path(trace)
    path = path_of("campaigns", campaign_id, "trace")
    return _ask(Request("PUT", path, UPLOAD_TIMEOUT_S, content, given(options)), "source")


def path_of(*parts: str) -> str:
    for part in parts:
        if not part.strip(".") or "/" in part:  # it would lead to another route
            raise ValueError(f"{part!r} is not an id")
    return "/v1/" + "/".join(quote(part, safe="") for part in parts)


def call(
    self: Settings,
    method: str,
    path: str,
    expected_field: str,
    body: Fields | None = None,
    query: Fields | None = None,
    if_match: str | None = None,
) -> Steps[View]:
    content, headers = None if body is None else as_json(body), given({"if-match": if_match})
    request = Request(method, path, self._admin_timeout_s, content, given(query or {}), headers)
    return _ask(request, expected_field)


def every_page(client: Settings, path: str, field: str, query: Fields) -> Steps[View]:
    found, lost, after = [], [], None
    while True:
        page_query = {**query, "limit": PAGE, "after": after}
        page = yield from call(client, "GET", path, field, query=page_query)
        found += page[field]
        lost += page["lost"]
        if (after := page["next"]) is None:
            return View({field: found, "lost": lost})


def _ask(request: Request, expected_field: str) -> Steps[View]:
    outcome = yield request
    if (reply := answer(outcome, expected_field)) is None or isinstance(outcome, Exception):
        _raise_unreachable(outcome)
    view = View(reply)
    view.etag = outcome.headers.get("etag")
    return view


def _batch(client: Settings, collection: str, edits: list[Fields]) -> Steps[list[str | PacerError]]:
    path, results = f"/v1/{collection}/batch", []
    for first in range(0, len(edits), PAGE):
        some = [*map(dict, edits[first : first + PAGE])]
        outcome = yield Request("POST", path, client._admin_timeout_s, as_json(some))
        if (replies := batch_answer(outcome, "id", len(some))) is None:
            _raise_unreachable(outcome)
        results += [_batch_result(reply) for reply in replies]
    return results


def _batch_result(reply: dict[str, Any]) -> str | PacerError:
    if error := reply.get("error"):
        return item_refusal(reply) or Unreachable(json.dumps(error))
    return str(reply["id"])


def _delete(client: Settings, path: str) -> Steps[None]:
    outcome = yield Request("DELETE", path, client._admin_timeout_s)
    answer(outcome, "detail")  # raises if refused
    if isinstance(outcome, Exception) or outcome.status_code != httpx.codes.NO_CONTENT:
        _raise_unreachable(outcome)


def _raise_unreachable(outcome: Outcome) -> NoReturn:
    raise Unreachable(describe(outcome)) from (outcome if isinstance(outcome, Exception) else None)
