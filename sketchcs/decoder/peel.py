"""The part of decoding that needs only integers: rows with a single unknown."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.decoder.system import Columns, is_sparse

_CHUNK = 2**15
_WORTH_A_THREAD = 2**18


def peel_all(columns: Columns, y: Array, counts: Array) -> Array:
    """Fill in the `counts` that peeling finds, for each measure of `y`. Returns the places of the others."""
    if columns.matrix.split == 1 or len(columns) < _WORTH_A_THREAD:
        return _peel_in_chunks(columns, y, counts)
    # A column meets only even rows or only odd ones, so the two halves are apart.
    places = np.arange(len(columns.order), dtype=np.uint32)[columns.places(0, len(columns))]
    is_odd = np.concatenate(
        [columns.part(at, at + _CHUNK)[0][0] % 2 == 1 for at in range(0, len(columns), _CHUNK)]
    )
    halves = columns.only(places[is_odd]), columns.only(places[~is_odd])
    del places, is_odd
    with ThreadPoolExecutor(2) as pool:
        return np.sort(np.concatenate(list(pool.map(lambda half: _peel_in_chunks(half, y, counts), halves))))


def _peel_in_chunks(columns: Columns, y: Array, counts: Array) -> Array:
    """Columns are taken a chunk at a time, and those left unknown go on to the next chunk."""
    unknown, matrix = np.empty(0, np.int64), columns.matrix
    residual, first_row, taken = y[:0], 0, 0
    while taken < len(columns):
        size = min(max(_CHUNK, 2 * len(unknown)), len(columns) - taken)
        places = np.concatenate([unknown, _listed(columns.places(taken, size))])
        rows, entries = matrix.columns(columns.words[columns.order[places]])
        taken += size
        if size == len(columns) and is_sparse(matrix, size):
            reached, renumbered = np.unique(rows, return_inverse=True)
            rows, residual = renumbered.astype(np.uint32).reshape(rows.shape), y[reached]
        else:
            done = max(min(int(rows.min()), columns.first_row_from(taken)) - first_row, 0)
            stop = max(int(rows.max()) + 1, first_row + len(residual))
            residual = np.concatenate([residual, y[first_row + len(residual) : stop]])[done:]
            first_row += done
            rows -= np.uint32(first_row)
        found, left = np.zeros((len(places), y.shape[1]), np.int64), np.ones(len(places), bool)
        peel(rows, entries, residual, columns.first_row_from(taken) - first_row, found, left)
        for measure, amounts in enumerate(found.T):
            counts[:, measure][places] = amounts
        unknown = places[left]
    return unknown


def _listed(places: Array | slice) -> Array:
    return np.arange(places.start, places.stop) if isinstance(places, slice) else places


@kernel
def peel(rows: Array, entries: Array, residual: Array, closed: int, counts: Array, unknown: Array) -> None:
    """Solve every row that has one unknown column left, and go on while that frees more.

    Only the first `closed` rows are solved: columns that are not here may reach the others.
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
    while pending or reached < min(closed, len(residual)):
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
