"""The searches and fits that turn trials into the published figures."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks" / "paper"
trials, estimates = (
    SimpleNamespace(**runpy.run_path(str(FOLDER / name))) for name in ("trials.py", "estimates.py")
)


@pytest.mark.parametrize("edge", [0.1, 0.271, 0.4, 0.505])
def test_searches_end_just_below_the_first_failure(edge):
    assert edge - 0.005 < trials.bisect(lambda density: density <= edge, 0.27, 0.51, 6) <= edge
    assert trials.climb(lambda density: density <= edge, 1000, 0.25, 1) == edge


def test_the_threshold_is_the_middle_of_the_drop():
    assert estimates.threshold([0.1, 0.2, 0.3, 0.4], ["1100", "1110"]) == pytest.approx((0.3, 0.05))


def test_fits_find_known_parameters():
    sizes = np.array([2000, 5000, 10000, 20000, 40000])
    points = [estimates.Estimate(0.5 - 0.6 * n**-0.18, 0.001) for n in sizes]
    for fixed in (None, 0.18):
        fitted, _ = estimates.fit_approach(sizes, points, fixed)
        assert [estimate.value for estimate in fitted] == pytest.approx([0.5, 0.6, 0.18], rel=1e-3)
    exponent, factor = estimates.power_law(sizes, 3.0 * sizes**2)
    assert (exponent.value, factor) == pytest.approx((2, 3))
