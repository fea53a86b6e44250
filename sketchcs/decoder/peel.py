"""Peeling: solve any row that has one unknown left, subtract that key, and repeat. It needs only integers."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.base.parallel import ordered_map
from sketchcs.decoder.system import Columns, is_sparse
from sketchcs.linear.encode import MOST_ENTRIES
from sketchcs.linear.matrix import HashedMatrix

_CHUNK = 2**14
_WORTH_A_THREAD = 2**18
_STRETCH = 256
_HALF = np.uint64(32)


def peel_all(columns: Columns, y: Array, counts: Array) -> Array:
    """Fill in the `counts` that peeling finds, for each measure of `y`. Return the unsolved places."""
    if (
        not isinstance(columns.matrix, HashedMatrix)
        or columns.matrix.split == 1
        or len(columns) < _WORTH_A_THREAD
    ):
        return _peel_in_chunks(columns, y, counts)
    # In a split matrix a column has only even rows or only odd ones, so the halves are independent.
    is_odd = columns.matrix.halves(columns.words[:])

    def peel_half(half: int) -> Array:
        places = _listed(columns.places(0, len(columns)), np.uint32)
        own = columns.only(places.compress(is_odd.take(columns.order.take(places)) == half))
        del places
        return _peel_in_chunks(own, y[half::2], counts, 1)

    left = ordered_map(peel_half, (0, 1))
    return np.sort(np.concatenate(list(left)))


def _peel_in_chunks(columns: Columns, y: Array, counts: Array, shift: int = 0) -> Array:
    """Peel a chunk of columns at a time. Columns that stay unknown are carried into the next chunk.

    Row r of the matrix is y[r >> shift].
    """
    unknown, matrix = np.empty(0, np.int64), columns.matrix
    residual, first_row, taken = y[:0], 0, 0
    while taken < len(columns):
        size = min(max(_CHUNK, 2 * len(unknown)), len(columns) - taken)
        places = np.concatenate([unknown, _listed(columns.places(taken, size))])
        rows, entries = matrix.columns(columns.words[columns.order.take(places)])
        rows >>= shift
        taken += size
        closed = columns.first_row_from(taken) >> shift
        if size == len(columns) and is_sparse(matrix, size):
            reached, renumbered = np.unique(rows, return_inverse=True)
            rows, residual = renumbered.astype(np.uint32).reshape(rows.shape), y[reached]
        else:
            done = max(min(int(rows.min()), closed) - first_row, 0)
            stop = max(int(rows.max()) + 1, first_row + len(residual))
            residual = np.concatenate([residual, y[first_row + len(residual) : stop]])[done:]
            first_row += done
            rows -= np.uint32(first_row)
        found, left = np.zeros((len(places), y.shape[1]), np.int64), np.ones(len(places), bool)
        peel(rows, entries, residual, closed - first_row, found, left)
        _scatter(found, places, counts)
        unknown = places[left]
    return unknown


@kernel
def _scatter(found: Array, places: Array, counts: Array) -> None:
    for i in range(len(places)):
        for measure in range(found.shape[1]):
            counts[np.uintp(places[i]), measure] = found[i, measure]


def _listed(places: Array | slice, dtype: type = np.int64) -> Array:
    return np.arange(places.start, places.stop, dtype=dtype) if isinstance(places, slice) else places


def peel(rows: Array, entries: Array, residual: Array, closed: int, counts: Array, unknown: Array) -> None:
    """Solve every row that has one unknown column left, and repeat until there is no such row.

    Only the first `closed` rows are used, because columns of later chunks may have entries in the others.
    Solved columns get their `counts`, are cleared from `unknown`, and are subtracted from `residual`.
    """
    degree, columns = rows.shape
    work = _Work(
        np.empty(degree * columns, np.uint32),
        np.empty(degree * columns, entries.dtype),
        np.zeros(len(residual) + 1, np.uint64),
        np.empty(len(residual) + 1, np.uint32),
        np.empty(columns, np.uint32),
    )
    unrolled = (0,) * degree if degree <= MOST_ENTRIES else None
    solved = _find_pivots(rows, entries, unrolled, min(max(closed, 0), len(residual)), work)
    _substitute(unrolled, degree, solved, work, (residual.reshape(-1), counts.reshape(-1)), counts.shape[1])
    unknown[work.solved[:solved]] = False


class _Work(NamedTuple):
    edges: Array  # the rows of each column, side by side; a spare last row stands for padding
    entries: Array  # the entries of each column, in the same order
    waiting: Array  # for each row: the number of its unknown columns; in the high 32 bits, their indices' sum
    pivots: Array  # a queue of rows to solve; its used part records which entry solved each column
    solved: Array  # the solved columns, in order


@kernel
def _find_pivots(
    rows: Array, entries: Array, unrolled: tuple[int, ...] | None, closed: int, work: _Work
) -> np.uintp:
    """Find the order in which the columns can be solved, and return how many can.

    The order does not depend on the counters' values, so this pass touches little memory. `unrolled` is a
    tuple as long as the degree: numba knows that length when it compiles, and unrolls the loops.
    """
    edges, own_entries, waiting, pivots, solved = work
    degree, one = np.uintp(len(rows) if unrolled is None else len(unrolled)), np.uintp(1)
    for column in range(np.uintp(rows.shape[1])):
        for j in range(degree):
            entry = own_entries[column * degree + j] = entries[j, column]
            row = edges[column * degree + j] = np.uint32(rows[j, column] if entry else len(waiting) - 1)
            waiting[row] += column << _HALF | one
    head = tail = found = np.uintp(0)
    for start in range(0, closed, _STRETCH):  # rows are taken in order, which keeps the work in cache
        reached = min(start + _STRETCH, closed)
        for pivot in range(np.uintp(start), np.uintp(reached)):
            pivots[tail] = pivot
            tail += np.uintp(np.uint32(waiting[pivot]) == 1)
        while head < tail:
            pivot = pivots[head]
            head += one
            last = waiting[pivot]
            if np.uint32(last) == 1:
                column, place = last >> _HALF, np.uintp(0)
                for j in range(degree):
                    row = edges[column * degree + j]
                    place = np.uintp(j) if row == pivot else place
                    waiting[row] -= last
                    pivots[tail] = row
                    tail += np.uintp((np.uint32(waiting[row]) == 1) & (row < reached))
                pivots[found], solved[found] = place, column
                found += one
    return found


@kernel
def _substitute(
    unrolled: tuple[int, ...] | None,
    given_degree: int,
    found: int,
    work: _Work,
    flat: tuple[Array, Array],
    measures: int,
) -> None:
    """Compute the counts in the order that `_find_pivots` found, and subtract each from its rows."""
    edges, entries, _, pivots, solved = work
    residual, counts = flat
    degree, width = np.uintp(given_degree if unrolled is None else len(unrolled)), np.uintp(measures)
    for step in range(found):
        column = np.uintp(solved[step])
        first = column * degree
        pivot = first + pivots[step]
        for measure in range(width):
            count = residual[edges[pivot] * width + measure] // entries[pivot]
            counts[column * width + measure] = count
            for j in range(degree):
                if entries[first + j]:
                    residual[edges[first + j] * width + measure] -= entries[first + j] * count
