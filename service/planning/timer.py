"""Runs the nightly job from inside the service, on one worker of all the replicas at a time."""

import asyncio
import json
import logging
from contextlib import suppress
from pathlib import Path

from service.budgets.store import BudgetStore
from service.errors import ServiceError
from service.logs import log
from service.planning.nightly import Nightly
from service.processes import run_aside

# Several runs fit in the hour before a midnight, so one that fails costs no campaign its plan.
EVERY_S = 900
POLL_S = 60
MOST_WARNINGS = 20  # logged for each run, such as files in the traces folder that were not used


async def run_if_our_turn(store: BudgetStore, traces: Path | None) -> bool:
    async with store.link.session() as redis:
        if not await redis.set(store.link.index_key("nightly:lease"), 1, nx=True, ex=EVERY_S):
            return False
    args = ["nightly", "--due-only", "--json", *(["--traces", str(traces)] if traces else [])]
    try:
        env = {"PACER_REDIS_URL": store.link.url, "PACER_KEY_PREFIX": store.link.key_prefix}
        done = await run_aside("service", *args, timeout_s=EVERY_S, env=env)
        result = json.loads(done.stdout)
    except (OSError, ValueError) as error:
        cause = done.stderr[-2000:] if isinstance(error, ValueError) else repr(error)
        log(logging.ERROR, "nightly job did not finish", cause=cause)
        await Nightly(store).record_run(failed=1)
        return True
    for line in done.stderr.splitlines()[:MOST_WARNINGS]:
        log(logging.WARNING, "nightly job has a warning", detail=line)
    for failure in result["failed"]:
        log(logging.ERROR, "nightly job kept an old plan", **failure)
    if result["planned"]:
        log(logging.INFO, "nightly job made plans", planned=len(result["planned"]))
    return True


async def run_forever(store: BudgetStore, traces: Path | None) -> None:
    while True:
        await asyncio.sleep(POLL_S)
        with suppress(ServiceError):
            await run_if_our_turn(store, traces)
