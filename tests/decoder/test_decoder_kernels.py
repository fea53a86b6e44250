"""The decoder's smaller kernels, against numpy and plain Python."""

import numpy as np
import pytest
from scipy.stats import norm

from sketchcs.decoder import prior, sweep
from sketchcs.decoder.density import _EDGES, Density, log_probabilities
from sketchcs.decoder.fit import fit_all
from sketchcs.decoder.pursuit import Price, pursue, rough_scores
from sketchcs.decoder.system import subtract
from sketchcs.linear.matrix import HashedMatrix
from support import naive_sketch as naive

KEYS, ROWS = 60, 500
MATRIX = HashedMatrix(2**64, ROWS, seed=5)
HOPELESS = -1000


@pytest.fixture
def columns():
    return MATRIX.columns(np.arange(KEYS))


@pytest.fixture
def residual():
    """Light noise, under a heavy count of either sign for every second key."""
    rng = np.random.default_rng(0)
    counts = rng.integers(-900, 900, KEYS // 2).tolist()
    return rng.integers(-9, 10, ROWS) + naive.counters(range(0, KEYS, 2), counts, ROWS, 5)


def each_column(columns):
    return zip(columns[0].T, columns[1].T.astype(np.int64), strict=True)


def log_chance(density, values):
    return log_probabilities(density, np.atleast_1d(values)).sum(dtype=np.float64)


def likeliest_count(density, values, entries, positive):
    """The best count that one row suggests, moved to the mean of the rows that agree unless that is worse."""

    def score(count):
        return log_chance(density, values - entries * count)

    suggested = [round(ratio) for ratio in values / entries if round(ratio) > 0 or not positive]
    if not suggested:
        return 0
    best = max(suggested, key=score)
    misses = values - entries * best
    agree = log_probabilities(density, misses) > log_chance(density, 0) - 3
    mean = best + round(entries[agree] @ misses[agree] / max(entries[agree] @ entries[agree], 1))
    return mean if score(mean) >= score(best) - 1 and (mean > 0 or not positive) else best


def test_subtracting_counts_undoes_the_naive_encoder():
    rng = np.random.default_rng(0)
    words, counts = rng.integers(0, 2**64, KEYS, np.uint64), rng.integers(-(2**50), 2**50, KEYS)
    residual = np.arange(ROWS) + naive.counters(words.tolist(), counts.tolist(), ROWS, 5)
    subtract(MATRIX, words, counts, residual)
    assert residual.tolist() == list(range(ROWS))


def test_a_probability_is_looked_up_among_repeated_values_and_then_by_bin():
    rng = np.random.default_rng(0)
    density = Density.of(np.concatenate([rng.integers(-500, 500, 5000), np.repeat([0, 7000], 2000)]))
    repeated = dict(zip(density.repeated.tolist(), density.by_repeated.tolist(), strict=True))
    values = [*range(-600, 600), -7000, 7000, 7001, 10**12]
    bins = np.searchsorted(_EDGES, np.abs(values) + 1, side="right") - 1
    expected = [repeated.get(abs(value), density.by_bin[at]) for value, at in zip(values, bins, strict=True)]
    assert 7000 in repeated
    assert log_probabilities(density, np.array(values)).tolist() == expected


def test_each_key_is_fitted_to_its_own_rows(columns, residual):
    density = Density.of(residual)
    expected = [
        likeliest_count(density, residual[at], entries, False) for at, entries in each_column(columns)
    ]
    assert fit_all(density, columns, residual, 2.0).counts.tolist() == expected


@pytest.mark.parametrize("positive", [False, True])
def test_pursuit_refits_one_key_after_another(columns, residual, positive):
    density = Density.of(residual)
    price, counts = Price(3.0, 5, density, positive), np.arange(KEYS) % 3
    left, expected_counts, expected_scores = residual.copy(), [], []
    for (at, entries), old in zip(each_column(columns), counts, strict=True):
        values = left[at] + entries * old
        count = likeliest_count(density, values, entries, positive)
        gain = log_chance(density, values - entries * count) - log_chance(density, values)
        expected_scores.append(gain + log_chance(density, 5 * count) - 3 if count else HOPELESS)
        expected_counts.append(count if expected_scores[-1] > 1 else 0)
        left[at] = values - entries * expected_counts[-1]
    scores = pursue(density, columns, residual, counts, price, np.ones(KEYS))
    assert (counts.tolist(), residual.tolist()) == (expected_counts, left.tolist())
    assert scores == pytest.approx(expected_scores, abs=1e-3)
    assert 0 < np.count_nonzero(counts) < KEYS


@pytest.mark.parametrize("positive", [False, True])
def test_a_rough_score_is_the_best_that_the_three_loudest_rows_suggest(columns, residual, positive):
    density, expected = Density.of(residual), []
    for at, entries in each_column(columns):
        values = residual[at]
        after = [
            log_chance(density, values - entries * count) + log_chance(density, 5 * count)
            for count in map(round, values[-3:] / entries[-3:])
            if count > 0 or (count < 0 and not positive)
        ]
        expected.append(max(after, default=HOPELESS) - log_chance(density, values) - 3)
    scores = np.zeros(KEYS, np.float32)
    rough_scores(density, columns, residual, Price(3.0, 5, density, positive), scores)
    assert scores == pytest.approx(expected, abs=1e-3)


def messages(columns, residual):
    rng = np.random.default_rng(1)
    mean, variance = rng.uniform(1, 9, (2, 6, KEYS)).astype(np.float32)
    seen, noise = np.ones((2, KEYS), np.float32)
    return sweep.Messages(
        *columns, mean, variance, np.ones(KEYS, int), seen, noise, residual, np.ones(2 * ROWS)
    )


def test_messages_are_added_to_their_rows(columns, residual):
    state = messages(columns, residual)
    rows, entries, mean, variance = (part[:, 10:50].ravel() for part in state[:4])
    sweep.add_messages(state, 10, 50, state.sums)
    np.testing.assert_allclose(state.sums[::2], 1 - np.bincount(rows, entries.astype(float) * mean, ROWS))
    np.testing.assert_allclose(state.sums[1::2], 1 + np.bincount(rows, entries**2.0 * variance, ROWS))


def test_first_messages_take_their_scale_from_the_second_quietest_row(columns, residual):
    state, expected = messages(columns, residual), messages(columns, residual)
    second = np.sort(np.abs(residual[columns[0]] / columns[1]), axis=0)[1]
    expected.mean[:, 10:50], expected.variance[:, 10:50] = 0, 0.25 * (second[10:50] ** 2 + 1)
    expected.base[10:50], expected.seen[10:50], expected.noise[10:50] = 0, 0, sweep.LARGEST_VARIANCE
    sweep.first_messages(state, 10, 50, 0.25)
    for found, wanted in zip(state, expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_like_observations_are_grouped_and_scored_under_each_component():
    """The observations of one group differ slightly, and the groups lie several bins apart."""
    rng = np.random.default_rng(0)
    groups = [(-2.2, 1.1), (0.2, 1.1), (3.4, 1.1), (3.0, 70.0), (40.0, 70.0)]  # a value and its noise
    which = rng.integers(0, len(groups), 200)
    values, noise = (np.array(groups)[which] + rng.uniform(0, 0.01, (200, 2))).T
    base, means, variances = np.rint(values).astype(int), np.array([0.0, 1, 30]), np.array([0.0, 0, 100])
    seen = (values - base).astype(np.float32)
    sizes, likelihood = prior._binned_likelihood(base, seen, noise.astype(np.float32), means, variances)
    assert sizes.tolist() == np.bincount(which).tolist()
    for group, found in enumerate(likelihood):
        spread = np.sqrt(variances + noise[which == group].mean())
        expected = norm.pdf(values[which == group].mean(), means, spread)
        np.testing.assert_allclose(found, expected / expected.sum(), rtol=1e-4)
