"""Which key may make which request."""

from collections import defaultdict
from hashlib import sha256

from service.config import Config, Role
from service.errors import Forbidden, Unauthorized
from service.http.bodies import Headers

# These show no campaign's data. Signed notice URLs carry their own proof.
OPEN_PATHS = frozenset({"/", "/docs", "/healthz", "/readyz", "/openapi.json"})
OPEN_PREFIXES = ("/static/", "/docs/")

_BID_KEY_PATHS = frozenset(
    f"/v1/{name}{batch}"
    for name in ("bid", "spend", "allocate", "auction", "click", "conversion")
    for batch in ("", "/batch")
)
_MAY_ONLY = {"bid": "bid and report", "read": "read"}


def is_open(path: str) -> bool:
    return path in OPEN_PATHS or path.startswith(OPEN_PREFIXES)


class Access:
    """The service's keys, and what each may do."""

    def __init__(self, config: Config) -> None:
        # By digest, so that the time that a look-up takes says nothing about a key.
        self._roles: dict[bytes, list[Role]] = defaultdict(list)
        for role, keys in config.keys_by_role.items():
            for key in keys:
                self._roles[sha256(key.encode()).digest()].append(role)

    def check(self, method: str, path: str, headers: Headers) -> None:
        if not self._roles:
            # With no key, any web page open on this machine could otherwise book spend.
            if headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
                raise Forbidden("pages of other sites may not call pacer")
            return
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        roles = self._roles.get(sha256(key.strip()).digest())
        if not roles or scheme.lower() != b"bearer":
            raise Unauthorized("send the API key as Authorization: Bearer <key>")
        if not (
            "api" in roles
            or ("bid" in roles and path in _BID_KEY_PATHS)
            or ("read" in roles and method in ("GET", "HEAD"))
        ):
            raise Forbidden(
                f"this key is PACER_{roles[0].upper()}_KEY, which may only {_MAY_ONLY[roles[0]]}; "
                "PACER_API_KEY may do everything"
            )
