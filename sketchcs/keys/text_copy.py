"""Copying text keys."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel


@kernel
def append_texts(data: Array, starts: Array, ends: Array, target: Array, filled: Array) -> None:
    """Copy each text to its own place in `target`, and move that place on."""
    for row in range(len(starts)):
        start, place = np.uintp(starts[row]), np.uintp(filled[row])
        for offset in range(np.uintp(ends[row] - starts[row])):
            target[place + offset] = data[start + offset]
        filled[row] += ends[row] - starts[row]
