"""Copying text keys."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import COPIED, copy_vector


@helper
def copy_text(data: Array, start: int, length: int, target: Array, at: int) -> None:
    """Copy a text to the end of those in `target`. It may overwrite some bytes after its own."""
    if start + length + COPIED <= len(data) and at + length + COPIED <= len(target):
        copy_vector(data, start, target, at)
        for offset in range(COPIED, length, COPIED):
            copy_vector(data, start + offset, target, at + offset)
    else:
        for byte in range(np.uintp(length)):
            target[np.uintp(at) + byte] = data[np.uintp(start) + byte]


@kernel
def copy_texts(data: Array, starts: Array, ends: Array, target: Array, edges: Array) -> None:
    """Lay the texts end to end."""
    edges[0] = at = 0
    for row in range(len(starts)):
        copy_text(data, starts[row], ends[row] - starts[row], target, at)
        edges[row + 1] = at = at + ends[row] - starts[row]


@kernel
def append_texts(data: Array, starts: Array, ends: Array, target: Array, filled: Array) -> None:
    """Copy each text to its own place in `target`, and move that place on."""
    for row in range(len(starts)):
        start, place = np.uintp(starts[row]), np.uintp(filled[row])
        for offset in range(np.uintp(ends[row] - starts[row])):
            target[place + offset] = data[start + offset]
        filled[row] += ends[row] - starts[row]
