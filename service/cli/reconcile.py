"""`pacer reconcile`"""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from pacer_client import Client
from pacing_core.errors import InputError
from service.campaign_files.remote import explain
from service.cli.campaigns import DEFAULT_URL
from service.cli.export import Url, connect
from service.journal import mending
from service.journal import reconcile as reconciling
from service.journal.export import Follower
from service.journal.folder import locked

_DATE = ["%Y-%m-%d"]

app = typer.Typer()


@app.command()
def reconcile(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of `pacer export`.")],
    url: Url = DEFAULT_URL,
    first: Annotated[
        dt.datetime | None, typer.Option("--from", formats=_DATE, help="The first local day.")
    ] = None,
    last: Annotated[
        dt.datetime | None, typer.Option("--to", formats=_DATE, help="The last local day.")
    ] = None,
    apply: Annotated[bool, typer.Option("--apply", help="Book what the ledger lacks.")] = False,
) -> None:
    """Compare exported charges with the ledger, by campaign and day.

    Exits with 1 if they differ. With --apply, only if booking and exporting cannot mend that.
    """
    if first and last and last < first:
        raise InputError("--to should not be before --from")
    if not path.is_dir():
        raise InputError(f"{path} is not a folder")
    with connect(url) as client:
        with locked(path, may_be_read_only=True) as folder:
            if not (folder.files() or folder.state.next):
                raise InputError(f"{path} has no files such as charges-2030-03-04.csv")
            follower = Follower(client, folder, warn=lambda _: None)
            if apply:
                mending.remind(follower)
            found = reconciling.compare(follower, first and first.date(), last and last.date())
        for difference in found.differences:
            typer.echo(difference)
        for gap in folder.state.gaps:
            typer.echo(f"The files lack the charges booked {gap}")
        if partial := sorted({str(d.date) for d in found.differences if d.is_partial}):
            typer.echo(f"The files cover these days only in part: {', '.join(partial)}")
        if found.charges_of_deleted:
            typer.echo(f"{found.charges_of_deleted:,} charges of deleted campaigns are left out")
        typer.echo(f"{len(found.differences):,} of {found.days_compared:,} campaign days differ")
        left = _apply(client, url, found.differences) if apply else len(found.differences)
    raise typer.Exit(1 if left else 0)


def _apply(client: Client, url: str, differences: list[reconciling.Difference]) -> int:
    """Returns how many days it could not mend."""
    booked = left = 0
    for mended in mending.mend_all(client, differences):
        if mended.refusal:
            typer.echo(f"{mended.campaign_id}: {explain(mended.refusal, url)}")
        booked, left = booked + mended.entries_booked, left + mended.days_left
    typer.echo(f"{booked:,} entries booked; {left:,} campaign days could not be mended")
    return left
