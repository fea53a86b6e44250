"""EM-BP for integer counts. It sweeps a window that moves along the stripe, and learns the prior."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.observer import observer
from sketchcs.decoder.prior import CountPrior
from sketchcs.decoder.schedule import sweep_due, wake
from sketchcs.decoder.sweep import ROW_VARIANCE_FLOOR, Block
from sketchcs.decoder.system import Columns
from sketchcs.decoder.wavefront import Wavefront

_HEAVY_TAILS = 0.15
_LARGEST_BLOCK = 256
_MOST_SWEEPS = 2000  # at one position of the window
_PRECISE_FALL = 1e11  # a running sum that has fallen by more than this may be mostly rounding error
_FRONT_TILES, _FRONT_PATIENCE = 10, 25
_PRIOR_MOVED = 0.03  # the denoiser is rebuilt once the prior moves by this share of the active keys
_EM_SAMPLE = 2**18


class Beliefs(NamedTuple):
    """The rows alone put each count at its estimate + `offset`, with variance `noise`."""

    offset: Array
    noise: Array
    row_sums: Array  # (rows, 2): what the estimates leave of each row, and the variance of that


def solve_exactly(columns: Columns, y: Array, signed: bool, counts: Array) -> None:
    """Solve y = F x, and add x to `counts`. If EM-BP stalls it stops, and `counts` is meaningless."""
    _Run(columns, y, signed, counts, None).finish(estimate=False)


def estimate(
    columns: Columns, y: Array, signed: bool, counts: Array, load: Array | None = None
) -> Beliefs | None:
    """Add an estimate of x to `counts`, and return its beliefs. These may be None if x explains y exactly.

    If keys outside these columns may have added to y, `load` is each row's relative share of them.
    """
    return _Run(columns, y, signed, counts, load).finish(estimate=True)


class _Run:
    def __init__(self, columns: Columns, y: Array, signed: bool, counts: Array, load: Array | None) -> None:
        self._columns, self._counts, self._y = columns, counts, y
        active_share = min(0.9, 0.5 * len(y) / len(columns))
        self._window = Wavefront(columns, y, active_share)
        self._prior = CountPrior(float(max(y.max(), -y.min())), active_share, signed)
        self._denoiser, self._tabulated = self._prior.denoiser(), self._prior.weights
        self._load = load
        self._background = 0.0 if load is None else float(np.sum(y.astype(np.float64) ** 2) / load.sum())
        # Columns of one block do not see each other's updates, so they should rarely share a row.
        degree, stripe_rows = columns.matrix.degree, columns.matrix.stripe_rows
        self._block = Block.room_for(degree, max(1, min(_LARGEST_BLOCK, stripe_rows // (4 * degree))))
        self._sweeps, self._em_steps, self._next_em_step = 0.0, 0, 0.999
        self._beliefs: Beliefs | None = None

    def finish(self, estimate: bool) -> Beliefs | None:
        window = self._window
        while window.size or not window.at_end:
            window.fill()
            observer().progress("decoding", window.first_column, len(self._columns))
            solved = self._advance(window.ready, 0.0, _MOST_SWEEPS, window.patience) or self._persist()
            if not solved:
                leaving = len(window.tiles) if window.at_end else max(window.ready // 2, 1)
                solved = self._polish(leaving, estimate)
                if not solved and not estimate:
                    break
            if estimate and solved and window.size == len(self._columns):
                # In a small system a wrong vector may explain y too, so keep the beliefs for intervals.
                self._record(window.state.seen, window.state.noise, window.state.sums.reshape(-1, 2))
            self._retire(solved or leaving, bool(solved))
        return self._beliefs

    def _persist(self) -> int:
        """Give the first unsolved tiles more sweeps, since the wave moves slowly near the threshold."""
        window = self._window
        if self._beliefs is not None or self._load is not None:
            return 0
        front = window.solved_tiles()
        wake(window.tiles[front : front + _FRONT_TILES], _FRONT_PATIENCE)
        return self._advance(window.ready, 0.0, _MOST_SWEEPS, _FRONT_PATIENCE)

    def _polish(self, leaving: int, estimate: bool) -> int:
        """Sweep a few more times under a heavy-tailed model of the rows' errors. Return the tiles solved.

        This sharpens the estimates and frees small systems that are stuck. It also understates the variances,
        so the recorded beliefs are those from before these sweeps.
        """
        window, state = self._window, self._window.state
        kept = slice(int(window.tiles["stop"][leaving - 1]))
        base, seen, noise = state.base[kept].copy(), state.seen[kept].copy(), state.noise[kept].copy()
        row_sums, solved = state.sums.reshape(-1, 2).copy(), 0
        if self._load is None:
            # Once estimates have left the window it cannot be solved, and only the leaving tiles matter.
            polished = window.ready if self._beliefs is None else leaving
            wake(window.tiles[:polished], window.patience)
            solved = self._advance(polished, _HEAVY_TAILS, 3 * window.patience, window.patience)
        if estimate and not solved:
            self._record(seen + (base - state.base[kept]), noise, row_sums)
        return solved

    def _record(self, offset: Array, noise: Array, row_sums: Array) -> None:
        """Keep the beliefs of the window's first columns."""
        if self._beliefs is None:
            offsets, noises = np.zeros((2, len(self._columns)), np.float32)
            self._beliefs = Beliefs(offsets, noises, np.zeros((len(self._y), 2)))
        at = slice(self._window.first_column, self._window.first_column + len(offset))
        self._beliefs.offset[at], self._beliefs.noise[at] = offset, noise
        self._beliefs.row_sums[self._window.rows] = row_sums

    def _retire(self, tiles: int, solved: bool) -> None:
        window = self._window
        size = int(window.tiles["stop"][tiles - 1])
        self._counts[self._columns.places(window.first_column, size)] += window.state.base[:size]
        window.retire(tiles, solved)
        wake(window.tiles[: 0 if solved else window.ready - tiles], window.patience)

    def _advance(self, count: int, tails: float, most_sweeps: int, patience: int) -> int:
        """Sweep the first `count` tiles. Return how many are solved once that is enough, or 0 on a stall."""
        window = self._window
        tiles, enough = window.tiles[:count], count if window.at_end else max(window.ready // 3, 1)
        limit, size = self._sweeps + most_sweeps, int(window.tiles["stop"][count - 1])
        peaks = self._rebuild_sums()
        while self._sweeps < limit and (tiles["patience"] > 0).any():
            swept = sweep_due(window.state, self._denoiser, self._block, tiles, tails, patience)
            if not swept:
                continue
            self._sweeps += swept / size
            if self._beliefs is None and (solved := window.solved_tiles()) >= enough:
                return solved
            if self._sweeps >= self._next_em_step:
                self._learn(size)
                if self._load is not None:
                    peaks = self._rebuild_sums()
            variances = np.maximum(window.state.sums[1::2], ROW_VARIANCE_FLOOR)
            if (np.maximum(peaks, variances, out=peaks) > _PRECISE_FALL * variances).any():
                peaks = self._rebuild_sums()
        return 0

    def _rebuild_sums(self) -> Array:
        """Recompute the rows' sums from the messages, and return the rows' variances."""
        window = self._window
        window.rebuild_sums(None if self._load is None else self._background * self._load[window.rows])
        return window.state.sums[1::2].copy()

    def _learn(self, size: int) -> None:
        """Take one EM step, and schedule the next. Steps become rarer as the prior settles."""
        state, sample = self._window.state, slice(0, size, -(-size // _EM_SAMPLE))
        observations = (np.ascontiguousarray(part[sample]) for part in (state.base, state.seen, state.noise))
        self._prior.learn(*observations)
        if np.abs(self._prior.weights - self._tabulated).sum() > _PRIOR_MOVED * (1 - self._tabulated[0]):
            self._denoiser, self._tabulated = self._prior.denoiser(), self._prior.weights
        if self._load is not None:
            # Rescale the background so that the rows' misses are as large as their variances predict.
            closed = int(self._window.tiles["last_row"][self._window.ready - 1]) + 1
            misses, variances = state.sums[: 2 * closed].reshape(-1, 2).T
            background = self._background * self._load[self._window.rows][:closed]
            total = np.maximum(variances, background) + 1e-3
            share = background / total
            self._background *= np.sum(share * misses**2 / total) / (share.sum() + 1e-300)
        self._em_steps += 1
        self._next_em_step = self._sweeps + 0.999 + max(self._em_steps // 3, self._sweeps // 8)
