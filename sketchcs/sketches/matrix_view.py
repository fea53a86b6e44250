"""The read-only view of a StripedSketch's matrix that users see."""

from typing import Any

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import IndexRangeError, SketchError
from sketchcs.base.sizes import MOST_CANDIDATES, whole_number
from sketchcs.linear.matrix import Matrix


class MatrixView:
    """The `m` by `n` integer matrix F, picked by `seed`."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self.m, self.n, self.seed = matrix.m, matrix.n, matrix.seed

    def __repr__(self) -> str:
        return repr(self._matrix)

    @property
    def shape(self) -> tuple[int, int]:
        """(m, n)"""
        return self.m, self.n

    def column(self, index: int) -> tuple[Array, Array]:
        """The rows and the values of one column's non-zero entries. Raises `IndexError` outside range(n)."""
        if not 0 <= whole_number("index", index, -(2**64)) < self.n:
            raise IndexRangeError(
                f"column {index} is outside this matrix, whose columns are 0 to {self.n - 1}"
            )
        rows, entries = self._matrix.columns(np.array([index], np.uint64))
        return rows[entries != 0].astype(np.int64), entries[entries != 0].astype(np.int64)

    def to_scipy(self) -> Any:
        """The whole matrix, as a scipy CSC array of int64. Raises `SketchError` past 2^25 columns."""
        from scipy.sparse import csc_array

        if self.n > MOST_CANDIDATES:
            raise SketchError(f"a matrix of {self.n:,} columns is too large to write out: use column(i)")
        rows, entries = self._matrix.columns(np.arange(self.n, dtype=np.uint64))
        starts = np.arange(0, rows.size + 1, len(rows), dtype=np.int32)
        parts = entries.T.astype(np.int64).ravel(), rows.T.astype(np.int32).ravel(), starts
        written = csc_array(parts, shape=self.shape)
        written.eliminate_zeros()
        return written
