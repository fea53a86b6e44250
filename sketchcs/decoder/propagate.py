"""EM-BP for integer counts: sweep where the solution moves, learn the prior, stop when nothing improves."""

import itertools
from math import isqrt
from typing import NamedTuple

import numpy as np

from sketchcs._jit import Array
from sketchcs.decoder.prior import Prior
from sketchcs.decoder.sweep import Messages, add_messages, guess_variances, sweep

_SPARSE_TAILS = 0.1  # where most counts are zero, a row's error is a few rare jumps, and far from Gaussian
_TILES_PER_STRIPE = 6
_LARGEST_TILE = 2**20  # columns per kernel call, so that Ctrl-C is heard
_LARGEST_BLOCK = 128
_ROUNDS_PER_REBUILD = 6
_PROGRESS = 0.05  # the fall in doubt per column, in bits of variance, that keeps a tile awake
_LEAST_PATIENCE, _MOST_PATIENCE = 6, 40  # visits without progress nearby before a tile rests
_LONGEST_WAIT = 8
_MOST_SWEEPS = 2000


class Beliefs(NamedTuple):
    """Integer estimates. The rows alone put each count at counts + offset, with variance `noise`."""

    counts: Array
    offset: Array
    noise: Array
    sweeps: float


class _Tiles:
    """Runs of neighbouring columns, and when each is next worth a visit.

    The solution travels along the stripe, so at any time most tiles are solved or waiting for it.
    """

    def __init__(self, rows: Array, stripe_rows: int) -> None:
        columns = rows.shape[1]
        row_span = int(rows.max()) - int(rows.min()) + 1
        wanted = max(
            _TILES_PER_STRIPE * (row_span - stripe_rows) // stripe_rows, -(-columns // _LARGEST_TILE)
        )
        count = max(min(wanted, columns // 16), 1)
        self.edges = np.arange(count + 1) * columns // count
        self.first_row = np.minimum.reduceat(rows, self.edges[:-1], axis=1).min(axis=0).astype(np.int64)
        self.last_row = np.maximum.reduceat(rows, self.edges[:-1], axis=1).max(axis=0).astype(np.int64)
        self.least_doubt = np.full(count, np.inf)
        # Small systems wander before they find their way, and waiting for them is cheap.
        self.full_patience = min(max(1200 // isqrt(row_span), _LEAST_PATIENCE), _MOST_PATIENCE)
        self.patience = np.full(count, self.full_patience)
        self.wait = np.ones(count, np.int64)
        self.due = np.zeros(count, np.int64)

    def touching(self, first_row: int, last_row: int) -> Array:
        return (self.last_row >= first_row) & (self.first_row <= last_row)

    def record(self, tile: int, doubt: float, now: int) -> None:
        """Visit again at once after progress, and ever more rarely without."""
        if doubt < self.least_doubt[tile] - _PROGRESS:
            self.least_doubt[tile] = doubt
            self.wait[tile] = 1
            self.patience[self.touching(self.first_row[tile], self.last_row[tile])] = self.full_patience
        else:
            self.wait[tile] = min(2 * self.wait[tile], _LONGEST_WAIT)
            self.patience[tile] -= 1
        self.due[tile] = now + self.wait[tile]


def propagate(
    rows: Array, entries: Array, y: Array, stripe_rows: int, signed: bool, stray_load: Array | None = None
) -> Beliefs:
    """Estimate x from y = F x, for the (K, columns) matrix `rows`, `entries`, sorted along the stripe.

    If keys outside these columns may have added to y, `stray_load` gives each row's relative share of them.
    """
    columns = rows.shape[1]
    state = Messages(
        rows,
        entries,
        mean=np.zeros(rows.shape, np.float32),
        variance=np.empty(rows.shape, np.float32),
        base=np.zeros(columns, np.int64),
        seen=np.zeros(columns, np.float32),
        noise=np.zeros(columns, np.float32),
        residual=y.copy(),
        sums=np.zeros((len(y), 2)),
    )
    active_share = min(0.9, 0.5 * len(y) / columns)
    guess_variances(state, active_share)
    prior = Prior(float(np.abs(y.astype(np.float64)).max()), active_share, signed)
    denoiser = prior.denoiser()
    tiles = _Tiles(rows, stripe_rows)
    # Columns of one block do not see each other's updates, so they should rarely share a row.
    block = max(1, min(_LARGEST_BLOCK, stripe_rows // (4 * len(rows))))
    stray = _Strays(stray_load, y)
    touched = np.ones(len(tiles.due), bool)
    sweeps, next_lesson, lessons, last_rebuild = 0.0, 0.999, 0, -1.0
    for now in itertools.count():
        if touched.any() and (sweeps >= last_rebuild + 0.999 or now % _ROUNDS_PER_REBUILD == 0):
            _rebuild_sums(state, tiles, touched, stray.variance)
            touched[:], last_rebuild = False, sweeps
        tails = _SPARSE_TAILS * prior.weights[0]
        for tile in np.flatnonzero((tiles.patience > 0) & (tiles.due <= now)).tolist():
            start, stop = int(tiles.edges[tile]), int(tiles.edges[tile + 1])
            tiles.record(tile, sweep(state, denoiser, tails, start, stop, block) / (stop - start), now)
            touched[tile] = True
            sweeps += (stop - start) / columns
        if sweeps > _MOST_SWEEPS or not (tiles.patience > 0).any() or _is_zero(state.residual):
            break
        if sweeps >= next_lesson:
            prior.learn(state.base, state.seen, state.noise)
            denoiser = prior.denoiser()
            if stray.learn(state.sums):
                touched[:], last_rebuild = True, -1.0
            lessons += 1
            next_lesson = sweeps + 0.999 + lessons // 3
    return Beliefs(state.base, state.seen, state.noise, sweeps)


class _Strays:
    """The variance that keys outside the candidates add to each row."""

    def __init__(self, load: Array | None, y: Array) -> None:
        self._load = load
        self.variance = np.zeros(len(y))
        if load is not None:
            self.variance = load * (np.sum(y.astype(np.float64) ** 2) / load.sum())

    def learn(self, sums: Array) -> bool:
        """Rescale so that the rows' misses are as large as their variances predict."""
        if self._load is None:
            return False
        total = np.maximum(sums[:, 1], self.variance) + 1e-3
        share = self.variance / total
        self.variance = self.variance * (np.sum(share * sums[:, 0] ** 2 / total) / (share.sum() + 1e-300))
        return True


def _rebuild_sums(state: Messages, tiles: _Tiles, touched: Array, stray_variance: Array) -> None:
    """Recompute the rows that have changed: running sums lose precision as the variances fall."""
    first, last = tiles.first_row[touched].min(), tiles.last_row[touched].max()
    span = slice(first, last + 1)
    feeding = np.flatnonzero(tiles.touching(first, last))
    fresh = np.zeros(state.sums.shape)
    fresh[span, 0], fresh[span, 1] = state.residual[span], stray_variance[span]
    add_messages(state, int(tiles.edges[feeding[0]]), int(tiles.edges[feeding[-1] + 1]), fresh)
    state.sums[span] = fresh[span]


def _is_zero(residual: Array) -> bool:
    """A strided look first, since nearly every call finds something."""
    return not residual[::64].any() and not residual.any()
