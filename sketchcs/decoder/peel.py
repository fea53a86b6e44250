"""The part of decoding that needs only integers: rows with a single unknown, and re-encoding."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel, lean_kernel


@kernel
def peel(rows: Array, entries: Array, residual: Array, counts: Array, unknown: Array) -> None:
    """Solve every row that has one unknown column left, and go on while that frees more.

    Solved columns get their `counts`, are cleared from `unknown`, and are subtracted from `residual`.
    """
    degree, columns = rows.shape
    waiting = np.zeros(len(residual), np.uint32)
    their_xor = np.zeros(len(residual), np.uint32)
    for column in range(columns):
        for j in range(degree):
            if unknown[column] and entries[j, column] != 0:
                waiting[rows[j, column]] += 1
                their_xor[rows[j, column]] ^= column
    # Rows are taken in order, and those freed behind that point first, which keeps the work in cache.
    freed = np.empty(len(residual) + 1, np.uint32)
    reached = pending = 0
    while pending or reached < len(residual):
        if pending:
            pending -= 1
            pivot = np.uintp(freed[pending])
        else:
            pivot = np.uintp(reached)
            reached += 1
        if waiting[pivot] != 1:
            continue
        column = their_xor[pivot]
        unknown[column] = False
        j = 0
        while rows[j, column] != pivot:
            j += 1
        for measure in range(residual.shape[1]):
            counts[column, measure] = residual[pivot, measure] // entries[j, column]
        for j in range(degree):
            row, entry = rows[j, column], entries[j, column]
            if entry != 0:
                for measure in range(residual.shape[1]):
                    residual[row, measure] -= entry * counts[column, measure]
                their_xor[row] ^= column
                waiting[row] -= 1
                freed[pending] = row
                pending += (waiting[row] == 1) & (row < reached)


@lean_kernel
def subtract(rows: Array, entries: Array, counts: Array, residual: Array) -> None:
    """residual -= F counts"""
    for column in range(len(counts)):
        if counts[column] != 0:
            for j in range(len(rows)):
                residual[rows[j, column]] -= entries[j, column] * counts[column]
