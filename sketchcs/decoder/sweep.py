"""One pass of belief propagation over a run of columns.

Each count is an integer `base` plus a small real correction. Messages (the paper's a and v) describe
only the correction, and the bases are subtracted from y in integers, so floats never hold a large count.
Columns go through in blocks, one stage at a time, which lets the arithmetic stages vectorise. They work in
float32. Only the rows' sums are float64, because large variances must cancel in them.
"""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.decoder.denoiser import Denoiser, Lookups, denoise, noise_level
from sketchcs.decoder.gaussian import row_evidence

f32, f64 = np.float32, np.float64

# A row whose other keys are nearly settled is still off by one far more often than a Gaussian allows.
ROW_VARIANCE_FLOOR = 0.05
DAMPING = 0.05  # the share of an old message that is kept
SURPRISE = 0.25  # this share of a mean's squared move is added to its variance; BP diverges without it
LARGEST_VARIANCE = 1e37
_LARGEST_MEAN = 9.2e18  # fits an int64, and its square a float32
_TINY = 1e-20  # keeps float32 out of its slow subnormal range
_ONE, _TWO = np.uintp(1), np.uintp(2)


class Messages(NamedTuple):
    """The state of the decoder. Per-entry arrays are (K, columns)."""

    rows: Array
    entries: Array
    mean: Array
    variance: Array
    base: Array  # per column: the current integer estimate
    seen: Array  # per column: what the rows say of the count, before the prior, less the base
    noise: Array  # per column: the variance of `seen`
    residual: Array  # per row: y - F base
    sums: Array  # two per row: the residual less the messages' means, and their total variance


class Block(NamedTuple):
    """Scratch space for columns that are updated together. Row K of each (K + 1, block) is for all rows."""

    pairs: Array  # (K, 2 block): copies of the rows' sums
    precision: Array  # (K + 1, block): the paper's A
    field: Array  # (K + 1, block): the paper's B
    mean: Array  # (K + 1, block): the belief with one row left out
    variance: Array  # (K + 1, block)
    centre: Array  # the base, as a float
    shift: Array  # the change of the base
    lookups: Lookups

    @classmethod
    def room_for(cls, degree: int, size: int) -> "Block":
        precision, field, mean, variance = np.zeros((4, degree + 1, size), f32)
        centre, shift, pairs = np.zeros(size, f32), np.zeros(size, f32), np.zeros((degree, 2 * size))
        return cls(pairs, precision, field, mean, variance, centre, shift, Lookups.room_for(size))


@helper
def sweep(state: Messages, denoiser: Denoiser, block: Block, tails: float, start: int, stop: int) -> float:
    """Update columns start..stop. Return the mean log2 of their noise, above the table's lowest level."""
    degree, levels = len(state.rows), 0
    for first_column in range(start, stop, len(block.shift)):
        first, size = np.uintp(first_column), np.uintp(min(len(block.shift), stop - first_column))
        _gather_evidence(state, block, first, size)
        if tails > 0.0:
            _discount_outliers(block, size, f32(tails))
        _leave_one_out(block, size)
        for b in range(size):
            block.centre[b] = state.base[first + b]
            state.seen[first + b] = block.mean[degree, b]
            state.noise[first + b] = block.variance[degree, b]
            levels += noise_level(block.variance[degree, b])
        for j in range(degree + 1):
            denoise(denoiser, block.centre[:size], block.mean[j], block.variance[j], block.lookups)
        _move_bases(state, block, first, size)
        _send(state, block, first, size)
    return levels / 4 / (stop - start)


@helper
def _gather_evidence(state: Messages, block: Block, first: np.uintp, size: np.uintp) -> None:
    sums, pairs = state.sums, block.pairs
    for j in range(len(pairs)):
        for b in range(size):
            at = _TWO * state.rows[j, first + b]
            pairs[j, _TWO * b], pairs[j, _TWO * b + _ONE] = sums[at], sums[at + _ONE]
    for j in range(len(pairs)):
        for b in range(size):
            entry = f64(state.entries[j, first + b])
            own = entry * entry * state.variance[j, first + b]
            # The relative term covers the rounding error that the row's running sums have picked up.
            floor = ROW_VARIANCE_FLOOR + 1e-7 * own
            others = min(max(pairs[j, _TWO * b + _ONE] - own, floor), LARGEST_VARIANCE)
            unexplained = pairs[j, _TWO * b] + entry * state.mean[j, first + b]
            block.precision[j, b], block.field[j, b] = row_evidence(f32(entry), f32(unexplained), f32(others))


@helper
def _discount_outliers(block: Block, size: np.uintp, tails: np.float32) -> None:
    """Trust a row less the further it is from the others, as Student's t with 1 / tails degrees would."""
    precision, field, degree = block.precision, block.field, len(block.pairs)
    for b in range(size):
        precision[degree, b], field[degree, b] = 1 / LARGEST_VARIANCE, 0
    for j in range(degree):
        for b in range(size):
            precision[degree, b] += precision[j, b]
            field[degree, b] += field[j, b]
    for j in range(degree):
        for b in range(size):
            own = precision[j, b] + f32(1 / LARGEST_VARIANCE)
            miss = field[j, b] / own - field[degree, b] / precision[degree, b]
            trust = f32(1) / (f32(1) + tails * own * miss * miss)
            precision[j, b] *= trust
            field[j, b] *= trust


@helper
def _leave_one_out(block: Block, size: np.uintp) -> None:
    """Combine the evidence of all rows but one. Prefix and suffix sums avoid catastrophic cancellation."""
    precision, field, mean, variance = block.precision, block.field, block.mean, block.variance
    degree = len(block.pairs)
    for b in range(size):
        mean[0, b], variance[0, b] = 0, 1 / LARGEST_VARIANCE
        precision[degree, b] = field[degree, b] = 0
    for j in range(degree):
        for b in range(size):
            mean[j + 1, b] = mean[j, b] + field[j, b]
            variance[j + 1, b] = variance[j, b] + precision[j, b]
    for j in range(degree, -1, -1):
        for b in range(size):
            variance[j, b] = f32(1) / (variance[j, b] + precision[degree, b])
            mean[j, b] = _bounded((mean[j, b] + field[degree, b]) * variance[j, b])
        if j < degree:
            for b in range(size):
                precision[degree, b] += precision[j, b]
                field[degree, b] += field[j, b]


@helper
def _bounded(mean: np.float32) -> np.float32:
    return min(max(mean, f32(-_LARGEST_MEAN)), f32(_LARGEST_MEAN))


@helper
def _move_bases(state: Messages, block: Block, first: np.uintp, size: np.uintp) -> None:
    """Move each base to the integer nearest the posterior mean."""
    degree, shift = len(block.pairs), block.shift
    for b in range(size):
        wanted = np.rint(block.mean[degree, b])
        shift[b] = wanted if max(abs(wanted), abs(wanted + block.centre[b])) < f32(_LARGEST_MEAN) else f32(0)
        state.seen[first + b] -= shift[b]
    for b in range(size):
        if shift[b] != 0:
            step = np.int64(shift[b])
            state.base[first + b] += step
            for j in range(degree):
                state.residual[state.rows[j, first + b]] -= state.entries[j, first + b] * step


@helper
def _send(state: Messages, block: Block, first: np.uintp, size: np.uintp) -> None:
    """Store damped messages, and add the change in each to its row's sums."""
    sums, pairs, shift = state.sums, block.pairs, block.shift
    for j in range(len(pairs)):
        mean, variance, entries = state.mean[j, first:], state.variance[j, first:], state.entries[j, first:]
        for b in range(size):
            old_mean, old_variance = mean[b], variance[b]
            move = block.mean[j, b] - old_mean
            new_mean = _bounded(block.mean[j, b] - f32(DAMPING) * move - shift[b]) + f32(_TINY)
            unsure = block.variance[j, b] + f32(DAMPING) * (old_variance - block.variance[j, b])
            unsure += f32(SURPRISE) * move * move + (f32(1e-6) * new_mean + f32(1e-10)) ** 2
            new_variance = min(unsure + f32(_TINY), f32(LARGEST_VARIANCE))
            mean[b], variance[b], entry = new_mean, new_variance, f64(entries[b])
            pairs[j, _TWO * b] = entry * (f64(old_mean) - f64(new_mean) - f64(shift[b]))
            pairs[j, _TWO * b + _ONE] = entry * entry * (f64(new_variance) - f64(old_variance))
    for j in range(len(pairs)):
        for b in range(size):
            at = _TWO * state.rows[j, first + b]
            mean_step, variance_step = pairs[j, _TWO * b], pairs[j, _TWO * b + _ONE]
            sums[at], sums[at + _ONE] = sums[at] + mean_step, sums[at + _ONE] + variance_step


@kernel
def add_messages(state: Messages, start: int, stop: int, sums: Array) -> None:
    """Add the messages of columns start..stop to row sums."""
    rows, entries, mean, variance = state.rows, state.entries, state.mean, state.variance
    for j in range(len(rows)):
        for column in range(np.uintp(start), np.uintp(stop)):
            at, entry = _TWO * rows[j, column], f64(entries[j, column])
            sums[at] -= entry * mean[j, column]
            sums[at + _ONE] += entry * entry * variance[j, column]


@kernel
def first_messages(state: Messages, start: int, stop: int, active_share: float) -> None:
    """Start each count at zero, with a variance from its second smallest row. The smallest may cancel."""
    rows, entries, residual = state.rows, state.entries, state.residual
    for column in range(np.uintp(start), np.uintp(stop)):
        quietest = second = np.inf
        for j in range(len(rows)):
            if entries[j, column] != 0:
                size = abs(f64(residual[rows[j, column]]) / entries[j, column])
                quietest, second = min(quietest, size), min(second, max(quietest, size))
        variance = min(active_share * (second * second + 1.0), LARGEST_VARIANCE)
        for j in range(len(rows)):
            state.mean[j, column], state.variance[j, column] = 0, variance
        state.base[column], state.seen[column], state.noise[column] = 0, 0, LARGEST_VARIANCE
