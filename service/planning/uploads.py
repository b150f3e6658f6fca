"""Plans from an uploaded trace. The file goes to disk and is read by another process."""

import asyncio
import json
import signal
import tempfile
import time
from collections.abc import AsyncIterable
from pathlib import Path

from pacing_core.pacing.inputs import Fit
from pacing_core.repricing import repriced
from pacing_core.traces.options import MAX_TRACE_BYTES, TraceOptions
from service.budgets.advance import Edit
from service.budgets.snapshot import Snapshot
from service.budgets.store import BudgetStore
from service.errors import Invalid, TooLarge, Unavailable
from service.ledger.keys import BudgetRef
from service.logs import log_fault
from service.planning import trace_file
from service.planning.plan_fields import trace_plan_fields
from service.processes import run_aside

PLANNING_AT_ONCE = 2  # per worker; the largest trace takes gigabytes
MOST_UPLOADS = 32  # per worker, arriving or waiting
TIMEOUT_S = 900
# Per worker. Reading a body at the speed of loopback would take the whole loop from the bids.
MOST_BYTES_PER_S = 20_000_000


class Uploads:
    """One worker's uploads, limited in number and in speed."""

    def __init__(self, store: BudgetStore) -> None:
        self._store = store
        self._turns = asyncio.Semaphore(PLANNING_AT_ONCE)
        self._under_way = 0
        self._rested_at_s = 0.0

    async def plan(
        self, ref: BudgetRef, body: AsyncIterable[bytes], fit: Fit, options: TraceOptions
    ) -> None:
        settings = (await self._store.read(ref)).settings
        if self._under_way >= MOST_UPLOADS:
            raise Unavailable(f"{MOST_UPLOADS} uploads are under way; try again shortly")
        self._under_way += 1
        try:
            with tempfile.TemporaryDirectory(prefix="pacer-upload-") as folder:
                path = Path(folder, "trace")
                async with asyncio.timeout(TIMEOUT_S):
                    await self._save(body, path)
                costs = json.dumps(settings.fees)
                args = str(path), fit, options.model_dump_json(), settings.timezone, costs
                async with self._turns:
                    done = await run_aside(trace_file.__name__, *args, timeout_s=TIMEOUT_S)
                await asyncio.to_thread(path.unlink)
        except OSError as error:  # a time-out is one too
            cause = error.strerror or f"it took over {TIMEOUT_S} s"
            raise Unavailable(f"the trace could not be stored and read: {cause}") from error
        finally:
            self._under_way -= 1
        if done.status == trace_file.BAD_TRACE_STATUS:
            raise Invalid.field("trace", done.stdout.decode())
        if done.status == -signal.SIGABRT or done.stderr.endswith("MemoryError"):
            raise TooLarge(
                "reading the trace takes more memory than one upload may use: send a sample of it"
            )
        if done.status:
            log_fault("planning a trace failed", status=done.status, stderr=done.stderr[-2000:])
            raise Unavailable("the trace could not be planned; the service's log says why")

        def install(read: Snapshot) -> Edit:
            plan = repriced(done.stdout, settings.fees, read.settings.fees)  # if edited meanwhile
            return Edit(fields=trace_plan_fields(plan, "upload", read.now_s, read.now_s))

        await self._store.update(ref, install)

    async def _save(self, body: AsyncIterable[bytes], path: Path) -> None:
        size = 0
        with path.open("wb") as file:
            async for chunk in body:
                size += len(chunk)
                if size > MAX_TRACE_BYTES:
                    raise TooLarge(f"a trace may have at most {MAX_TRACE_BYTES:,} bytes")
                rest_s = len(chunk) / MOST_BYTES_PER_S
                self._rested_at_s = max(self._rested_at_s, time.monotonic()) + rest_s
                await asyncio.to_thread(file.write, chunk)
                await asyncio.sleep(self._rested_at_s - time.monotonic())
