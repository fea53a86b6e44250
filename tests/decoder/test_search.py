"""Naming keys from the counters alone. A pass over 2^32 keys takes seconds, so most universes are smaller."""

from functools import partial

import numpy as np
import pytest

from sketchcs import KeyedSketch, StripedSketch, counters_for, load
from sketchcs.base.observer import Observer, observed_by
from sketchcs.decoder.density import Density, log_probabilities, log_probability
from sketchcs.decoder.fit import fit_all
from sketchcs.decoder.pursuit import Price, scores_apart
from sketchcs.decoder.scan import Universe, loosest_filter, scan
from sketchcs.linear.matrix import HashedMatrix
from support import naive_sketch as naive

COUNTS = {
    "heavy tail": naive.heavy_tailed,
    "ones": lambda k, rng: np.ones(k, int),
    "signed bytes": lambda k, rng: (
        naive.heavy_tailed(k, rng) * rng.integers(40, 1500, k) * rng.choice([-1, 1], k)
    ),
    "1 and 2^50": lambda k, rng: rng.choice([1, 2**50], k),
}


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(("busy", "share", "split"), [(0.005, 0.01, 1), (0.3, 0.01, 1), (1, 0.1, 2)])
def test_the_scan_keeps_what_the_obvious_test_keeps(listed, busy, share, split):
    rng, matrix = np.random.default_rng(0), HashedMatrix(2**64, 3000, seed=5, split=split)
    residual = rng.integers(-50, 50, 3000) * (rng.random(3000) < busy)
    words = rng.integers(0, 2**63, 200_001).astype(np.uint64) if listed else None
    universe = Universe(200_001, base=2**60 + 77, shift=3, words=words)
    chosen = loosest_filter(matrix, residual, 4, share, positive=True)
    rows, entries = matrix.columns(universe.words_of(np.arange(universe.size)))
    marked = np.array([chosen.marks[2 * rows[j] + (entries[j] < 0)] >> j & 1 for j in chosen.order])
    expected = np.flatnonzero(marked[0] & (marked[1:].sum(axis=0) >= 5 - chosen.tolerance))
    assert scan(matrix, universe, chosen, "").tolist() == expected.tolist()
    assert len(expected) < 1.5 * share * universe.size
    assert len(expected) or busy < 0.01


def probabilities(density, values):
    return np.array([np.exp(log_probability(density, value)) for value in values])


def test_the_density_follows_smooth_noise_and_repeated_values():
    rng = np.random.default_rng(0)
    rows = np.concatenate(
        [
            np.rint(rng.normal(0, 50, 80_000)).astype(int),
            np.zeros(10_000, int),
            rng.choice([-7000, 7000], 10_000),
        ]
    )
    values = np.array([0, -20, 60, 7000])
    expected = 0.8 * np.exp(-(values**2) / 5000) / (50 * (2 * np.pi) ** 0.5) + [0.1, 0, 0, 0.05]
    assert probabilities(Density.of(rows), values) == pytest.approx(expected, rel=0.15)
    assert probabilities(Density.of(rows), np.array([7001]))[0] < 1e-6


def test_a_fit_ignores_loud_rows_and_its_gain_is_the_likelihood_ratio():
    rng, matrix = np.random.default_rng(0), HashedMatrix(2**64, 5000)
    residual, (rows, entries) = rng.integers(-9, 10, 5000), matrix.columns(np.array([7]))
    residual[rows[:, 0]] += 1000 * entries[:, 0].astype(int)
    residual[rows[4:, 0]] += [10**9, -(10**7)]
    density = Density.of(residual)
    fits = fit_all(density, (rows, entries), residual, 2.0)
    assert fits.counts[0] == pytest.approx(1000, abs=5)
    after, before = (
        probabilities(density, residual[rows[:, 0]] - entries[:, 0] * count) for count in (fits.counts[0], 0)
    )
    gains = np.log(after / before)
    assert (fits.gains[0], fits.capped_gains[0]) == pytest.approx(
        (gains.sum(), np.minimum(gains, 2).sum()), rel=1e-3
    )


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("counts", COUNTS)
def test_a_search_is_exact_within_capacity(counts, clustered):
    rng, sketch = np.random.default_rng(0), StripedSketch(2**23, 500)
    indices = 2**22 + np.arange(500) if clustered else rng.choice(sketch.n, 500, replace=False)
    values = COUNTS[counts](500, rng)
    sketch.update(indices, values)
    result = sketch.decode()
    assert result.exact
    assert result.to_dict() == naive.tally(indices.tolist(), values)


def test_the_fingerprint_picks_between_keys_with_one_column():
    twins = 0
    for seed in range(12):
        sketch = StripedSketch(2**20, m=30, seed=seed)
        sketch.update(777_777, 5)
        assert sketch.decode().to_dict() == {777_777: 5}
        rows, entries = sketch.matrix._matrix.columns(np.arange(777_777))
        twins += (sketch.y[rows] == 5 * entries).all(axis=0).any()
    assert twins


def test_heavy_keys_are_named_among_many_and_none_is_invented():
    rng, sketch = np.random.default_rng(0), StripedSketch(2**24, m=16_384)
    indices, counts = rng.choice(sketch.n, 100_000, replace=False), naive.heavy_tailed(100_000, rng)
    sketch.update(indices, counts)
    truth, result = naive.tally(indices.tolist(), counts), sketch.decode()
    assert not result.exact
    assert set(indices[np.argsort(-counts)[:100]].tolist()) <= set(result)
    assert all(row.key in truth for row in result.top(100))
    assert np.mean([row.low <= truth.get(row.key, 0) <= row.high for row in result.top(None)]) >= 0.93


def test_prefixes_that_are_light_on_every_router_are_found_in_the_sum():
    rng, total = np.random.default_rng(0), KeyedSketch("ip", 2000, with_bytes=True, label="dstip/24/48")
    for _ in range(300):
        router = total.empty_like()
        router.update((rng.integers(2**16, 2**24, 3000) << 8).astype(np.uint32), 10, 600)
        router.update([f"0.0.{third}.0" for third in range(10)], 9, 900)
        total += router
    unnamed = total.decode()
    assert unnamed.unlisted == pytest.approx(2700, rel=0.5) and "is unlisted" in unnamed.reason
    rows = total.decode(search=True).top(10)
    assert {row.key for row in rows} == {f"0.0.{third}.0" for third in range(10)}
    assert (
        sum(row.low <= 2700 <= row.high and row.bytes_low <= 270_000 <= row.bytes_high for row in rows) >= 9
    )


def test_all_of_ipv4_is_searched_in_a_sketch_without_names():
    sketch = KeyedSketch("ip", 20_000, with_bytes=True)
    sketch.update(["192.0.2.1", "255.255.255.255", "0.0.0.0"], [1, 2, -3], [60, 3000, 0])
    result = load(sketch.to_bytes(names=False)).decode(search=True)
    assert result.exact and result.top(3) == sketch.decode().top(3)


@pytest.mark.parametrize("capacity", [30, 300, 3000])
def test_no_ipv4_lookalike_is_listed_for_an_ipv6_key(capacity):
    for seed in range(5):
        sketch = KeyedSketch("ip", capacity, seed=seed, label="dstip/22/48")
        sketch.update([f"2001:db8:{group}::" for group in range(3)], [10**6, 10**5, 500])
        result = load(sketch.to_bytes(names=False)).decode(search=True)
        assert result.top() == [] and result.unlisted == pytest.approx(10**6, rel=0.2)


def test_candidates_that_cannot_explain_the_counters_are_not_propagated(monkeypatch):
    monkeypatch.setattr("sketchcs.decoder.propagate._Run", None)
    sketch = KeyedSketch("ip", 1000)
    sketch.update("192.0.2.1", 7)
    result = load(sketch.to_bytes(names=False)).decode(candidates="10.0.0.0/12")
    assert (result.exact, len(result), result.unlisted) == (False, 0, 7)


def test_a_search_reports_its_progress_and_can_be_interrupted():
    class Interrupting(Observer):
        def progress(self, doing, done, total):
            if done:
                assert (doing, total) == ("searching, pass 1", 2**32)
                raise KeyboardInterrupt

    sketch = StripedSketch(2**32, 100)
    sketch.update(5)
    with observed_by(Interrupting()), pytest.raises(KeyboardInterrupt):
        sketch.decode()


def test_split_counters_add_to_those_of_the_first_release():
    split, plain = StripedSketch(2**32, 10_000, seed=3), StripedSketch(2**32, m=112_264, seed=3)
    assert split.m == counters_for(10_000, 2**32) == 2 * plain.m
    both = plain.empty_like()
    for sketch, indices in ((load(split.to_bytes()), []), (split, range(50_000)), (plain, range(9, 99))):
        sketch.update(indices, 3), both.update(indices, 3)
    assert (load(split.to_bytes()) + plain).to_bytes() == (plain + split).to_bytes() == both.to_bytes()


@pytest.mark.parametrize(("capacity", "keys"), [(100, 90), (300, 300), (1000, 300)])
def test_a_small_sketch_that_is_searched_in_vain_lists_hardly_any_false_key(capacity, keys):
    rng = np.random.default_rng(1)
    prefixes = rng.choice(2**24, keys, replace=False) << 8
    sketch = KeyedSketch("ipv4", capacity, label="dstip/24")
    sketch.update(prefixes, rng.zipf(1.8, keys))
    result = load(sketch.to_bytes(names=False)).decode(search=True)
    assert not result.exact and result and len(set(result) - set(sketch.decode())) <= 1


def test_a_key_is_scored_apart_by_its_own_rows():
    rng, matrix = np.random.default_rng(2), HashedMatrix(2**32, 500)
    rows, counts = rng.integers(-40, 40, 500), rng.integers(1, 9, 20)
    density, (at, entries) = Density.of(rows), matrix.columns(np.arange(20))
    chance = partial(log_probabilities, density)
    assert sum(np.exp(chance(np.arange(-39, 40)))) == pytest.approx(1, abs=0.1)
    expected = [
        sum(chance(rows[at[:, key]] - entries[:, key] * count) - chance(rows[at[:, key]]))
        + chance(np.array([5 * count]))[0]
        - 7
        for key, count in enumerate(counts)
    ]
    assert scores_apart(density, (at, entries), rows, counts, Price(7, 5, density, True)) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("each", [7, 100, 1500])
@pytest.mark.parametrize("keys", [500, 1000])
def test_among_equal_counts_a_heavy_key_is_found_and_none_is_invented(each, keys):
    for seed in range(2):
        indices = np.random.default_rng(seed).choice(2**22, keys, replace=False)
        sketch = StripedSketch(2**22, m=1900, seed=seed)
        sketch.update(indices, each)
        sketch.update(indices[0], 1000 * each + 3)
        assert indices[0] in (listed := set(sketch.decode())) and listed <= set(indices.tolist())


def test_a_few_rows_do_not_give_a_count_to_every_index():
    rng, sketch = np.random.default_rng(0), StripedSketch(5000, m=9)
    sketch.update(rng.choice(5000, 6, replace=False), rng.zipf(1.5, 6))
    result = sketch.decode()
    assert sum(result.values()) <= 2 * result.total


def test_within_capacity_the_candidates_are_blamed_and_not_the_size():
    sketch = StripedSketch(1000, 100)
    sketch.update([1, 2, 3])
    reason = sketch.decode(candidates=[1, 2]).reason
    assert "missing from the 2 candidates" in reason and "capacity" not in reason
