"""What the solvers share: checked and rescaled input, the stopping rule, and the result."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.linalg import norm
from scipy.sparse import csc_array, issparse

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.paper.prior import Prior

# The variance allowed for the rounding of y, in units where the signal's mean square is 1.
NOISE = 1e-20
# A sweep makes progress if the mean variance falls by at least this fraction.
LEAST_PROGRESS = 0.002
# Variances below this count as zero. Rounding keeps a column with one entry from getting much lower.
VANISHED_VARIANCE = 1e-12
# A run has diverged at this variance, which is still far short of overflow.
DIVERGED_VARIANCE = 1e30


@dataclass(frozen=True, eq=False)
class Recovery:
    """An estimate `x` with its posterior `variances`, the learned `prior`, and the `sweeps` it took.

    `converged` means that the variances vanished and that F @ x gives back y, both within the tolerance.
    """

    x: Array
    variances: Array
    prior: Prior
    sweeps: int
    converged: bool


def real_array(name: str, values: Any) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise SketchError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise SketchError(f"{name} must hold real numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise SketchError(f"{name} holds NaN or infinity: remove those values")
    return array.astype(np.float64, copy=False)


def checked_system(F: Any, y: Any) -> tuple[Any, Array]:
    """F as a float array, or as a CSC copy without stored zeros if it was sparse, and y as floats."""
    matrix = F if issparse(F) else real_array("F", F)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise SketchError(f"F must be a matrix with rows and columns, but its shape is {matrix.shape}")
    if issparse(matrix):
        matrix = csc_array(matrix, copy=True)
        matrix.data = real_array("F", matrix.data)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    y = real_array("y", y)
    if y.shape != matrix.shape[:1]:
        raise SketchError(f"y must hold one value per row of F, shape {matrix.shape[:1]}, not {y.shape}")
    return matrix, y


def check_count(name: str, value: int, least: int = 1) -> None:
    if not isinstance(value, Integral) or value < least:
        raise SketchError(f"{name} must be an integer of at least {least}, not {value!r}")


class StallDetector:
    """Tells when the mean variance has stopped falling, or has blown up."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._best = math.inf
        self._idle = 0

    def stalled(self, variance: float) -> bool:
        self._idle += 1
        if variance < self._best * (1.0 - LEAST_PROGRESS):
            self._best, self._idle = variance, 0
        return self._idle >= self._patience or not variance < DIVERGED_VARIANCE


class Problem:
    """y = F x in units where the entries of F and the signal both have a mean square of about 1."""

    def __init__(self, matrix: Any, y: Array, tolerance: float) -> None:
        if not 0.0 < tolerance < 1.0:
            raise SketchError(f"tolerance must lie between 0 and 1, not {tolerance}")
        entries = matrix.data if issparse(matrix) else matrix.ravel()
        if not entries.any():
            raise SketchError("F is all zeros, so y says nothing about the signal")
        entry_unit = _root_mean_square(entries)
        self.unit = _root_mean_square(y) / entry_unit * math.sqrt(len(y) / len(entries)) or 1.0
        self.matrix = matrix / entry_unit
        self.y = y / entry_unit / self.unit
        self.tolerance = tolerance

    def starting_point(self, start: Any, start_variance: Any) -> tuple[Array, Array, Prior]:
        """Means, variances and prior to begin with. Without a start, they come from y and F's shape alone."""
        m, n = self.matrix.shape
        rho = min(m / n, 1.0) / 2
        prior = Prior(rho, 0.0, 1.0 / rho)
        if start is None:
            if start_variance is not None:
                raise SketchError("start_variance describes a start: pass start too")
            return np.zeros(n), np.ones(n), prior
        if isinstance(start, Recovery):
            rho, mean, variance = start.prior
            prior = Prior(rho, mean / self.unit, variance / self.unit**2)
            start, start_variance = start.x, start.variances if start_variance is None else start_variance
        means = real_array("start", start) / self.unit
        if means.shape != (n,):
            raise SketchError(f"start must hold one value per column of F, shape {(n,)}, not {means.shape}")
        if start_variance is None:  # the error that would explain the start's residual
            residual = self.y - self.matrix @ means
            return means, np.full(n, residual @ residual / self.matrix.size), prior
        variances = real_array("start_variance", start_variance) / self.unit**2
        if variances.shape not in ((), (n,)) or (variances < 0).any():
            raise SketchError(f"start_variance must be one non-negative number, or {n} of them")
        return means, np.full(n, variances), prior

    def solved(self, means: Array, mean_variance: float) -> bool:
        if not mean_variance <= max(self.tolerance**2, VANISHED_VARIANCE):
            return False
        return _root_mean_square(self.y - self.matrix @ means) <= self.tolerance * _root_mean_square(self.y)

    def recovery(self, means: Array, variances: Array, prior: Prior, sweeps: int) -> Recovery:
        """The result, back in the caller's units."""
        square = self.unit * self.unit
        learned = Prior(prior.rho, prior.mean * self.unit, prior.variance * square)
        converged = self.solved(means, float(variances.mean()))
        return Recovery(means * self.unit, variances * square, learned, sweeps, converged)


def check_iteration(damping: float, max_sweeps: int, patience: int) -> None:
    if not 0.0 <= damping < 1.0:
        raise SketchError(f"damping must be at least 0 and below 1, not {damping}")
    check_count("max_sweeps", max_sweeps)
    check_count("patience", patience)


def _root_mean_square(values: Array) -> float:
    # BLAS scales as it sums, so huge or tiny values neither overflow nor vanish.
    return float(norm(values, check_finite=False)) / math.sqrt(len(values))
