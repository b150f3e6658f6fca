"""Tags of settings, so that an edit can insist on the settings that its caller saw."""

from hashlib import blake2b

from service.budgets.snapshot import Snapshot
from service.errors import Changed


def etag(snapshot: Snapshot) -> str:
    """Spend and steps leave it as it is."""
    return f'"{blake2b(snapshot.fields["settings"], digest_size=12).hexdigest()}"'


def check_match(snapshot: Snapshot, if_match: str | None) -> None:
    """A weak tag matches too, since a proxy that compresses replies makes every tag weak."""
    if if_match is None:
        return
    if not snapshot.exists:
        raise Changed(f"If-Match: there is no {snapshot.ref}")
    tags = {tag.strip().removeprefix("W/").strip('"') for tag in if_match.split(",")}
    if tags.isdisjoint({"*", etag(snapshot).strip('"')}):
        raise Changed(f"If-Match: {snapshot.ref} has changed since it was read; read it again")
