"""The Bernoulli-Gaussian prior: its posterior (the paper's f_a and f_c) and its EM update."""

import math
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel

# Log likelihood ratios are clipped here. A lower limit would leave a variance above float64's rounding error.
EXPONENT_LIMIT = 120.0
DENSITY_MARGIN = 1e-9
# The prior's Gaussian keeps at least this relative variance, since EM could never widen a point mass.
LEAST_RELATIVE_VARIANCE = 1e-12


class Prior(NamedTuple):
    """A component is 0 with probability 1 - rho, and otherwise Gaussian with this mean and variance."""

    rho: float
    mean: float
    variance: float


@helper
def bounded_exp(x: float) -> float:
    """exp(x) to 8 digits, as exp(x / 256) ** 256. Unlike math.exp, it lets a loop vectorise."""
    x = min(max(x, -EXPONENT_LIMIT), EXPONENT_LIMIT) * (1 / 256)
    square = x * x
    low = (1 + x) + square * (1 / 2 + x * (1 / 6))
    middle = (1 / 24 + x * (1 / 120)) + square * (1 / 720 + x * (1 / 5040))
    high = (1 / 40320 + x * (1 / 362880)) + square * (1 / 3628800)
    power = low + square * square * (middle + square * square * high)
    for _ in range(8):
        power *= power
    return power


@helper
def posterior(
    precision: float, field: float, odds_of_zero: float, mean: float, variance: float
) -> tuple[float, float, float]:
    """(f_a, f_c, probability of a non-zero) under the likelihood exp(field x - precision x^2 / 2).

    `precision` and `field` are the paper's U and V. This is the two-component case of
    decoder.gaussian.mixture_posterior, in a closed form without branches.
    """
    widening = 1.0 + precision * variance
    shrink = 1.0 / widening
    slab_mean = (mean + field * variance) * shrink
    log_ratio = 0.5 * shrink * (field * (field * variance + 2.0 * mean) - precision * mean * mean)
    odds = odds_of_zero * math.sqrt(widening) * bounded_exp(-log_ratio)
    nonzero = 1.0 / (1.0 + odds)
    estimate = nonzero * slab_mean
    return estimate, nonzero * (variance * shrink + odds * estimate * slab_mean), nonzero


@kernel
def _fill_posteriors(
    precisions: Array,
    fields: Array,
    odds_of_zero: float,
    mean: float,
    variance: float,
    means: Array,
    variances: Array,
    nonzero: Array,
) -> None:
    for i in range(len(precisions)):
        means[i], variances[i], nonzero[i] = posterior(precisions[i], fields[i], odds_of_zero, mean, variance)


def kernel_form(prior: Prior) -> tuple[float, float, float]:
    """The last three arguments of `posterior`."""
    return (1.0 - prior.rho) / prior.rho, float(prior.mean), float(prior.variance)


def posteriors(precisions: Array, fields: Array, prior: Prior) -> tuple[Array, Array, Array]:
    """`posterior` of every component."""
    means, variances, nonzero = np.empty((3, len(precisions)))
    _fill_posteriors(precisions, fields, *kernel_form(prior), means, variances, nonzero)
    return means, variances, nonzero


def learn(means: Array, variances: Array, nonzero: Array) -> Prior:
    """One EM step.

    The paper's rule for rho equals (1 - rho) p / (1 - p), with p the mean of `nonzero`. It oscillates as p
    nears 1/2, so this goes straight to its fixed point, rho = p.
    """
    n = len(means)
    rho = min(max(float(nonzero.sum()) / n, DENSITY_MARGIN), 1.0 - DENSITY_MARGIN)
    mean = float(means.sum()) / (rho * n)
    power = float(variances.sum() + np.einsum("i,i", means, means)) / (rho * n)
    return Prior(rho, mean, max(power - mean * mean, LEAST_RELATIVE_VARIANCE * power))
