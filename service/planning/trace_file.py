"""From a trace file to a stored plan. As a program: PATH FIT OPTIONS ZONE FEES; to stdout."""

import json
import sys
from pathlib import Path
from typing import cast
from zoneinfo import ZoneInfo

from pacing_core.errors import InputError
from pacing_core.fees import NO_FEES, Fees
from pacing_core.pacing.inputs import Fit
from pacing_core.pacing.plan import plan_from_trace
from pacing_core.traces.options import TraceOptions
from service.planning.memory import limit_memory

BAD_TRACE_STATUS = 65


def plan_file(
    path: Path, fit: Fit, options: TraceOptions, timezone: str, fees: Fees = NO_FEES
) -> bytes:
    """`timezone` is the campaign's, and that of times with no offset unless the options say."""
    from pacing_core.traces.reader import read_trace  # polars stays out of the workers

    trace = read_trace(path, options.model_copy(update={"timezone": options.timezone or timezone}))
    return plan_from_trace(fees.added_to(trace), fit, ZoneInfo(timezone)).to_bytes()


def _main(path: str, fit: str, options_json: str, timezone: str, fees_json: str) -> None:
    if sys.platform == "linux":
        # A crafted Parquet or xlsx file can swell inside a library, past the reader's own limits.
        limit_memory()
    options, fees = TraceOptions.model_validate_json(options_json), Fees(*json.loads(fees_json))
    try:
        sys.stdout.buffer.write(plan_file(Path(path), cast(Fit, fit), options, timezone, fees))
    except InputError as error:
        sys.stdout.buffer.write(str(error).replace(path, "the upload").encode(errors="replace"))
        sys.exit(BAD_TRACE_STATUS)


if __name__ == "__main__":
    _main(*sys.argv[1:])
