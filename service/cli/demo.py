"""`pacer demo`"""

import os
import signal
import tempfile
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from pacing_core.errors import InputError

app = typer.Typer()


@app.command()
def demo(
    seconds: Annotated[int, typer.Option(min=2, max=86_400, help="The length of a day.")] = 30,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the simulated auctions.")] = 0,
    port: Annotated[
        int | None, typer.Option(min=1, max=65_535, help="The service's port; else a free one.")
    ] = None,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Play day after day, until interrupted.")
    ] = False,
    url: Annotated[
        str | None,
        typer.Option(
            help="Use this running service, with PACER_API_KEY, and replace its demo-* campaigns."
        ),
    ] = None,
) -> None:
    """Pace simulated campaigns through one compressed day, on the real service."""
    import httpx
    from rich.console import Console

    from service.demo.day import play_day
    from service.local import LocalService

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the service is stopped too
    console = Console(highlight=False)
    key = os.environ.get("PACER_API_KEY") if url else None
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if url is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pacer-demo-")))
            args = ["--drain-seconds", "0"]
            url = stack.enter_context(LocalService(folder, args, port=port)).url
        console.print(f"Status page: {url.rstrip('/')}/", markup=False)
        headers = {"authorization": f"Bearer {key}"} if key else {}
        try:
            with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as http:
                for day_seed in count(seed) if keep_running else [seed]:
                    play_day(http, console, seconds, day_seed)
        except httpx.HTTPStatusError as error:
            raise InputError(f"the service refused the demo: {error.response.text}") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise InputError(f"cannot reach the service at {url}: {error}") from None
