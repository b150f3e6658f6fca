"""`pacer export`"""

import os
import time
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from pacer_client import Client, Unreachable
from pacing_core.errors import InputError
from service.campaign_files.remote import connected, explain
from service.cli.campaigns import DEFAULT_URL
from service.journal import export as exporting
from service.journal.folder import Format, locked
from service.journal.replays import Replays

Url = Annotated[
    str,
    typer.Option(
        envvar="PACER_URL", help="The service. Its key is PACER_API_KEY, or else PACER_READ_KEY."
    ),
]

app = typer.Typer()


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if need be.")],
    url: Url = DEFAULT_URL,
    format: Annotated[
        Format | None, typer.Option(help="By default the folder's own, or else csv.")
    ] = None,
    every: Annotated[
        float | None,
        typer.Option(min=0.1, max=86_400, metavar="SECONDS", help="Keep running, this often."),
    ] = None,
) -> None:
    """Append new charges to files, one for each UTC day on which they were booked.

    It is safe to repeat, to kill and to run twice at once. Exits with 1 if charges were missed.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made a folder: {error.strerror}") from None
    with connect(url) as client:
        run = partial(_export, client, folder, format, Replays())
        while every:
            try:
                run(is_quiet=True)
            except Unreachable as error:
                warn(explain(error, url))
            time.sleep(every)
        has_missed = run()
    raise typer.Exit(int(has_missed))


def connect(url: str) -> AbstractContextManager[Client]:
    key = os.environ.get("PACER_API_KEY") or os.environ.get("PACER_READ_KEY", "")
    return connected(url, key.strip())


def warn(message: str) -> None:
    typer.echo(f"pacer: {message}", err=True)


def _export(
    client: Client, path: Path, format: Format | None, replays: Replays, is_quiet: bool = False
) -> bool:
    with locked(path) as folder:
        follower = exporting.Follower(client, folder, warn, reader="export", replays=replays)
        appended = exporting.export(follower, format)
    if appended or not is_quiet:
        typer.echo(f"{appended:,} charges appended to {path}")
    return bool(follower.missed)
