"""The coupling between groups, shared by the block matrices and their density evolution."""

import math

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError


def block_couplings(L: int, J1: float, J2: float) -> Array:
    """J[p, q]: the size of the entries that join row group p to column group q."""
    if not (math.isfinite(J1) and math.isfinite(J2)):
        raise SketchError(f"J1 and J2 must be finite, not {J1} and {J2}")
    below, diagonal, above = (np.eye(L, k=offset, dtype=np.int64) for offset in (-1, 0, 1))
    return J1 * below + diagonal + J2 * above
