"""The small kernels of the paper's algorithms, against numpy and plain Python."""

import numpy as np
from scipy.stats import norm

from sketchcs.paper import evolution, sweep
from sketchcs.paper.prior import Prior, posteriors


def test_posteriors_follow_bayes_rule():
    rng, prior = np.random.default_rng(0), Prior(0.3, 0.2, 1.5)
    seen, noise = rng.normal(0, 1.5, 100), rng.uniform(0.2, 5, 100)
    slab = prior.rho * norm.pdf(seen, prior.mean, np.sqrt(prior.variance + noise))
    nonzero = slab / (slab + (1 - prior.rho) * norm.pdf(seen, 0, np.sqrt(noise)))
    slab_variance = 1 / (1 / noise + 1 / prior.variance)
    slab_mean = slab_variance * (seen / noise + prior.mean / prior.variance)
    mean = nonzero * slab_mean
    variance = nonzero * (slab_variance + slab_mean**2) - mean**2
    np.testing.assert_allclose(posteriors(1 / noise, seen / noise, prior), [mean, variance, nonzero], 1e-6)


def test_row_sums_add_up_each_rows_messages():
    rng = np.random.default_rng(0)
    rows, y = rng.integers(0, 20, 100, np.uint32), rng.normal(size=20)
    entries, means, variances = rng.normal(size=(3, 100))
    sums = np.ones((20, 2))
    sweep.sum_rows(rows, entries, means, variances, y, sums)
    np.testing.assert_allclose(sums[:, sweep.RESIDUAL], y - np.bincount(rows, entries * means, 20))
    np.testing.assert_allclose(sums[:, sweep.VARIANCE], np.bincount(rows, entries**2 * variances, 20))


def test_draws_come_from_a_linear_congruential_generator():
    samples, totals = np.arange(10) ** 3 + 1j, np.full(50, 100j)
    expected, state = totals.copy(), 7
    for position in np.repeat(range(50), 3):
        state = (state * int(evolution.MULTIPLIER) + int(evolution.INCREMENT)) % 2**64
        expected[position] += samples[(state >> 32) * 10 >> 32]
    evolution.add_draws(samples, 3, 7, totals)
    assert totals.tolist() == expected.tolist()
