"""EM-BP: belief propagation with Gaussian messages, under a prior learned by expectation maximisation."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array

from sketchcs.base.arrays import Array
from sketchcs.paper.prior import Prior, kernel_form, learn, posteriors
from sketchcs.paper.problem import NOISE, Problem, Recovery, StallDetector, check_iteration, checked_system
from sketchcs.paper.sweep import Graph, sum_rows, sweep

BATCH_EDGES = 256
# Columns of one batch do not see each other's updates, so a batch stays a small part of the signal.
LEAST_BATCHES = 250
WAKE_EVERY = 8
# Short cycles in a small matrix sometimes make the messages diverge. More damping cures that, but is slower.
BLOWN_VARIANCE = 1e3
ATTEMPTS = 3
DAMPING_STEP = 0.3
# The decoding wave is driven by the precision of the solved components behind it. If it stalls, the noise
# floor drops to this. Starting so low would let the variances fall faster than the true errors.
LEAST_NOISE = 1e-30
KNOWN_VARIANCE, KNOWN_SHARE = 1e-15, 0.01
PASSED_VARIANCE = 1e-5


class EdgeMessages:
    """The mean and variance that each column sends to each of its rows."""

    def __init__(self, matrix: csc_array, y: Array, means: Array, variances: Array) -> None:
        m, n = matrix.shape
        degrees = np.diff(matrix.indptr)
        self.y = y
        self.starts = matrix.indptr.astype(np.uint64)
        self.edges = (
            matrix.indices.astype(np.uint32),
            matrix.data,
            np.repeat(means, degrees),
            np.repeat(variances, degrees),
        )
        self.sums = np.empty((m, 2))
        self.precisions, self.fields = np.zeros((2, n))
        self.batch_columns = max(1, min(BATCH_EDGES * n // matrix.nnz, n // LEAST_BATCHES))
        batch_edges = np.add.reduceat(degrees, np.arange(0, n, self.batch_columns))
        self.awake = np.ones(len(batch_edges), np.bool_)
        self.scratch = np.empty((4, batch_edges.max()))

    def wake(self) -> None:
        self.awake[:] = True
        sum_rows(*self.edges, self.y, self.sums)

    def update(self, prior: Prior, damping: float, noise: float, settled_variance: float) -> None:
        by_column = self.precisions, self.fields
        graph = Graph(self.starts, *self.edges, self.sums, *by_column, self.awake, self.batch_columns)
        sweep(graph, kernel_form(prior), float(damping), noise, settled_variance, self.scratch)


def embp(
    F: Any,
    y: Any,
    *,
    start: Any = None,
    start_variance: Any = None,
    damping: float = 0.2,
    tolerance: float = 1e-8,
    max_sweeps: int = 10_000,
    patience: int = 150,
) -> Recovery:
    """Recover a sparse real signal x from y = F @ x. A sweep takes time linear in F's non-zero entries.

    `start` is a guess at x or an earlier Recovery, and `start_variance` its mean squared error (estimated
    if omitted). `damping` is the share of each old message that is kept. The run ends when it converges to
    within the relative `tolerance`, after `patience` sweeps without progress, or after `max_sweeps`.
    If the messages blow up, it starts again with more damping, at most twice.
    """
    check_iteration(damping, max_sweeps, patience)
    matrix, y = checked_system(F, y)
    problem = Problem(csc_array(matrix), y, tolerance)
    start_means, start_variances, start_prior = problem.starting_point(start, start_variance)
    if not y.any():
        return problem.recovery(np.zeros_like(start_means), np.zeros_like(start_means), start_prior, 0)
    sweeps = 0
    for _ in range(ATTEMPTS):
        messages = EdgeMessages(problem.matrix, problem.y, start_means, start_variances)
        means, variances, prior, done = _propagate(
            problem, messages, start_prior, damping, max_sweeps - sweeps, patience
        )
        sweeps += done
        if variances.mean() < BLOWN_VARIANCE or sweeps == max_sweeps:
            break
        damping += (1.0 - damping) * DAMPING_STEP
    return problem.recovery(means, variances, prior, sweeps)


def _propagate(
    problem: Problem, messages: EdgeMessages, prior: Prior, damping: float, max_sweeps: int, patience: int
) -> tuple[Array, Array, Prior, int]:
    """Sweep until solved or stalled. Returns the means, the variances, the prior and the sweeps made."""
    progress, noise, has_lowered_noise = StallDetector(patience), NOISE, False
    for done in range(max_sweeps):
        if done % WAKE_EVERY == 0 or not messages.awake.any():
            messages.wake()
        messages.update(prior, damping, noise, problem.tolerance**2 / 100 * (noise / NOISE))
        means, variances, nonzero = posteriors(messages.precisions, messages.fields, prior)
        prior = learn(means, variances, nonzero)
        mean_variance = float(variances.mean())
        if problem.solved(means, mean_variance):
            break
        if noise < NOISE and mean_variance < PASSED_VARIANCE:
            progress, noise = StallDetector(patience), NOISE
        # The geometric mean shows precision growing behind the wave, which happens before the wave moves.
        is_geometric = noise < NOISE and mean_variance < BLOWN_VARIANCE
        if progress.stalled(np.exp(np.log(variances + noise).mean()) if is_geometric else mean_variance):
            has_wave = mean_variance > PASSED_VARIANCE and np.mean(variances < KNOWN_VARIANCE) > KNOWN_SHARE
            if has_lowered_noise or not has_wave:
                break
            progress, noise, has_lowered_noise = StallDetector(patience), LEAST_NOISE, True
    return means, variances, prior, done + 1
