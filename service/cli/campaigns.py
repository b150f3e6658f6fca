"""`pacer campaigns`"""

import json
import os
import re
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pacing_core.errors import InputError
from service.campaign_files.remote import Remote
from service.fields import ID_PATTERN

DEFAULT_URL = "http://127.0.0.1:8000"
_PERIOD_COLUMNS = ("budget", "spent", "held", "remaining")

Url = Annotated[
    str,
    typer.Option(envvar="PACER_URL", help="The service. Its key is read from PACER_API_KEY."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, as the API gives it.")]

app = typer.Typer()
commands = typer.Typer(no_args_is_help=True)
app.add_typer(commands, name="campaigns", help="List, show and apply campaigns.")


@commands.command("list")
def list_(url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """List every campaign, with the balances of its current period."""
    with _connect(url) as remote:
        campaigns, lost = remote.all("campaigns")
    if as_json:
        typer.echo(json.dumps({"campaigns": campaigns, "lost": lost}, default=float))
        return
    rows = [["id", "status", *_PERIOD_COLUMNS, "currency", "mu", "name"]]
    for view in campaigns:
        balances = [_text(view["period"][column]) for column in _PERIOD_COLUMNS]
        mu, name = f"{view['mu']:.3f}", _text(view["name"] or "")
        rows.append([view["id"], view["status"], *balances, view["currency"], mu, name])
    rows += [[name, "balances lost"] + [""] * (len(rows[0]) - 2) for name in lost]
    _print_columns(rows)


@commands.command()
def show(campaign_id: str, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Show one campaign's settings, status and balances."""
    if not re.fullmatch(ID_PATTERN, campaign_id):
        raise InputError(f"{campaign_id!r} is not a campaign's id")
    with _connect(url) as remote:
        view = remote.call("GET", f"campaigns/{campaign_id}")
    if as_json:
        typer.echo(json.dumps(view, default=float))
        return
    rows = []
    for name, value in view.items():
        parts = value.items() if isinstance(value, dict) else [("", value)]
        rows += [[f"{name}.{part}".rstrip("."), _text(inner)] for part, inner in parts]
    _print_columns(rows)


@commands.command()
def apply(
    file: Annotated[Path, typer.Argument(help="YAML, JSON or CSV.")],
    url: Url = DEFAULT_URL,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the changes.")] = False,
    encoding: Annotated[str | None, typer.Option(help="Code page, if not Unicode.")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="For dates such as 03/04/2026.")
    ] = None,
    decimal_mark: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="For amounts such as 1,234.")
    ] = None,
) -> None:
    """Create the file's campaigns, and change the fields it names on those that exist.

    The whole file is checked first. No campaign is removed, and no spend is reset.
    """
    from service.campaign_files.changes import find_changes, read_campaigns

    entries = read_campaigns(file, encoding, date_order, decimal_mark)
    with _connect(url) as remote:
        changes = [change for change in find_changes(entries, remote) if change.fields]
        for done, change in enumerate(changes):
            method, verb = ("PUT", "create") if change.is_new else ("PATCH", "change")
            try:
                if not dry_run:
                    remote.call(method, f"campaigns/{change.id}", change.fields)
            except InputError as error:
                raise InputError(
                    f"{change.id}: {error}. {done} of {len(changes)} changes were made; "
                    "applying the file again is safe"
                ) from None
            fields = ", ".join(f"{name}={_text(value)}" for name, value in change.fields.items())
            typer.echo(f"{verb} {change.id}: {fields}")
    created = sum(change.is_new for change in changes)
    summary = f"{created} created, {len(changes) - created} changed"
    summary += f", {len(entries) - len(changes)} unchanged"
    typer.echo(f"Dry run, would be: {summary}" if dry_run else summary)


def _connect(url: str) -> closing[Remote]:
    return closing(Remote(url, os.environ.get("PACER_API_KEY", "").strip()))


def _text(value: Any) -> str:
    """One line with no control characters, so that a name cannot drive the terminal."""
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    if value is None or isinstance(value, bool | list):
        return json.dumps(value)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def _print_columns(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
