"""`pacer campaigns`"""

import json
import os
import re
from contextlib import AbstractContextManager
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from pacer_client import Client
from pacing_core.errors import InputError
from pacing_core.traces.table import printable
from service.campaign_files.entries import DateOrder, DecimalMark, EndDate, FileOptions
from service.campaign_files.export import campaigns_csv, plain_number
from service.campaign_files.lists import LISTS, write_list
from service.campaign_files.remote import connected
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
def list_(
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with every setting.")] = False,
) -> None:
    """List every campaign, with the balances of its current period."""
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    with _connect(url) as client:
        listing = client.list_campaigns()
    campaigns, lost = listing["campaigns"], listing["lost"]
    if as_json:
        typer.echo(json.dumps(listing))
        return
    if as_csv:
        typer.echo(campaigns_csv(campaigns).encode(), nl=False)
        for name in lost:
            _warn(f"{name} is left out: its balances are missing from Redis")
        return
    rows = [["id", "status", *_PERIOD_COLUMNS, "currency", "mu", "name"]]
    for view in campaigns:
        balances = [_rounded(view["period"][column]) for column in _PERIOD_COLUMNS]
        mu, name = f"{view['mu']:.3f}", _text(view["name"] or "")
        rows.append([view["id"], view["status"], *balances, view["currency"], mu, name])
    rows += [[name, "balances lost"] + [""] * (len(rows[0]) - 2) for name in lost]
    _print_columns(rows)


@commands.command()
def show(campaign_id: str, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Show one campaign's settings, status and balances."""
    if not re.fullmatch(ID_PATTERN, campaign_id):
        raise InputError(f"{campaign_id!r} is not a campaign's id")
    with _connect(url) as client:
        view = client.get_campaign(campaign_id)
    if as_json:
        typer.echo(json.dumps(view))
        return
    rows = []
    for name, value in view.items():
        parts = value.items() if isinstance(value, dict) else [("", value)]
        rows += [[f"{name}.{part}".rstrip("."), _text(inner, name)] for part, inner in parts]
    _print_columns(rows)


@commands.command()
def apply(
    file: Annotated[Path, typer.Argument(help="YAML, JSON, CSV or xlsx.")],
    url: Url = DEFAULT_URL,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the changes.")] = False,
    encoding: Annotated[str | None, typer.Option(help="Code page, if not Unicode.")] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option(help="For dates such as 03/04/2026.")
    ] = None,
    decimal_mark: Annotated[
        DecimalMark | None, typer.Option(help="For amounts such as 1,234.")
    ] = None,
    end_date: Annotated[
        EndDate | None,
        typer.Option(help="For an end that is a date with no time."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet, if several hold campaigns.")] = None,
    ignore_unknown_columns: Annotated[
        bool,
        typer.Option("--ignore-unknown-columns", help="Skip and name columns that are no setting."),
    ] = False,
) -> None:
    """Create the file's campaigns and accounts, and change the fields it names on those that exist.

    The whole file is checked first. Nothing is removed, and no spend is reset.
    """
    from service.campaign_files.changes import find_changes
    from service.campaign_files.reader import read_campaigns
    from service.campaign_files.sending import send

    options = FileOptions(
        encoding, date_order, decimal_mark, end_date, sheet, ignore_unknown_columns
    )
    entries = read_campaigns(file, options, _warn)
    with _connect(url) as client:
        changes = find_changes(entries, client, _warn)
        for change in changes if dry_run else send(changes, client, url):
            fields = ", ".join(
                f"{name}={_text(value, name)}" for name, value in change.fields.items()
            )
            typer.echo(f"{'create' if change.is_new else 'change'} {change}: {fields}")
    created = sum(change.is_new for change in changes)
    summary = f"{created} created, {len(changes) - created} changed"
    summary += f", {len(entries) - len(changes)} unchanged"
    typer.echo(f"Dry run, would be: {summary}" if dry_run else summary)


def _connect(url: str) -> AbstractContextManager[Client]:
    return connected(url, os.environ.get("PACER_API_KEY", "").strip())


def _warn(message: str) -> None:
    typer.echo(f"pacer: {message}", err=True)


def _text(value: Any, field: str = "") -> str:
    if field in LISTS and value:
        return write_list(field, value)
    if isinstance(value, Decimal | float):
        return plain_number(value)
    if value is None or isinstance(value, bool | list | dict):
        return json.dumps(value, default=str)
    return printable(str(value))


def _rounded(amount: float) -> str:
    """To cents, or to three digits where that shows more."""
    return plain_number(round(amount, 2) if abs(amount) >= 1 else float(f"{amount:.3g}"))


def _print_columns(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
