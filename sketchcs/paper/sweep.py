"""The paper's message updates on a sparse matrix, as kernels over its edges in column order."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.decoder.gaussian import row_evidence
from sketchcs.paper.prior import posterior

# Subtracting one edge from a row's variance leaves only rounding error below this fraction of the whole.
CANCELLATION_FLOOR = 1e-13
# A batch rests once the squared change of its means is below this fraction of its variances.
RESTING_CHANGE = 1e-3

RESIDUAL, VARIANCE = 0, 1


class Graph(NamedTuple):
    starts: Array  # per column: its first edge
    rows: Array  # per edge, like the next three
    entries: Array
    means: Array
    variances: Array
    sums: Array  # per row: RESIDUAL and VARIANCE
    precisions: Array  # per column: the paper's U, written by a sweep
    fields: Array  # per column: the paper's V, likewise
    awake: Array  # per batch
    batch_columns: int


@kernel
def sum_rows(rows: Array, entries: Array, means: Array, variances: Array, y: Array, sums: Array) -> None:
    """Rebuild each row's residual and variance from the messages, which drops accumulated rounding."""
    for row in range(len(y)):
        sums[row, RESIDUAL] = y[row]
        sums[row, VARIANCE] = 0.0
    for edge in range(len(rows)):
        sums[rows[edge], RESIDUAL] -= entries[edge] * means[edge]
        sums[rows[edge], VARIANCE] += entries[edge] * entries[edge] * variances[edge]


@helper
def _evidence(
    entry: float, mean: float, variance: float, residual: float, total: float, noise: float
) -> tuple[float, float]:
    others = max(total - entry * entry * variance, CANCELLATION_FLOOR * abs(total)) + noise
    return row_evidence(entry, residual + entry * mean, others)


@kernel
def sweep(
    graph: Graph,
    prior: tuple[float, float, float],
    damping: float,
    noise: float,
    settled_variance: float,
    scratch: Array,
) -> None:
    """Update the messages (a, v) = (`means`, `variances`) of each batch of columns that is awake, in turn.

    A batch is a few neighbouring columns: enough edges for the arithmetic to run in vector registers.
    Indices are unsigned, because numba's test for a negative index would stop the loops from vectorising.
    """
    starts, rows, entries, means, variances, sums, precisions, fields, awake, batch_columns = graph
    odds_of_zero, slab_mean, slab_variance = prior
    edge_precisions, edge_fields, mean_steps, variance_steps = scratch[0], scratch[1], scratch[2], scratch[3]
    for batch in range(len(awake)):
        if not awake[batch]:
            continue
        first_column = batch * batch_columns
        end_column = min(first_column + batch_columns, len(precisions))
        first = starts[first_column]
        count = starts[end_column] - first

        for j in range(count):
            edge_fields[j] = sums[rows[first + j], RESIDUAL]
            edge_precisions[j] = sums[rows[first + j], VARIANCE]
        for j in range(count):
            edge = first + j
            edge_precisions[j], edge_fields[j] = _evidence(
                entries[edge], means[edge], variances[edge], edge_fields[j], edge_precisions[j], noise
            )

        for column in range(first_column, end_column):
            precision = field = 0.0
            for j in range(starts[column] - first, starts[column + 1] - first):
                precision += edge_precisions[j]
                field += edge_fields[j]
            precisions[column], fields[column] = precision, field
            for j in range(starts[column] - first, starts[column + 1] - first):
                edge_precisions[j] = precision - edge_precisions[j]
                edge_fields[j] = field - edge_fields[j]

        for j in range(count):
            mean, variance, _ = posterior(
                edge_precisions[j], edge_fields[j], odds_of_zero, slab_mean, slab_variance
            )
            mean_steps[j] = (1.0 - damping) * (mean - means[first + j])
            variance_steps[j] = (1.0 - damping) * (variance - variances[first + j])

        for j in range(count):
            means[first + j] += mean_steps[j]
            variances[first + j] += variance_steps[j]

        change = spread = 0.0
        for j in range(count):
            entry, row, step = entries[first + j], rows[first + j], mean_steps[j]
            residual = sums[row, RESIDUAL] - entry * step
            total = sums[row, VARIANCE] + entry * entry * variance_steps[j]
            sums[row, RESIDUAL], sums[row, VARIANCE] = residual, total
            change += step * step
            spread += variances[first + j]
        settled = settled_variance * np.float64(count)
        awake[batch] = change > RESTING_CHANGE * spread and change + spread > settled
