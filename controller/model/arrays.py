"""Array types. Model functions take scalars or arrays that broadcast together."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Values = float | NDArray[Any]


def positive(value: Values) -> Values:
    """max(value, 0). One float takes a tenth of NumPy's time, and the books reckon in those every cycle."""
    return max(value, 0.0) if isinstance(value, float) else np.maximum(value, 0.0)


def clip(value: Values, low: Values, high: Values) -> Array:
    """As numpy.clip, whose argument checks cost more than the work on small arrays."""
    clipped: Array = np.minimum(np.maximum(value, low), high)
    return clipped
