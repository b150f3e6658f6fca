"""The maths of pacer. No Redis, HTTP or clock inside: time is an argument."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pacing_core.pacer import Pacer
    from pacing_core.traces.trace import Trace

__all__ = ["Pacer", "Trace"]

_MODULES = {"Pacer": "pacing_core.pacer", "Trace": "pacing_core.traces.trace"}


def __getattr__(name: str) -> object:
    """Imports on first use, so that the package's light modules do not load numpy."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)
