"""Gives a command one flag for each field of `TraceOptions`."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from pacing_core.errors import InputError
from pacing_core.traces.options import TraceOptions


def with_trace_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the command's `trace_options` parameter by flags. Goes below `@app.command()`.

    A flag is left out if the command has a parameter of that name, whose value is then shared.
    """
    own = dict(inspect.signature(command, eval_str=True).parameters)
    del own["trace_options"]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=Annotated[field.annotation, typer.Option(help=field.description)],
        )
        for name, field in TraceOptions.model_fields.items()
        if name not in own
    ]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            options = TraceOptions(**{name: arguments[name] for name in TraceOptions.model_fields})
        except ValidationError as error:
            problem = error.errors()[0]
            flag = str(problem["loc"][0]).replace("_", "-")
            raise InputError(f"--{flag}: {problem['msg'].removeprefix('Value error, ')}") from None
        command(**{name: arguments[name] for name in own}, trace_options=options)

    parameters = [*own.values(), *flags]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
