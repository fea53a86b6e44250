"""EM-BP for integer counts: sweep where the solution moves, learn the prior, stop when nothing improves."""

from math import isqrt
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.decoder.prior import Prior
from sketchcs.decoder.sweep import Messages, add_messages, guess_variances, sweep

_HEAVY_TAILS = 0.15
_TILES_PER_STRIPE = 6
_LARGEST_TILE = 2**20  # columns per kernel call, so that Ctrl-C is heard
_LARGEST_BLOCK = 128
_ROUNDS_PER_REBUILD = 6
_PROGRESS = 0.05  # the fall in uncertainty per column, in bits of variance, that keeps a tile awake
_LEAST_PATIENCE, _MOST_PATIENCE = 6, 40  # visits without progress nearby before a tile rests
_LONGEST_WAIT = 8
_MOST_SWEEPS = 2000
_ONE_SWEEP = 0.999  # sweeps are summed from fractions


class Beliefs(NamedTuple):
    """Integer estimates. The rows alone put each count at counts + offset, with variance `noise`."""

    counts: Array
    offset: Array
    noise: Array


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
        # Small systems wander before they find their way, and waiting for them is cheap.
        self.full_patience = min(max(1200 // isqrt(row_span), _LEAST_PATIENCE), _MOST_PATIENCE)
        self.wake()

    def wake(self) -> None:
        count = len(self.first_row)
        self.least_uncertainty = np.full(count, np.inf)
        self.most_uncertainty = np.zeros(count)
        self.patience = np.full(count, self.full_patience)
        self.wait = np.ones(count, np.int64)
        self.due = np.zeros(count, np.int64)

    def touching(self, first_row: int, last_row: int) -> Array:
        return (self.last_row >= first_row) & (self.first_row <= last_row)

    def record(self, tile: int, uncertainty: float, now: int) -> None:
        """Visit again at once after progress, and ever more rarely without."""
        # The first guess can be far too sure of itself, so progress counts from the peak.
        still_rising = uncertainty > self.most_uncertainty[tile] + 4 * _PROGRESS
        if still_rising or uncertainty < self.least_uncertainty[tile] - _PROGRESS:
            self.most_uncertainty[tile] = max(self.most_uncertainty[tile], uncertainty)
            self.least_uncertainty[tile] = uncertainty
            self.wait[tile] = 1
            self.patience[self.touching(self.first_row[tile], self.last_row[tile])] = self.full_patience
        else:
            self.wait[tile] = min(2 * self.wait[tile], _LONGEST_WAIT)
            self.patience[tile] -= 1
        self.due[tile] = now + self.wait[tile]


def propagate(
    rows: Array,
    entries: Array,
    y: Array,
    stripe_rows: int,
    signed: bool,
    background_load: Array | None = None,
) -> Beliefs:
    """Estimate x from y = F x, for the (K, columns) matrix `rows`, `entries`, sorted along the stripe.

    If keys outside these columns may have added to y, `background_load` is each row's relative share.
    """
    run = _Run(rows, entries, y, stripe_rows, signed, background_load)
    state = run.state
    if run.advance(0.0, _MOST_SWEEPS) or background_load is not None:
        return Beliefs(state.base, state.seen, state.noise)
    # A row's error is often a few rare jumps. Allowing for that sharpens the estimates and frees small
    # systems that are stuck, but breeds false confidence, so the looks and their noise stay Gaussian.
    base, seen, noise = state.base.copy(), state.seen.copy(), state.noise.copy()
    run.advance(_HEAVY_TAILS, 3 * run.tiles.full_patience)
    return Beliefs(state.base, seen + (base - state.base), noise)


class _Run:
    def __init__(
        self,
        rows: Array,
        entries: Array,
        y: Array,
        stripe_rows: int,
        signed: bool,
        background_load: Array | None,
    ) -> None:
        columns = rows.shape[1]
        self.state = Messages(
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
        guess_variances(self.state, active_share)
        self.prior = Prior(float(max(y.max(), -y.min())), active_share, signed)
        self.tiles = _Tiles(rows, stripe_rows)
        self.background = _Background(background_load, y)
        # Columns of one block do not see each other's updates, so they should rarely share a row.
        self.block = max(1, min(_LARGEST_BLOCK, stripe_rows // (4 * len(rows))))
        self.sweeps, self.em_steps = 0.0, 0

    def advance(self, tails: float, most_sweeps: int) -> bool:
        """Sweep until the estimates explain y, which it reports, or until they stop improving."""
        state, tiles, denoiser = self.state, self.tiles, self.prior.denoiser()
        tiles.wake()
        touched = np.ones(len(tiles.due), bool)
        limit, next_em_step, next_rebuild = self.sweeps + most_sweeps, self.sweeps + _ONE_SWEEP, 0.0
        now = 0
        while self.sweeps < limit and (tiles.patience > 0).any():
            if touched.any() and (self.sweeps >= next_rebuild or now % _ROUNDS_PER_REBUILD == 0):
                _rebuild_sums(state, tiles, touched, self.background.variance)
                touched[:], next_rebuild = False, self.sweeps + _ONE_SWEEP
            for tile in np.flatnonzero((tiles.patience > 0) & (tiles.due <= now)).tolist():
                start, stop = int(tiles.edges[tile]), int(tiles.edges[tile + 1])
                tiles.record(
                    tile, sweep(state, denoiser, tails, start, stop, self.block) / (stop - start), now
                )
                touched[tile] = True
                self.sweeps += (stop - start) / len(state.base)
            if _is_zero(state.residual):
                return True
            if self.sweeps >= next_em_step:
                self.prior.learn(state.base, state.seen, state.noise)
                denoiser = self.prior.denoiser()
                if self.background.learn(state.sums):
                    touched[:], next_rebuild = True, 0.0
                self.em_steps += 1
                next_em_step = self.sweeps + _ONE_SWEEP + self.em_steps // 3
            now += 1
        return False


class _Background:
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


def _rebuild_sums(state: Messages, tiles: _Tiles, touched: Array, background_variance: Array) -> None:
    """Recompute the rows that have changed: running sums lose precision as the variances fall."""
    first, last = tiles.first_row[touched].min(), tiles.last_row[touched].max()
    span = slice(first, last + 1)
    feeding = np.flatnonzero(tiles.touching(first, last))
    fresh = np.zeros(state.sums.shape)
    fresh[span, 0], fresh[span, 1] = state.residual[span], background_variance[span]
    add_messages(state, int(tiles.edges[feeding[0]]), int(tiles.edges[feeding[-1] + 1]), fresh)
    state.sums[span] = fresh[span]


def _is_zero(residual: Array) -> bool:
    """A strided look first, since nearly every call finds something."""
    return not residual[::64].any() and not residual.any()
