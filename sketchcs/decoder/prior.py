"""A heavy-tailed prior over counts, and the EM step that learns its weights.

Point masses sit on the smallest counts, and Gaussians of doubling size cover the rest.
"""

import math

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.decoder.denoiser import (
    LEVELS,
    STEPS_PER_SIGMA,
    STEPS_PER_UNIT,
    Denoiser,
    new_denoiser,
    noise_level,
)
from sketchcs.decoder.gaussian import mixture_posterior

_POINT_MASSES = 4
_RELATIVE_WIDTH = 0.35
_BINS_PER_SIGMA = 2
_REACH = 8  # a value's noise is taken to be at least value / 8, which is still finer than the mixture
_EM_STEPS = 40  # noisy observations need many steps, and steps are cheap on grouped observations
_BINS = 2 * _REACH * _BINS_PER_SIGMA + 1


class CountPrior:
    """Mixture weights over fixed components that reach up to `largest`."""

    def __init__(self, largest: float, active_share: float, signed: bool) -> None:
        points = np.arange(1.0, _POINT_MASSES + 1)
        first = 1.5 * _POINT_MASSES
        bumps = first * 2.0 ** np.arange(int(math.log2(largest / first + 1)) + 2)
        means = np.concatenate([points, bumps])
        variances = np.concatenate([0 * points, (_RELATIVE_WIDTH * bumps) ** 2])
        power_law = np.concatenate([points**-1.5, 0.7 * bumps**-0.5])
        if signed:
            means = np.concatenate([means, -means])
            variances, power_law = np.tile(variances, 2), np.tile(power_law, 2)
        power_law /= power_law.sum()
        self.signed = signed
        self.means = np.concatenate([[0.0], means])
        self.variances = np.concatenate([[0.0], variances])
        self.weights = np.concatenate([[1 - active_share], active_share * power_law])
        # Pseudo-counts keep every weight above zero, since EM can never raise a weight from zero.
        self._pseudo_counts = np.concatenate([[1.0], 5 * power_law + 0.02])

    def learn(self, base: Array, seen: Array, noise: Array) -> None:
        """Refit the weights to noisy observations, base + seen, of every count."""
        keys, likelihood = _binned_likelihood(base, seen, noise, self.means, self.variances)
        for _ in range(_EM_STEPS):
            claimed = self.weights * ((keys / (likelihood @ self.weights)) @ likelihood)
            self.weights = (claimed + self._pseudo_counts) / (claimed + self._pseudo_counts).sum()

    def denoiser(self) -> Denoiser:
        mixture = np.array([np.log(self.weights), self.means, self.variances, self.means])
        return new_denoiser(mixture, self.signed)


def _binned_likelihood(
    base: Array, seen: Array, noise: Array, means: Array, variances: Array
) -> tuple[Array, Array]:
    """Group similar observations. Return each group's size, and its likelihood under each component."""
    sums = np.zeros((3, LEVELS // 2 * _BINS))
    _sum_groups(base, seen, noise, sums)
    keys, seen_sum, noise_sum = sums.compress(sums[0] > 0, axis=1)
    likelihood = np.zeros((len(keys), len(means)))
    _fill_likelihood(seen_sum / keys, noise_sum / keys, (np.zeros(len(means)), means, variances), likelihood)
    return keys, likelihood


@kernel
def _sum_groups(base: Array, seen: Array, noise: Array, sums: Array) -> None:
    keys, seen_sum, noise_sum = sums[0], sums[1], sums[2]
    for i in range(len(seen)):
        value = base[i] + np.float64(seen[i])
        blur = max(np.float64(noise[i]), (value / _REACH) ** 2, 1 / 32)
        level = noise_level(np.float32(min(blur, 1e37)))
        column = int(value * STEPS_PER_UNIT[level] * (_BINS_PER_SIGMA / STEPS_PER_SIGMA) + _BINS / 2)
        group = level // 2 * _BINS + min(max(column, 0), _BINS - 1)
        keys[group] += 1
        seen_sum[group] += value
        noise_sum[group] += blur


@kernel
def _fill_likelihood(
    seen: Array, noise: Array, mixture: tuple[Array, Array, Array], likelihood: Array
) -> None:
    for group in range(len(seen)):
        mixture_posterior(seen[group], noise[group], mixture[0], mixture[1], mixture[2], likelihood[group])
