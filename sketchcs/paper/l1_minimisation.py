"""The baseline: l1 recovery as a linear program."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, hstack

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.paper.problem import Problem, checked_system


def l1(F: Any, y: Any) -> Array:
    """The x of least sum(abs(x)) with F @ x = y, from scipy's interior-point solver."""
    from scipy.optimize import linprog  # slow to import, and nothing else needs it

    matrix, y = checked_system(F, y)
    # The solver's tolerances are absolute, so it gets the rescaled system.
    problem = Problem(csc_array(matrix), y, tolerance=1e-8)
    n = matrix.shape[1]
    both_signs = hstack([problem.matrix, -problem.matrix])
    result = linprog(np.ones(2 * n), A_eq=both_signs, b_eq=problem.y, bounds=(0, None), method="highs-ipm")
    if not result.success:
        raise SketchError(
            f"found no x with F @ x = y; check that y was measured with this F. {result.message}"
        )
    return (result.x[:n] - result.x[n:]) * problem.unit
