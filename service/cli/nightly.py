"""`pacer nightly`"""

import asyncio
import json
from typing import Annotated

import typer

from pacing_core.errors import InputError
from pacing_core.traces.options import TraceOptions
from service.cli.serve import DataDir, KeyPrefix, RedisUrl, Traces
from service.cli.trace_options import with_trace_options
from service.config import Config, load_config

app = typer.Typer()


@app.command()
@with_trace_options
def nightly(
    redis_url: RedisUrl = None,
    key_prefix: KeyPrefix = None,
    data_dir: DataDir = None,
    traces: Traces = None,
    due_only: Annotated[
        bool,
        typer.Option(
            "--due-only", help="Plan from a campaign's record only in the hour before its midnight."
        ),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    trace_options: TraceOptions,
) -> None:
    """Refresh every campaign's plan, from its newest trace or its own record.

    Exits non-zero if any campaign failed. That one keeps its old plan.
    """
    from service.store.opening import open_redis

    config = load_config(
        redis_url=redis_url, key_prefix=key_prefix, data_dir=data_dir, traces=traces
    )
    if config.traces and not config.traces.is_dir():
        raise InputError(f"--traces: {config.traces} is not a folder")
    if config.redis_url is None and not config.data_dir.is_dir():
        raise InputError(
            f"there is no {config.data_dir}: pass the service's --data-dir or --redis-url"
        )
    with open_redis(config, may_join=True) as url:
        reports = asyncio.run(_run(url, config, trace_options, due_only, quiet=as_json))
    planned, kept, failed = (len(reports[outcome]) for outcome in ("planned", "kept", "failed"))
    if as_json:
        typer.echo(json.dumps({**reports, "kept": kept}))
    else:
        typer.echo(f"{planned} planned, {kept} kept, {failed} failed")
    raise typer.Exit(1 if failed else 0)


async def _run(
    url: str, config: Config, options: TraceOptions, due_only: bool, quiet: bool
) -> dict[str, list[dict[str, str]]]:
    from service.auctions.change_feed import ChangeFeed
    from service.budgets.store import BudgetStore
    from service.errors import Unavailable
    from service.planning.nightly import Nightly
    from service.store.link import RedisLink
    from service.store.stepper import Stepper

    link = RedisLink(url, config.key_prefix)
    store, feed = BudgetStore(link, Stepper(link)), ChangeFeed(link)
    store.on_commit = feed.publish  # a new plan comes with a step, which workers must hear of
    job = Nightly(store, config.traces, options, due_only)
    reports: dict[str, list[dict[str, str]]] = {"planned": [], "kept": [], "failed": []}
    try:
        async for ref, outcome, detail in job.run():
            reports[outcome].append({"kind": ref.kind, "id": ref.id, "detail": detail})
            if not quiet:
                typer.echo(f"{ref}: {outcome}: {detail}", err=outcome == "failed")
        for name, why in job.unused_traces.items():
            typer.echo(f"{name!r} was not used: {why}", err=quiet)
    except Unavailable as error:
        raise InputError(f"{error} ({error.__cause__ or 'timed out'})") from None
    finally:
        await feed.close()
        await link.close()
    return reports
