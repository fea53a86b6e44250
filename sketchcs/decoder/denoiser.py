"""The posterior of one count given a noisy observation of it, read from a table that fills on demand.

A lookup costs the same however rich the prior is. Rows are noise levels, four per doubling of the
variance; columns are the observed value, in eighths of that level's standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import single_bits
from sketchcs.base.jit import helper, kernel
from sketchcs.decoder.gaussian import mixture_posterior

f32, i32 = np.float32, np.int32

_LEVEL_SHIFT = 21  # keeps a float32's exponent and its two leading mantissa bits
_FIRST_LEVEL = (127 - 5) * 4  # variance 1/32, at which a small count is already certain
LEVELS = 4 * 129
STEPS_PER_SIGMA = 8
_CENTRE = 16 * STEPS_PER_SIGMA
# When the noise is below this variance, a count above the prior's point masses is simply rounded. The last
# columns of each row serve that case, and cover the interval from one integer to the next.
_ROUNDING_NOISE, _ROUNDING_FROM, _ROUNDING_STEPS = 0.25, 4.5, 32
_ROUNDING_COLUMN = 2 * _CENTRE
_WIDTH = _ROUNDING_COLUMN + _ROUNDING_STEPS + 1
_CELL = 4  # floats in a cell: a mean and its slope to the next cell, then the same for the variance
_UNFILLED = -1.0

_HALF_LEVEL = 1 << (_LEVEL_SHIFT - 1)
_VARIANCES = ((np.arange(LEVELS, dtype=i32) + _FIRST_LEVEL << _LEVEL_SHIFT) + _HALF_LEVEL).view(f32)
STEPS_PER_UNIT = STEPS_PER_SIGMA / np.sqrt(_VARIANCES.astype(np.float64))


class Denoiser(NamedTuple):
    table: Array  # flat cells
    mixture: Array  # rows of log weights, means, variances, and scratch space
    lowest_column: np.float32  # 0 clamps very negative observations to the table's edge; -1 does not


class Lookups(NamedTuple):
    """Scratch space for one row of a block."""

    cell: Array  # where each observation's cell starts
    across: Array  # how far it lies towards the next cell; negative outside the table
    origin: Array  # what to add to the cell's mean
    fetched: Array  # the cells, copied side by side

    @classmethod
    def room_for(cls, block: int) -> "Lookups":
        across, origin = np.zeros(block, f32), np.zeros(block, f32)
        return cls(np.zeros(block, np.uint32), across, origin, np.zeros(_CELL * block, f32))


def new_denoiser(mixture: Array, signed: bool) -> Denoiser:
    return Denoiser(np.full(LEVELS * _WIDTH * _CELL, _UNFILLED, f32), mixture, f32(-1 if signed else 0))


@helper
def noise_level(noise: np.float32) -> np.int32:
    """The table row for a variance."""
    return i32(min(max(i32((single_bits(noise) >> _LEVEL_SHIFT) - _FIRST_LEVEL), i32(0)), i32(LEVELS - 1)))


@helper
def denoise(denoiser: Denoiser, base: Array, seen: Array, noise: Array, scratch: Lookups) -> None:
    """Replace observations and their noise with posterior means and variances (the paper's f_a and f_c).

    Observations and means are relative to `base`. The first and last loops vectorise.
    """
    table, size = denoiser.table, np.uintp(len(base))
    cell, across, origin, fetched = scratch
    for b in range(size):
        level = noise_level(noise[b])
        sigma = np.sqrt(i32((level + _FIRST_LEVEL << _LEVEL_SHIFT) + _HALF_LEVEL).view(f32))
        value, below = base[b] + seen[b], np.floor(seen[b])
        column = max(value * (f32(STEPS_PER_SIGMA) / sigma) + f32(_CENTRE), denoiser.lowest_column)
        inside = (column >= f32(0)) & (column < f32(_ROUNDING_COLUMN))
        is_large = (value > f32(_ROUNDING_FROM)) | (value * denoiser.lowest_column > f32(_ROUNDING_FROM))
        rounded = (noise[b] < f32(_ROUNDING_NOISE)) & (is_large | ~inside)
        column = column if inside else f32(0)
        column = f32(_ROUNDING_COLUMN) + (seen[b] - below) * f32(_ROUNDING_STEPS) if rounded else column
        cell[b] = (level * _WIDTH + i32(column)) * _CELL
        across[b] = column - np.floor(column) if inside | rounded else f32(-1)
        origin[b] = below if rounded else -base[b]
    for b in range(size):
        at, to = np.uintp(cell[b]), np.uintp(_CELL) * b
        if table[at + np.uintp(2)] < 0:
            _fill_cell(table, np.int64(at), denoiser.mixture)
        parts = table[at], table[at + np.uintp(1)], table[at + np.uintp(2)], table[at + np.uintp(3)]
        fetched[to], fetched[to + np.uintp(1)], fetched[to + np.uintp(2)], fetched[to + np.uintp(3)] = parts
    for b in range(size):
        at = np.uintp(_CELL) * b
        mean = fetched[at] + across[b] * fetched[at + np.uintp(1)] + origin[b]
        variance = fetched[at + np.uintp(2)] + across[b] * fetched[at + np.uintp(3)]
        # Outside the table the prior is flat on the scale of the noise.
        observed, its_noise, inside = seen[b], noise[b], across[b] >= f32(0)
        seen[b], noise[b] = mean if inside else observed, variance if inside else its_noise


@kernel
def _fill_cell(table: Array, at: int, mixture: Array) -> None:
    level, column = divmod(at // _CELL, _WIDTH)
    noise, step = np.float64(_VARIANCES[level]), 1.0 / STEPS_PER_UNIT[level]
    for side in range(2):
        if column < _ROUNDING_COLUMN:
            seen = (column + side - _CENTRE) * step
            mean, variance = mixture_posterior(seen, noise, mixture[0], mixture[1], mixture[2], mixture[3])
        else:
            mean, variance = _round_softly((column + side - _ROUNDING_COLUMN) / _ROUNDING_STEPS, noise)
        table[at + side] = mean - side * table[at]
        table[at + 2 + side] = min(variance, 1e37) - side * table[at + 2]


@helper
def _round_softly(seen: float, noise: float) -> tuple[float, float]:
    """The mean and variance of an integer, all equally likely, that was seen between 0 and 1."""
    total = first = second = 0.0
    for integer in range(-1, 3):
        weight = math.exp(-0.5 * (seen - integer) ** 2 / noise)
        total, first, second = total + weight, first + weight * integer, second + weight * integer**2
    return first / total, max(second / total - (first / total) ** 2, 0.0)
