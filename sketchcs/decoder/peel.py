"""Peeling: solve any row that has one unknown left, subtract that key, and repeat. It needs only integers."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import prefetch, quotient
from sketchcs.base.jit import kernel
from sketchcs.base.parallel import ordered_map
from sketchcs.decoder.system import Columns, is_sparse
from sketchcs.linear.encode import MOST_ENTRIES, keep_half
from sketchcs.linear.matrix import HashedMatrix

_CHUNK = 2**14
_WORTH_A_THREAD = 2**18
_STRETCH = 1024
_AHEAD = 12
_HALF = np.uint64(32)


class Peeled(NamedTuple):
    unknown: Array  # the places that were not solved
    explains_all: bool  # whether y - F counts is zero in every row


def peel_all(columns: Columns, y: Array, counts: Array) -> Peeled:
    """Fill in the `counts` that peeling finds, for each measure of `y`."""
    if (
        not isinstance(columns.matrix, HashedMatrix)
        or columns.matrix.split == 1
        or len(columns) < _WORTH_A_THREAD
    ):
        return _peel_in_chunks(columns, y, counts, None)
    # In a split matrix a column has only even rows or only odd ones, so the halves are independent.
    even, odd = ordered_map(lambda half: _peel_in_chunks(columns, y[half::2], counts, half), (0, 1))
    unknown = np.sort(np.concatenate([even.unknown, odd.unknown]))
    return Peeled(unknown, even.explains_all and odd.explains_all)


def _peel_in_chunks(columns: Columns, y: Array, counts: Array, half: int | None) -> Peeled:
    """Peel a chunk of columns at a time. Columns that stay unknown are carried into the next chunk.

    With `half`, y has only the even rows or only the odd ones, and the other columns are passed over.
    """
    matrix, shift = columns.matrix, int(half is not None)
    places, words = np.empty(0, np.int64), np.empty(0, np.uint64)
    residual, first_row, taken, explains_all = y[:0], 0, 0, True
    while taken < len(columns):
        size = min(max(_CHUNK, 2 * len(places)) << shift, len(columns) - taken)
        more = _next_columns(columns, taken, size, half)
        places, words = np.concatenate([places, more[0]]), np.concatenate([words, more[1]])
        taken += size
        if not len(places):
            continue
        rows, entries = matrix.columns(words)
        rows >>= shift
        closed = columns.first_row_from(taken) >> shift
        if size == len(columns) and is_sparse(matrix, size):
            reached, renumbered = np.unique(rows, return_inverse=True)
            rows, residual = renumbered.astype(np.uint32).reshape(rows.shape), y[reached]
            explains_all, y = np.count_nonzero(residual) == np.count_nonzero(y), residual
        else:
            done = max(min(int(rows.min()), closed) - first_row, 0)
            stop = max(int(rows.max()) + 1, first_row + len(residual))
            residual = np.concatenate([residual, y[first_row + len(residual) : stop]])
            explains_all, residual = explains_all and not np.count_nonzero(residual[:done]), residual[done:]
            first_row += done
            rows -= np.uint32(first_row)
        found, left = np.zeros((len(places), y.shape[1]), np.int64), np.ones(len(places), bool)
        peel(rows, entries, residual, closed - first_row, found, left)
        _scatter(found, places, counts)
        places, words = places[left], words[left]
    return Peeled(places, explains_all and not (residual.any() or y[first_row + len(residual) :].any()))


def _next_columns(columns: Columns, start: int, size: int, half: int | None) -> tuple[Array, Array]:
    """Their places and their words."""
    at = columns.places(start, size)
    places = np.arange(at.start, at.stop) if isinstance(at, slice) else at.astype(np.int64)
    words = columns.words_at(at)
    if half is not None:
        assert isinstance(columns.matrix, HashedMatrix)
        size = keep_half(columns.matrix.stripe.salt, half, words, places)
    return places[:size], words[:size]


@kernel
def _scatter(found: Array, places: Array, counts: Array) -> None:
    for i in range(len(places)):
        for measure in range(found.shape[1]):
            counts[np.uintp(places[i]), measure] = found[i, measure]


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
        np.empty(columns + 1, np.uint64),
        unknown,
    )
    unrolled = (0,) * degree if degree <= MOST_ENTRIES else None
    solved = _find_pivots(rows, entries, unrolled, min(max(closed, 0), len(residual)), work)
    flat, measures = (residual.reshape(-1), counts.reshape(-1)), (0,) * counts.shape[1]
    _substitute(unrolled, degree, solved, work, flat, measures)


class _Work(NamedTuple):
    edges: Array  # the rows of each column, side by side; a spare last row stands for padding
    entries: Array  # the entries of each column, in the same order
    waiting: Array  # for each row: the number of its unknown columns; in the high 32 bits, their indices' sum
    queue: Array  # rows that had one unknown column left
    solved: Array  # in order: a column in the high 32 bits, and the row that solved it
    unknown: Array


@kernel
def _find_pivots(
    rows: Array, entries: Array, unrolled: tuple[int, ...] | None, closed: int, work: _Work
) -> np.uintp:
    """Find the order in which the columns can be solved, and return how many can.

    The order does not depend on the counters' values, so this pass touches little memory. `unrolled` is a
    tuple as long as the degree: numba knows that length when it compiles, and unrolls the loops.
    """
    edges, own_entries, waiting, queue, solved, unknown = work
    degree, one = np.uintp(len(rows) if unrolled is None else len(unrolled)), np.uintp(1)
    for column in range(np.uintp(rows.shape[1])):
        for j in range(degree):
            entry = own_entries[column * degree + j] = entries[j, column]
            row = edges[column * degree + j] = np.uint32(rows[j, column] if entry else len(waiting) - 1)
            waiting[row] += column << _HALF | one
    found, last_column = np.uintp(0), np.uintp(rows.shape[1] - 1)
    for start in range(0, closed, _STRETCH):  # rows are taken in order, which keeps the work in cache
        reached, queued = min(start + _STRETCH, closed), np.uintp(0)
        for pivot in range(np.uintp(start), np.uintp(reached)):
            queue[queued] = pivot
            queued += np.uintp(np.uint32(waiting[pivot]) == 1)
        while queued:  # each round has two loops, so that neither needs a branch
            first = found
            for place in range(queued):
                state = waiting[queue[place]]
                lone = min(state >> _HALF, last_column)
                is_new = (np.uint32(state) == 1) & unknown[lone]
                solved[found], unknown[lone] = lone << _HALF | queue[place], unknown[lone] ^ is_new
                found += np.uintp(is_new)
            queued = np.uintp(0)
            for step in range(first, found):
                column = solved[step] >> _HALF
                for j in range(degree):
                    row = edges[column * degree + j]
                    waiting[row] = state = waiting[row] - (column << _HALF | one)
                    queue[queued] = row
                    queued += np.uintp((np.uint32(state) == 1) & (row < reached))
    return found


@kernel
def _substitute(
    unrolled: tuple[int, ...] | None,
    given_degree: int,
    found: int,
    work: _Work,
    flat: tuple[Array, Array],
    measures: tuple[int, ...],
) -> None:
    """Compute the counts in the order that `_find_pivots` found, and subtract each from its rows."""
    edges, entries, _, _, solved, _ = work
    residual, counts = flat
    degree, width = np.uintp(given_degree if unrolled is None else len(unrolled)), np.uintp(len(measures))
    for step in range(found):
        upcoming = solved[min(step + _AHEAD, found - 1)] >> _HALF
        prefetch(edges, upcoming * degree)
        prefetch(entries, upcoming * degree)
        prefetch(counts, upcoming * width)
        column, pivot, divisor = solved[step] >> _HALF, np.uint32(solved[step]), 0
        first = column * degree
        for j in range(degree):
            divisor += entries[first + j] * (edges[first + j] == pivot)
        sign = divisor >> 63 | 1
        count = sign * quotient(residual[pivot * width], sign * divisor)
        size = sign * quotient(residual[pivot * width + width - np.uintp(1)], sign * divisor)
        counts[column * width], counts[column * width + width - np.uintp(1)] = count, size
        for j in range(degree):
            at, entry = edges[first + j] * width, entries[first + j]
            if entry:
                residual[at] -= entry * count
                if len(measures) > 1:
                    residual[at + np.uintp(1)] -= entry * size
