"""Array types. Model functions take scalars or arrays that broadcast together."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Values = float | NDArray[Any]


def clip(value: Values, low: Values, high: Values) -> Array:
    """As numpy.clip, whose argument checks cost more than the work on small arrays."""
    clipped: Array = np.minimum(np.maximum(value, low), high)
    return clipped
