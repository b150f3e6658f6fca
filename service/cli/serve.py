"""`pacer serve`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from service.config import Config, load_config

app = typer.Typer()


def option(name: str, text: str) -> Any:
    default = Config.model_fields[name].default
    shown = "" if default is None or isinstance(default, bool) else f"; default: {default}"
    return typer.Option(help=f"{text} [PACER_{name.upper()}{shown}]", show_default=False)


RedisUrl = Annotated[
    str | None,
    option(
        "redis_url", "Redis 7+ or Valkey: one server, Cluster or Sentinel. Else an embedded one."
    ),
]
KeyPrefix = Annotated[
    str | None, option("key_prefix", "Starts every Redis key, so that services can share a server.")
]
DataDir = Annotated[Path | None, option("data_dir", "Where the embedded server keeps its data.")]
Traces = Annotated[Path | None, option("traces", "A folder of <campaign id>.csv to plan from.")]


@app.command()
def serve(
    host: Annotated[str | None, option("host", "The address to listen on.")] = None,
    port: Annotated[int | None, option("port", "The port; 0 picks a free one.")] = None,
    workers: Annotated[int | None, option("workers", "Worker processes.")] = None,
    redis_url: RedisUrl = None,
    key_prefix: KeyPrefix = None,
    data_dir: DataDir = None,
    fsync: Annotated[
        str | None, option("fsync", "Embedded server: everysec, or always (before each reply).")
    ] = None,
    wait_replicas: Annotated[
        int | None, option("wait_replicas", "Replicas that must have a win before it is confirmed.")
    ] = None,
    remember_seconds: Annotated[
        int | None, option("remember_seconds", "How long after its hold a win is booked only once.")
    ] = None,
    journal_size: Annotated[
        int | None, option("journal_size", "How many of the latest charges are kept; 0 keeps none.")
    ] = None,
    drain_seconds: Annotated[
        int | None, option("drain_seconds", "How long to go on serving once told to stop.")
    ] = None,
    keep_alive_seconds: Annotated[
        int | None, option("keep_alive_seconds", "How long an idle connection stays open.")
    ] = None,
    nightly: Annotated[
        bool | None, option("nightly", "Run the nightly job; on by default.")
    ] = None,
    traces: Traces = None,
    metrics_campaigns: Annotated[
        int | None, option("metrics_campaigns", "The most campaigns that /metrics names.")
    ] = None,
    public_url: Annotated[
        str | None, option("public_url", "Where exchanges reach pacer, for notice URLs.")
    ] = None,
    min_to_win_macro: Annotated[
        bool | None,
        option("min_to_win_macro", "Put ${AUCTION_MIN_TO_WIN} in notice URLs; on by default."),
    ] = None,
    allow_no_key: Annotated[
        bool | None, option("allow_no_key", "Listen beyond loopback with no API key.")
    ] = None,
) -> None:
    """Run the service.

    Secrets come only from the environment: PACER_API_KEY (may do everything), PACER_BID_KEY (only
    bids and reports), PACER_READ_KEY (only reads), and PACER_SIGNING_KEYS for notice URLs.
    """
    config = load_config(**locals())
    from service import server

    server.serve(config)
