"""The window of columns that EM-BP is working on. Only these have messages, which bounds the memory used."""

from math import isqrt

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.decoder.schedule import TILE, wake
from sketchcs.decoder.sweep import Messages, add_messages, first_messages
from sketchcs.decoder.system import Columns

_TILES_PER_STRIPE = 6
_LEAST_TILES = 40
_LEAST_COLUMNS = 2**16
_SMALLEST_TILE, _LARGEST_TILE = 16, 2**18
_LEAST_PATIENCE, _MOST_PATIENCE = 6, 40
_PER_COLUMN = 7  # the fields of Messages before those for rows


class Wavefront:
    """Holds columns from `first_column` and rows from `first_row`, and numbers both from there."""

    def __init__(self, columns: Columns, y: Array, active_share: float) -> None:
        matrix = columns.matrix
        self._columns, self._y, self._active_share = columns, y, active_share
        wanted = max(_TILES_PER_STRIPE * (matrix.m - matrix.stripe_rows) // matrix.stripe_rows, 1)
        tile = max(-(-len(columns) // wanted), _SMALLEST_TILE)
        pieces = -(-tile // _LARGEST_TILE)  # so that a kernel returns soon enough for Ctrl-C
        self._tile = -(-tile // pieces)
        self._most_tiles = max(_LEAST_TILES * pieces, _LEAST_COLUMNS // self._tile)
        # Small systems often stall for a while before they converge, and waiting for them is cheap.
        self.patience = min(max(1200 // isqrt(matrix.m), _LEAST_PATIENCE), _MOST_PATIENCE)
        shape = matrix.degree, min(len(columns), self._most_tiles * self._tile)
        entries = columns.part(0, 1)[1]
        self.state = Messages(
            rows=np.empty(shape, np.uint32),
            entries=np.empty(shape, entries.dtype),
            mean=np.empty(shape, np.float32),
            variance=np.empty(shape, np.float32),
            base=np.empty(shape[1], np.int64),
            seen=np.empty(shape[1], np.float32),
            noise=np.empty(shape[1], np.float32),
            residual=np.empty(0, np.int64),
            sums=np.empty(0),
        )
        self.tiles = np.empty(0, TILE)
        self.first_column = self.first_row = self.size = 0
        self.ready = 0  # the leading tiles whose rows have no entries from columns ahead of the window
        self._retired_sums = np.empty(0)  # the messages of columns that left unsolved

    @property
    def at_end(self) -> bool:
        return self.first_column + self.size == len(self._columns)

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + len(self.state.residual))

    def fill(self) -> None:
        """Take in as many columns as there is room for."""
        while len(self.tiles) < self._most_tiles and not self.at_end:
            self._add_tiles()
        open_row = self._columns.first_row_from(self.first_column + self.size) - self.first_row
        self.ready = int(np.searchsorted(np.maximum.accumulate(self.tiles["last_row"]), open_row))

    def _add_tiles(self) -> None:
        count = min(self._most_tiles - len(self.tiles), max(_LEAST_COLUMNS // self._tile, 1))
        first = self.first_column + self.size
        rows, entries = self._columns.part(first, first + count * self._tile)
        rows -= np.uint32(self.first_row)
        start, stop = self.size, self.size + rows.shape[1]
        tiles = np.empty(-(-rows.shape[1] // self._tile), TILE)
        edges = np.arange(len(tiles)) * self._tile
        tiles["start"], tiles["stop"] = start + edges, np.minimum(start + edges + self._tile, stop)
        tiles["first_row"] = np.minimum.reduceat(rows, edges, axis=1).min(axis=0)
        tiles["last_row"] = np.maximum.reduceat(rows, edges, axis=1).max(axis=0)
        wake(tiles, self.patience)
        more_rows = self._y[self.rows.stop : self.first_row + int(tiles["last_row"].max()) + 1]
        self.state = self.state._replace(residual=np.concatenate([self.state.residual, more_rows]))
        self.state.rows[:, start:stop], self.state.entries[:, start:stop] = rows, entries
        first_messages(self.state, start, stop, self._active_share)
        self.tiles, self.size = np.concatenate([self.tiles, tiles]), stop

    def rebuild_sums(self, background: Array | None) -> None:
        """Recompute the rows' sums, which lose precision as variances fall. Add `background` variance."""
        sums = np.zeros(2 * len(self.state.residual))
        sums[: len(self._retired_sums)] = self._retired_sums
        sums[0::2] += self.state.residual
        if background is not None:
            sums[1::2] += background
        add_messages(self.state, 0, self.size, sums)
        self.state = self.state._replace(sums=sums)

    def solved_tiles(self) -> int:
        """How many tiles, from the first, meet only rows that are explained."""
        unexplained = self.state.residual != 0
        first = int(unexplained.argmax()) if unexplained.any() else len(unexplained)
        return min(int(np.searchsorted(np.maximum.accumulate(self.tiles["last_row"]), first)), self.ready)

    def retire(self, count: int, solved: bool) -> None:
        """Drop the first tiles. Unless they are solved, their last messages stay in their rows."""
        state, columns = self.state, int(self.tiles["stop"][count - 1])
        retired = np.zeros(len(state.sums))
        retired[: len(self._retired_sums)] = self._retired_sums
        if not solved:
            add_messages(state, 0, columns, retired)
        self.tiles, self.first_column = self.tiles[count:], self.first_column + columns
        rows = max(self._columns.first_row_from(self.first_column) - self.first_row, 0)
        rows = min(rows, len(state.residual))
        for array in state[:_PER_COLUMN]:
            for row in np.atleast_2d(array):
                row[: self.size - columns] = row[columns : self.size]
        self.size, self.first_row = self.size - columns, self.first_row + rows
        state.rows[:, : self.size] -= np.uint32(rows)
        for name, shift in (("start", columns), ("stop", columns), ("first_row", rows), ("last_row", rows)):
            self.tiles[name] -= shift
        self.state, self._retired_sums = state._replace(residual=state.residual[rows:]), retired[2 * rows :]
