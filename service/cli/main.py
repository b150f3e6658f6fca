"""Finds the sub-command, and turns bad input into one plain message."""

import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from pacing_core.errors import InputError
from service.processes import give_way

# Each is a module beside this one, holding a `typer.Typer` called `app`.
COMMANDS = (
    *("serve", "demo", "sample", "plan", "backtest", "nightly", "campaigns"),
    *("export", "reconcile", "horizon"),
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"pacer {version('pacer')}")
        raise typer.Exit


def _pacer(
    _: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Real-time budget pacing for ad servers."""


def build(names: tuple[str, ...]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_pacer)
    for name in names:
        app.add_typer(import_module(f"service.cli.{name}").app)
    return app


def main() -> None:
    # Importing only the command asked for keeps the others' libraries out of memory.
    asked = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    if asked == ("nightly",):
        give_way(os.getpid())  # it may share a machine with the workers
    try:
        build(() if sys.argv[1:] == ["--version"] else asked or COMMANDS)(prog_name="pacer")
    except InputError as error:
        sys.exit(f"pacer: {error}")
