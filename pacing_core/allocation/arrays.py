"""Array types. The last axis is the resource; leading axes, if any, are independent trials."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pacing_core.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
PerResource: TypeAlias = float | Floats  # one number for all resources, or one for each


def dot(left: Floats, right: PerResource) -> Floats:
    product: Floats = (left * right).sum(axis=-1)
    return product


def one_hot(index: NDArray[np.intp], size: int) -> Floats:
    """An index outside [0, size) gives all zeros."""
    hot: Floats = (np.arange(size) == index[..., None]).astype(np.float64)
    return hot


def checked(name: str, values: ArrayLike, min_axes: int = 1, minimum: float = -np.inf) -> Floats:
    """`values` as an array of finite numbers, or an error that names it."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.ndim < min_axes or array.size == 0:
        raise InputError(f"{name} must not be empty and needs {min_axes} or more axes")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    if array.min() < minimum:
        raise InputError(f"{name} must be at least {minimum:g}")
    return array
