"""Path and query parameters that routes share."""

from typing import Annotated

from fastapi import Path, Query

from service.fields import ID_PATTERN

PathId = Annotated[str, Path(pattern=ID_PATTERN)]
After = Annotated[
    str | None, Query(pattern=ID_PATTERN, description="The `next` of the page before.")
]
Limit = Annotated[int, Query(ge=1, le=1000)]
PAGE = 100
