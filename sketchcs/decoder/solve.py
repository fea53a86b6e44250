"""From counters and candidate keys to counts: the cheapest method that verifies, or else an estimate."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.decoder.peel import peel
from sketchcs.decoder.system import System
from sketchcs.linear.counters import Counters

_SCREEN_CHUNK = 2**16


class Solution(NamedTuple):
    """Counts and bounds, each (candidates, measures), for the candidates at positions `which`."""

    which: Array
    counts: Array
    low: Array
    high: Array
    exact: bool


def solve(counters: Counters, words: Array, tags: Array, thorough: bool = True) -> Solution:
    """Decode on the assumption that every key with a count is among the candidates.

    Without `thorough`, only integer methods are tried, and an answer that is not exact means nothing.
    """
    likely = _screen(counters, words)
    if likely is not None:
        quick = solve(counters, words[likely], tags[likely], thorough=False)
        if quick.exact:
            return quick._replace(which=likely[quick.which])
    system = System(counters, words, tags, compact=True)
    measures = range(system.y.shape[1])
    residual = system.y.copy()
    counts = np.zeros((len(words), len(measures)), np.int64)
    unknown = np.ones(len(words), bool)
    peel(system.rows, system.entries, residual, counts, unknown)
    bounds: dict[int, tuple[Array, Array]] = {}
    for measure in measures:
        if system.verifies(measure, counts[:, measure]):
            continue
        if not thorough:
            return Solution(system.order, counts, counts, counts, exact=False)
        # Bytes nearly always come with packets, so verified packet counts say where to look first.
        if measure and not bounds and (unknown & (counts[:, 0] == 0)).any():
            narrowed, left, guess = unknown & (counts[:, 0] != 0), residual.copy(), counts.copy()
            peel(system.rows, system.entries, left, guess, narrowed)
            _propagate(system, measure, left, guess, narrowed)
            if system.verifies(measure, guess[:, measure]):
                counts[:, measure] = guess[:, measure]
                continue
        measure_bounds = _propagate(system, measure, residual, counts, unknown)
        if not system.verifies(measure, counts[:, measure]) and not _peel_near_miss(system, measure, counts):
            bounds[measure] = measure_bounds
    if not bounds:
        active = np.flatnonzero(counts[:, 0] | counts[:, -1])
        counts = counts[active]
        return Solution(system.order[active], counts, counts, counts, exact=True)
    from sketchcs.decoder.intervals import interval

    order, low, high = system.order, counts.copy(), counts.copy()
    del system
    for measure, (offset, noise) in bounds.items():
        low[unknown, measure], high[unknown, measure] = interval(
            counts[unknown, measure], offset, noise, counters.signed
        )
    if not counters.signed:
        counts, low, high = (np.maximum(part, 0, out=part) for part in (counts, low, high))
    return Solution(order, counts, low, high, exact=False)


def _propagate(
    system: System, measure: int, residual: Array, counts: Array, unknown: Array
) -> tuple[Array, Array]:
    """Fill in the unknown counts by EM-BP. Returns the offset and noise of each."""
    from sketchcs.decoder.propagate import propagate

    if not unknown.any():
        return np.zeros(0), np.zeros(0)
    rows, entries = system.rows, system.entries
    if 8 * np.count_nonzero(unknown) < 7 * len(unknown) or len(unknown) < 2**20:
        rows, entries = np.compress(unknown, rows, axis=1), np.compress(unknown, entries, axis=1)
        beliefs = propagate(rows, entries, residual[:, measure], system.stripe_rows, system.counters.signed)
        counts[unknown, measure] = beliefs.counts
        return beliefs.offset, beliefs.noise
    # Too few were peeled to be worth a second copy of a large matrix.
    beliefs = propagate(rows, entries, system.y[:, measure], system.stripe_rows, system.counters.signed)
    np.copyto(counts[:, measure], beliefs.counts, where=unknown)
    return beliefs.offset[unknown], beliefs.noise[unknown]


def _peel_near_miss(system: System, measure: int, counts: Array) -> bool:
    """Finish a near miss: if few rows are left unexplained, peel again among the columns that meet them."""
    residual = system.residual(measure, counts[:, measure])
    off = residual != 0
    if 2 * np.count_nonzero(off) > len(off):
        return False
    suspects = 2 * off[system.rows].sum(axis=0, dtype=np.int32) >= len(system.rows)
    corrections = np.zeros((len(counts), 1), np.int64)
    peel(system.rows, system.entries, residual[:, None].copy(), corrections, suspects)
    corrected = counts[:, measure] + corrections[:, 0]
    if not system.verifies(measure, corrected):
        return False
    counts[:, measure] = corrected
    return True


def _screen(counters: Counters, words: Array) -> Array | None:
    """In a lightly loaded sketch, the candidates with most of their rows non-zero: a guess at the support."""
    matrix, values = counters.matrix, counters.values
    if 2 * len(words) <= matrix.m:
        return None
    busy = (values[:, 0] | values[:, -1]) != 0
    if 3 * np.count_nonzero(busy) > matrix.m:
        return None
    likely = []
    for start in range(0, len(words), _SCREEN_CHUNK):
        rows, _ = matrix.columns(words[start : start + _SCREEN_CHUNK])
        likely.append(start + np.flatnonzero(busy[rows].sum(axis=0, dtype=np.int32) > len(rows) // 2))
    kept = np.concatenate(likely)
    return kept if len(kept) < min(len(words), matrix.m) else None
