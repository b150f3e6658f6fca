"""Array types. The last axis is the resource; leading axes, if any, are independent trials."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
PerResource: TypeAlias = float | Floats  # one number for all resources, or one for each


def dot(left: Floats, right: PerResource) -> Floats:
    product: Floats = (left * right).sum(axis=-1)
    return product
