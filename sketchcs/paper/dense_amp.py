"""Approximate message passing: EM-BP with one message per row and column, valid for dense matrices."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from sketchcs.base.errors import SketchError
from sketchcs.paper.prior import learn, posteriors
from sketchcs.paper.problem import NOISE, Problem, Recovery, StallDetector, check_iteration, checked_system


def amp(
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
    """Recover a sparse real signal from a dense F whose entries have mean zero. Options are as for `embp`."""
    if issparse(F):
        raise SketchError("AMP holds only for dense matrices: use embp for a sparse F")
    check_iteration(damping, max_sweeps, patience)
    progress = StallDetector(patience)
    problem = Problem(*checked_system(F, y), tolerance)
    means, variances, prior = problem.starting_point(start, start_variance)
    if not problem.y.any():
        return problem.recovery(np.zeros_like(means), np.zeros_like(means), prior, 0)
    matrix, squares = problem.matrix, problem.matrix**2
    floor = NOISE * len(means)
    residual, row_variances = np.zeros_like(problem.y), squares @ variances + floor
    sweeps = 0
    while sweeps < max_sweeps:
        sweeps += 1
        fresh_variances = squares @ variances + floor
        # The Onsager term takes out of each row's prediction the echo of its own last message.
        onsager = fresh_variances * residual / row_variances
        residual = damping * residual + (1.0 - damping) * (problem.y - matrix @ means + onsager)
        row_variances = damping * row_variances + (1.0 - damping) * fresh_variances
        precisions = (1.0 / row_variances) @ squares
        fields = precisions * means + (residual / row_variances) @ matrix
        means, variances, nonzero = posteriors(precisions, fields, prior)
        prior = learn(means, variances, nonzero)
        mean_variance = float(variances.mean())
        if problem.solved(means, mean_variance) or progress.stalled(mean_variance):
            break
    return problem.recovery(means, variances, prior, sweeps)
