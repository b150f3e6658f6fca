"""Sends a file's changes to the service in batches."""

from collections.abc import Iterator
from itertools import groupby

from pacer_client import Client, PacerError
from pacing_core.errors import InputError
from service.campaign_files.changes import Change, first_faults
from service.campaign_files.remote import explain

BATCH_CHANGES = 100  # so that a batch with every daypart of the week is still within 2 MiB


def send(changes: list[Change], client: Client, url: str) -> Iterator[Change]:
    """Yields each change once it is made. No batch follows one in which a change failed."""
    made = 0
    for batch in _batches(changes):
        route = client.account_batch if batch[0].kind == "account" else client.campaign_batch
        items = [{"id": c.id, "put" if c.is_new else "patch": c.fields} for c in batch]
        faults = []
        try:
            for change, result in zip(batch, route(items), strict=True):
                if isinstance(result, PacerError):
                    faults.append(f"{change}: {explain(result, url)}")
                else:
                    made += 1
                    yield change
        except PacerError as error:
            faults.append(explain(error, url))
        if faults:
            raise InputError(
                f"{first_faults(faults)}\nAt least {made} of {len(changes)} changes were made; "
                "applying the file again is safe"
            )


def _batches(changes: list[Change]) -> Iterator[list[Change]]:
    for _, group in groupby(changes, lambda change: change.kind):
        of_kind = list(group)
        for first in range(0, len(of_kind), BATCH_CHANGES):
            yield of_kind[first : first + BATCH_CHANGES]
