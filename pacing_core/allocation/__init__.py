"""Online allocation of many resources: one loop, `allocate`, and four kinds of part for it.

The decision comes from `applications`, the dual update from `updates` or `resolving`, the target
from `targets` and the regularizer from `regularizers`. Each module's `__all__` is public.
"""

from pacing_core.allocation import applications, regularizers, resolving, targets, updates
from pacing_core.allocation.hindsight import hindsight_optimum
from pacing_core.allocation.loop import allocate

__all__ = [
    "allocate",
    "applications",
    "hindsight_optimum",
    "regularizers",
    "resolving",
    "targets",
    "updates",
]
