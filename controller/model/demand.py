"""The demand charge."""

import numpy as np

from controller.config.site import Site
from controller.model.arrays import Array, Mask


def counted_slots(site: Site, edges_s: Array) -> Mask:
    """The slots in any part of which import counts towards the peak."""
    return np.ones(len(edges_s) - 1, dtype=bool)
