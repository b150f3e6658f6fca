"""The macros in a signed URL's query, and what an exchange puts in them (OpenRTB 2.6, §4.4)."""

import math
import re
from typing import Literal, NamedTuple

from pacing_core.money import MAX_CPM

Purpose = Literal["billing", "loss", "click"]

_PRICES = {"price": "${AUCTION_PRICE}", "min_to_win": "${AUCTION_MIN_TO_WIN}"}
MACROS: dict[Purpose, dict[str, str]] = {  # by the query's parameter
    "billing": _PRICES,
    "loss": _PRICES | {"loss": "${AUCTION_LOSS}"},
    "click": {},
}
# Tags add ;ord=1? to any URL, and markup that nobody unescaped leaves &amp; in it.
SEPARATOR = re.compile("[?&;]")


class NoticeCall(NamedTuple):
    """An exchange's call of a signed URL, with its %-escapes undone."""

    purpose: Purpose
    token: str
    query: str


def query_of(purpose: Purpose, with_min_to_win: bool) -> str:
    """What follows the token. An exchange older than 2.6 leaves the minimum to win unreplaced."""
    macros = MACROS[purpose].items()
    pairs = [f"{name}={macro}" for name, macro in macros if with_min_to_win or name != "min_to_win"]
    return "?" + "&".join(pairs) if pairs else ""


def macros_of(call: NoticeCall) -> dict[str, str]:
    """What the exchange put in the URL's own macros. Whatever it added is left out."""
    macros: dict[str, str] = {}
    own = MACROS[call.purpose]
    for pair in SEPARATOR.split(call.query):
        name, _, value = pair.partition("=")
        if name in own and name not in macros:
            macros[name] = value.strip("+ ")
    return macros


def macro_cpm(text: str | None) -> float | None:
    """None for a macro that is empty, unreplaced, encrypted or otherwise not a price."""
    if not text or text[0] == "$":  # common, and an exception is slow
        return None
    try:
        cpm = float(text)
    except ValueError:
        return None
    return min(cpm, MAX_CPM) if 0 <= cpm < math.inf else None
