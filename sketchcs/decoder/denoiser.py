"""The posterior of one count given a noisy look at it, read from a table that fills on demand.

A lookup costs the same however rich the prior is. Rows are noise levels, four per doubling of the
variance; columns are the observed value, in eighths of that level's standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import float_bits
from sketchcs.base.jit import kernel, lean_helper
from sketchcs.decoder.gaussian import mixture_posterior

_LEVEL_SHIFT = 50  # keeps a float64's exponent and its two leading mantissa bits
_FIRST_LEVEL = (1023 - 5) * 4  # variance 1/32, at which a small count is already certain
LEVELS = 4 * 134
STEPS_PER_SIGMA = 8
_CENTRE = 16 * STEPS_PER_SIGMA
_WIDTH = 2 * _CENTRE + 1
_UNFILLED = -np.inf
SMALL_COUNTS = 8  # rounding weighs the prior for counts up to this size, and takes it as flat beyond
_ROUNDING_NOISE = 0.15

_LEVEL_MIDDLES = (np.arange(LEVELS, dtype=np.int64) + _FIRST_LEVEL << _LEVEL_SHIFT) + 2 ** (_LEVEL_SHIFT - 1)
STEPS_PER_UNIT = STEPS_PER_SIGMA / np.sqrt(_LEVEL_MIDDLES.view(np.float64))


class Denoiser(NamedTuple):
    table: Array  # (mean, variance) for each cell
    mixture: Array  # rows of log weights, means, variances, and scratch space
    small_log_odds: Array
    lowest_column: float  # 0 holds looks far below zero at the table's edge; -1 lets them be negative


def new_denoiser(mixture: Array, small_log_odds: Array, signed: bool) -> Denoiser:
    table = np.full((LEVELS * _WIDTH, 2), _UNFILLED, np.float32)
    return Denoiser(table, mixture, small_log_odds, -1.0 if signed else 0.0)


@lean_helper
def noise_level(noise: float) -> int:
    """The table row for a variance; negative below the first."""
    return min((float_bits(noise) >> _LEVEL_SHIFT) - _FIRST_LEVEL, LEVELS - 1)


@lean_helper
def denoise(
    denoiser: Denoiser,
    base: Array,
    j: int,
    size: np.uintp,
    look: Array,
    spread: Array,
    cell: Array,
    across: Array,
) -> None:
    """Replace row j of looks and their noise with posterior means and variances (the paper's f_a and f_c).

    Looks and means are relative to `base`. `cell` and `across` are scratch space.
    """
    table = denoiser.table
    for b in range(size):
        level = max(noise_level(spread[j, b]), 0)
        column = max(
            (base[b] + look[j, b]) * STEPS_PER_UNIT[np.uintp(level)] + _CENTRE, denoiser.lowest_column
        )
        inside = (column >= 0.0) & (column < _WIDTH - 1)
        column = column if inside else 0.0
        across[b] = column - np.floor(column)
        cell[b] = level * _WIDTH + np.int64(column) if inside else -1
    for b in range(size):
        if cell[b] >= 0:
            left, right = np.uintp(cell[b]), np.uintp(cell[b] + 1)
            if table[left, 1] + table[right, 1] < 0.0:
                _fill_cells(table, cell[b], denoiser.mixture)
            mean, variance = np.float64(table[left, 0]), np.float64(table[left, 1])
            look[j, b] = mean + across[b] * (table[right, 0] - mean) - base[b]
            spread[j, b] = variance + across[b] * (table[right, 1] - variance)
        elif spread[j, b] < _ROUNDING_NOISE:
            # Outside the table the prior is flat on the scale of the noise, and only rounding is left.
            look[j, b], spread[j, b] = _round_softly(
                base[b], look[j, b], spread[j, b], denoiser.small_log_odds
            )


@kernel
def _fill_cells(table: Array, left: int, mixture: Array) -> None:
    """Compute a cell and its right-hand neighbour."""
    step = 1.0 / STEPS_PER_UNIT[left // _WIDTH]
    for cell in range(left, left + 2):
        if table[cell, 1] < 0.0:
            seen, noise = (cell % _WIDTH - _CENTRE) * step, (step * STEPS_PER_SIGMA) ** 2
            mean, variance = mixture_posterior(seen, noise, mixture[0], mixture[1], mixture[2], mixture[3])
            table[cell, 0] = mean
            table[cell, 1] = min(variance, 1e37)


@lean_helper
def _round_softly(base: float, seen: float, noise: float, small_log_odds: Array) -> tuple[float, float]:
    """Mean and variance over the two integers around base + seen; the mean is relative to base."""
    below = np.floor(seen)
    log_odds = (seen - below - 0.5) / noise
    if -SMALL_COUNTS <= base + below < SMALL_COUNTS:
        log_odds += small_log_odds[np.uintp(base + below + SMALL_COUNTS)]
    if abs(log_odds) > 16.0:
        return below + (log_odds > 0.0), 0.0
    above = 1.0 / (1.0 + math.exp(-log_odds))
    return below + above, above * (1.0 - above)
