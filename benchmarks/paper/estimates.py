"""From raw trials to estimates with standard errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import curve_fit
from scipy.stats import linregress

# Trials that all end in one bisection cell have no spread, but the cell has a width.
LEAST_ERROR = 0.001


class Estimate(NamedTuple):
    value: float
    error: float

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec or '.3f'}} ± {self.error:{spec or '.3f'}}"


def mean_of(trials: Sequence[float]) -> Estimate:
    return Estimate(float(np.mean(trials)), max(np.std(trials, ddof=1) / np.sqrt(len(trials)), LEAST_ERROR))


def successes(outcomes: Sequence[str]) -> np.ndarray:
    """Trials by densities, from strings with a 1 for each recovery."""
    return np.array([[int(digit) for digit in trial] for trial in outcomes])


def threshold(densities: Sequence[float], outcomes: Sequence[str]) -> Estimate:
    """The mean density of failure, which is the area under the recovery curve (Spearman-Karber)."""
    step = densities[1] - densities[0]
    return mean_of(densities[0] - step / 2 + step * successes(outcomes).sum(axis=1))


def approach(n: np.ndarray, limit: float, b: float, a: float) -> np.ndarray:
    return limit - b * np.power(n, -a)


def fit_approach(
    sizes: Sequence[int], points: Sequence[Estimate], a: float | None = None
) -> tuple[list[Estimate], float]:
    """(limit, b, a) of `approach` by weighted least squares, with a free unless given, and the chi-square."""
    n, (values, errors) = np.array(sizes, float), np.transpose(points)
    fixed = () if a is None else (a,)

    def model(n: np.ndarray, *free: float) -> np.ndarray:
        return approach(n, *free, *fixed)

    guess = (0.5, 5.0, 0.5)[: 3 - len(fixed)]
    best, covariance = curve_fit(model, n, values, guess, sigma=errors, absolute_sigma=True, maxfev=100_000)
    chi_square = float(np.sum(((model(n, *best) - values) / errors) ** 2))
    # A model that fits badly gets wider errors.
    widening = max(1.0, chi_square / max(len(n) - len(best), 1))
    fitted = [Estimate(*pair) for pair in zip(best, np.sqrt(np.diag(covariance) * widening), strict=True)]
    return fitted + [Estimate(value, 0.0) for value in fixed], chi_square


def power_law(sizes: Sequence[int], values: Sequence[float]) -> tuple[Estimate, float]:
    """The exponent and factor of values = factor * sizes ** exponent."""
    line = linregress(np.log(sizes), np.log(values))
    return Estimate(line.slope, line.stderr), float(np.exp(line.intercept))
