"""One pass of belief propagation over a run of columns.

Each count is an integer `base` plus a small real correction. Messages (the paper's a and v) describe
only the correction, and the bases are subtracted from y in integers, so floats never hold a large count.
Columns go through in blocks, one stage at a time, which lets the arithmetic stages vectorise.
"""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import LARGEST_FLOAT_COUNT, Array
from sketchcs.base.jit import kernel, lean_helper
from sketchcs.decoder.denoiser import Denoiser, denoise, noise_level
from sketchcs.decoder.gaussian import row_evidence

# A row whose other keys are nearly settled is still off by one far more often than a Gaussian allows.
ROW_VARIANCE_FLOOR = 0.05
DAMPING = 0.05  # the share of an old message that is kept
SURPRISE = 0.25  # the share of a mean's squared move that is added to its variance, without which BP diverges
LARGEST_VARIANCE = 1e37  # messages are float32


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
    sums: Array  # per row: the residual less the messages' means, and their total variance


@kernel
def sweep(state: Messages, denoiser: Denoiser, tails: float, start: int, stop: int, block: int) -> float:
    """Update columns start..stop. Returns the summed log2 of the noise above rounding level."""
    rows, entries, mean, variance, base, seen, noise, residual, sums = state
    degree = len(rows)
    # Row `degree` of these holds the belief from all rows; row j holds it with entry j's row left out.
    precision = np.zeros((degree + 1, block))
    pull = np.zeros((degree + 1, block))
    look = np.zeros((degree + 1, block))
    spread = np.zeros((degree + 1, block))
    consensus = np.zeros(block)
    shift = np.zeros(block)
    centre = np.zeros(block)
    cell = np.zeros(block, np.int64)
    across = np.zeros(block)
    uncertainty = 0
    for first_column in range(start, stop, block):
        first, size = np.uintp(first_column), np.uintp(min(block, stop - first_column))
        _gather_evidence(rows, entries, mean, variance, sums, first, size, precision, pull)
        if tails > 0.0:
            _discount_outliers(precision, pull, size, tails, consensus)
        _leave_one_out(precision, pull, size, look, spread)
        for b in range(size):
            centre[b] = base[first + b]
            seen[first + b] = look[degree, b]
            noise[first + b] = min(spread[degree, b], LARGEST_VARIANCE)
            uncertainty += max(noise_level(spread[degree, b]), 0)
        for j in range(degree + 1):
            denoise(denoiser, centre, j, size, look, spread, cell, across)
        for b in range(size):
            shift[b] = np.rint(
                min(max(look[degree, b], -LARGEST_FLOAT_COUNT - centre[b]), LARGEST_FLOAT_COUNT - centre[b])
            )
        for b in range(size):
            if shift[b] != 0.0:
                base[first + b] += np.int64(shift[b])
                seen[first + b] -= shift[b]
                for j in range(degree):
                    residual[rows[j, first + b]] -= entries[j, first + b] * np.int64(shift[b])
        for j in range(degree):
            _send(entries, mean, variance, j, first, size, shift, look, spread)
            for b in range(size):
                row = rows[j, first + b]
                sums[row, 0] -= look[j, b]
                sums[row, 1] += spread[j, b]
    return uncertainty / 4


@lean_helper
def _gather_evidence(
    rows: Array,
    entries: Array,
    mean: Array,
    variance: Array,
    sums: Array,
    first: np.uintp,
    size: np.uintp,
    precision: Array,
    pull: Array,
) -> None:
    """The paper's A (precision) and B (pull) for every entry of a block."""
    for j in range(len(rows)):
        for b in range(size):
            row = rows[j, first + b]
            pull[j, b] = sums[row, 0]
            precision[j, b] = sums[row, 1]
        for b in range(size):
            entry = np.float64(entries[j, first + b])
            own = entry * entry * variance[j, first + b]
            # The relative term covers the rounding error that the row's running sums have picked up.
            others = max(precision[j, b] - own, ROW_VARIANCE_FLOOR + 1e-7 * own)
            precision[j, b], pull[j, b] = row_evidence(entry, pull[j, b] + entry * mean[j, first + b], others)


@lean_helper
def _discount_outliers(precision: Array, pull: Array, size: np.uintp, tails: float, consensus: Array) -> None:
    """Trust a row less the further it is from the others, as Student's t with 1 / tails degrees would."""
    degree = len(precision) - 1
    for b in range(size):
        precision[degree, b], consensus[b] = 1e-38, 0.0
    for j in range(degree):
        for b in range(size):
            precision[degree, b] += precision[j, b]
            consensus[b] += pull[j, b]
    for b in range(size):
        consensus[b] /= precision[degree, b]
    for j in range(degree):
        for b in range(size):
            miss, own = pull[j, b] - precision[j, b] * consensus[b], precision[j, b] + 1e-100
            trust = own / (own + tails * miss * miss)
            precision[j, b] *= trust
            pull[j, b] *= trust


@lean_helper
def _leave_one_out(precision: Array, pull: Array, size: np.uintp, look: Array, spread: Array) -> None:
    """Combine all rows but one, from prefix and suffix sums: total minus own would cancel."""
    degree = len(precision) - 1
    for b in range(size):
        look[0, b] = precision[degree, b] = pull[degree, b] = 0.0
        spread[0, b] = 1e-38
    for j in range(degree):
        for b in range(size):
            look[j + 1, b] = look[j, b] + pull[j, b]
            spread[j + 1, b] = spread[j, b] + precision[j, b]
    for j in range(degree, -1, -1):
        for b in range(size):
            spread[j, b] = 1.0 / (spread[j, b] + precision[degree, b])
            look[j, b] = (look[j, b] + pull[degree, b]) * spread[j, b]
        for b in range(size):
            precision[degree, b] += precision[j, b]
        for b in range(size):
            pull[degree, b] += pull[j, b]


@lean_helper
def _send(
    entries: Array,
    mean: Array,
    variance: Array,
    j: int,
    first: np.uintp,
    size: np.uintp,
    shift: Array,
    look: Array,
    spread: Array,
) -> None:
    """Store damped messages, and leave in look and spread the change that each makes to its row's sums."""
    for b in range(size):
        old_mean, old_variance = np.float64(mean[j, first + b]), np.float64(variance[j, first + b])
        move = look[j, b] - old_mean
        wanted = look[j, b] - DAMPING * move - shift[b]
        unsure = spread[j, b] + DAMPING * (old_variance - spread[j, b])
        unsure += SURPRISE * move * move + 1e-13 * wanted * wanted
        # The tiny offsets keep float32 out of its slow subnormal range.
        new_mean = np.float32(min(max(wanted, -1e19), 1e19) + 1e-20)
        new_variance = np.float32(min(unsure + 1e-20, LARGEST_VARIANCE))
        mean[j, first + b], variance[j, first + b] = new_mean, new_variance
        entry = np.float64(entries[j, first + b])
        look[j, b] = entry * (new_mean + shift[b] - old_mean)
        spread[j, b] = entry * entry * (new_variance - old_variance)


@kernel
def add_messages(state: Messages, start: int, stop: int, sums: Array) -> None:
    """Add the messages of columns start..stop to a fresh copy of the row sums."""
    rows, entries, mean, variance = state.rows, state.entries, state.mean, state.variance
    for j in range(len(rows)):
        for column in range(np.uintp(start), np.uintp(stop)):
            row, entry = rows[j, column], np.float64(entries[j, column])
            sums[row, 0] -= entry * mean[j, column]
            sums[row, 1] += entry * entry * variance[j, column]


@kernel
def guess_variances(state: Messages, active_share: float) -> None:
    """Start each count at the scale of its second quietest row: the quietest may have cancelled."""
    rows, entries, variance, residual = state.rows, state.entries, state.variance, state.residual
    for column in range(rows.shape[1]):
        quietest = second = np.inf
        for j in range(len(rows)):
            if entries[j, column] != 0:
                size = abs(np.float64(residual[rows[j, column]]) / entries[j, column])
                quietest, second = min(quietest, size), min(second, max(quietest, size))
        for j in range(len(rows)):
            variance[j, column] = min(active_share * (second * second + 1.0), LARGEST_VARIANCE)
