import gzip

import numpy as np
import pytest

from sketchcs import StripedSketch
from sketchcs.decoder import sweep as kernels
from sketchcs.decoder.denoiser import Lookups, denoise
from sketchcs.decoder.peel import peel, peel_all
from sketchcs.decoder.prior import CountPrior
from sketchcs.decoder.system import Columns
from sketchcs.linear.matrix import HashedMatrix
from support import naive_sketch as naive

COUNTS = {
    "heavy tail": naive.heavy_tailed,
    "ones": lambda k, rng: np.ones(k, int),
    "uniform": lambda k, rng: rng.integers(1, 10**6, k),
    "signed": lambda k, rng: naive.heavy_tailed(k, rng) * rng.choice([-1, 1], k),
    "1 and 2^50": lambda k, rng: rng.choice([1, 2**50], k),
}


def filled(sketch, k, counts="heavy tail", indices=None):
    rng = np.random.default_rng(k)
    indices = rng.choice(sketch.n, k, replace=False) if indices is None else indices
    values = COUNTS[counts](k, rng)
    sketch.update(indices, values)
    return naive.tally(indices.tolist(), values)


@pytest.mark.parametrize("counts", COUNTS)
@pytest.mark.parametrize(("k", "n"), [(1, 1000), (30, 3000), (1000, 1000), (1000, 10_000)])
def test_capacity_decodes_exactly(counts, k, n):
    sketch = StripedSketch(n, k)
    truth = filled(sketch, k, counts)
    result = sketch.decode()
    assert result.exact
    assert result.to_dict() == truth


@pytest.mark.parametrize("step", [1, 8])
def test_clustered_indices_decode_like_scattered_ones(step):
    sketch = StripedSketch(40_000, m=7200)
    truth = filled(sketch, 4000, indices=np.arange(4000) * step)
    assert sketch.decode().to_dict() == truth


def test_known_keys_need_fewer_counters_than_keys():
    sketch = StripedSketch(10_000, m=6500)
    truth = filled(sketch, 10_000)
    assert sketch.decode().to_dict() == truth


def test_a_million_indices_with_real_counts(shared_data):
    with gzip.open(shared_data / "distributions" / "words_id.csv.gz") as file:
        real = [int(line.rsplit(b",", 1)[1]) for line in file.readlines()[1:]]
    rng = np.random.default_rng(0)
    indices, counts = rng.choice(10**6, 50_000, replace=False), rng.choice(real, 50_000)
    sketch = StripedSketch(n=1_000_000, capacity=50_000)
    sketch.update(indices, counts)
    result = sketch.decode()
    assert sketch.m <= 130_000
    assert result.exact
    assert result.to_dict() == naive.tally(indices.tolist(), counts)


def test_a_nearly_empty_sketch_skips_belief_propagation(monkeypatch):
    monkeypatch.setattr("sketchcs.decoder.propagate._Run", None)
    sketch = StripedSketch(300_000, 10_000)
    truth = filled(sketch, 200)
    assert sketch.decode().to_dict() == truth


def test_re_encoding_to_y_is_not_enough():
    """Two equal columns: either could hold the count, and only the fingerprint knows which."""
    exact = []
    for index in (0, 1):
        sketch = StripedSketch(matrix=np.array([[1, 1], [2, 2]]))
        sketch.update(index, 6)
        exact.append(sketch.decode(candidates=[0]).exact)
    assert exact == [True, False]


def test_no_false_exact_in_small_overloaded_sketches():
    outcomes = set()
    for seed in range(60):
        sketch = StripedSketch(60, m=6 + seed % 40, seed=seed)
        truth = filled(sketch, 5 + seed % 31, list(COUNTS)[seed % len(COUNTS)])
        result = sketch.decode()
        assert result.exact == (result.to_dict() == truth)
        assert all(row.low <= row.count <= row.high for row in result.top(None))
        outcomes.add(result.exact)
    assert outcomes == {True, False}


@pytest.mark.parametrize(("counts", "m"), [("heavy tail", 1500), ("signed", 1500), ("signed", 3000)])
def test_overload_is_honest(counts, m):
    sketch = StripedSketch(30_000, m=m)
    truth = filled(sketch, 3000, counts)
    result = sketch.decode()
    rows = [result.row(key) for key in truth]
    assert not result.exact
    assert result.total == sum(truth.values())
    assert np.mean([row.low <= truth[row.key] <= row.high for row in rows]) > 0.93
    assert np.mean([abs(row.count - truth[row.key]) for row in rows]) < 10
    assert 1500 < result.distinct < 6000
    assert f"capacity={result.capacity_needed}" in result.reason
    larger = StripedSketch(30_000, result.capacity_needed)
    larger.update(list(truth), list(truth.values()))
    assert larger.decode().exact


@pytest.mark.parametrize(("keys", "split"), [(3, 1), (5000, 1), (5000, 2), (0, 2)])
def test_peeling_tells_whether_its_counts_explain_every_row(keys, split, monkeypatch):
    monkeypatch.setattr("sketchcs.decoder.peel._CHUNK", 500)
    monkeypatch.setattr("sketchcs.decoder.peel._WORTH_A_THREAD", 100)
    rng, matrix = np.random.default_rng(0), HashedMatrix(2**64, 9000, split=split)
    words, x, y = np.arange(keys, dtype=np.uint64), rng.integers(-99, 99, (2, keys)), np.zeros((9000, 2), int)
    matrix.add(words, *x, y)
    columns, counts = Columns.along_stripe(matrix, words), np.zeros((keys, 2), int)
    assert peel_all(columns, y, counts).explains_all and np.array_equal(counts, x.T[columns.order])
    for row in (0, 1, 8998, 8999, *rng.integers(0, 9000, 20), *matrix.columns(words[:1])[0].ravel()):
        wrong = y.copy()
        wrong[row, row % 2] += 1
        assert not peel_all(columns, wrong, np.zeros_like(counts)).explains_all


def test_peeling_solves_what_the_obvious_loop_solves():
    rng = np.random.default_rng(0)
    matrix, x = StripedSketch(300, m=380).matrix, rng.integers(-99, 99, 300)
    dense, expected = matrix.to_scipy().toarray(), np.ones(300, bool)
    while (lone := np.count_nonzero(dense[:, expected], axis=1) == 1).any():
        expected &= ~dense[lone].any(axis=0)
    counts, unknown, residual = np.zeros((300, 1), int), np.ones(300, bool), (dense @ x)[:, None]
    peel(*matrix._matrix.columns(np.arange(300)), residual, 380, counts, unknown)
    assert 0 < unknown.sum() < 300
    assert np.array_equal(unknown, expected)
    assert np.array_equal(counts[:, 0], x * ~unknown)
    assert np.array_equal(residual[:, 0], dense @ (x * unknown))


def posterior(prior, seen, noise):
    spread = prior.variances + noise
    shares = prior.weights * np.exp(-((seen - prior.means) ** 2) / (2 * spread)) / np.sqrt(spread)
    shares /= shares.sum()
    means = prior.means + prior.variances / spread * (seen - prior.means)
    mean = shares @ means
    return mean, shares @ ((means - mean) ** 2 + prior.variances * noise / spread)


def denoise_all(denoiser, seen, noise, lookups):
    denoise(denoiser, np.zeros(len(seen), np.float32), seen, noise, lookups)


def sweep_once(state, denoiser, block, start, stop):
    kernels.sweep(state, denoiser, block, 0.0, start, stop)


def test_the_table_follows_the_posterior():
    rng, prior = np.random.default_rng(0), CountPrior(10**5, 0.2, signed=True)
    noise = 2.0 ** rng.integers(-2, 20, 500) * rng.choice([1.125, 1.375, 1.625, 1.875], 500)  # its own levels
    seen = rng.uniform(-12, 12, 500) * np.sqrt(noise)
    means, variances = seen.astype("f4"), noise.astype("f4")
    denoise_all(prior.denoiser(), means, variances, Lookups.room_for(500))
    mean, variance = np.array([posterior(prior, *pair) for pair in zip(seen, noise, strict=True)]).T
    assert np.abs((means - mean) / np.sqrt(noise)).max() < 0.05
    assert np.abs(np.log(variances / variance)).max() < 0.1


def test_a_large_count_with_little_noise_is_rounded():
    seen = np.array([1000.1, 1000.5, -77.0, 40.8], "f4")
    means, variances = seen.copy(), np.full(4, 0.14, "f4")
    denoise_all(CountPrior(10**5, 0.2, signed=True).denoiser(), means, variances, Lookups.room_for(4))
    near = np.floor(seen)[:, None] + np.arange(-3, 4)
    weights = np.exp(-((near - seen[:, None]) ** 2) / 0.28)
    assert means == pytest.approx(np.average(near, 1, weights), abs=0.01)
    assert variances == pytest.approx(np.average((near - means[:, None]) ** 2, 1, weights), abs=0.01)


@pytest.mark.parametrize(("m", "exact"), [(14_000, True), (24_800, True), (7000, False)])
def test_a_window_far_shorter_than_the_stripe_gives_the_same_kind_of_answer(monkeypatch, m, exact):
    monkeypatch.setattr("sketchcs.decoder.wavefront._LEAST_COLUMNS", 1)
    monkeypatch.setattr("sketchcs.decoder.wavefront._LEAST_TILES", 24)
    monkeypatch.setattr("sketchcs.decoder.peel._CHUNK", 500)
    sketch = StripedSketch(20_000, m=m)
    truth = filled(sketch, 20_000)
    result = sketch.decode()
    rows = [result.row(key) for key in range(0, 20_000, 10)]
    assert result.exact == exact
    assert np.mean([row.low <= truth[row.key] <= row.high for row in rows]) > 0.93
    assert np.mean([abs(row.count - truth[row.key]) for row in rows]) < 10


def test_a_sweep_follows_the_update_equations():
    rng, prior = np.random.default_rng(0), CountPrior(1000, 0.5, signed=True)
    rows, entries = StripedSketch(40, m=30).matrix._matrix.columns(np.arange(40))
    mean, variance = rng.normal(size=(6, 40)).astype("f4"), rng.uniform(1, 9, (6, 40)).astype("f4")
    y, zeros = rng.integers(-60, 60, 30), np.zeros(40, np.float32)
    sums = np.stack([y, 0 * y], axis=1).astype(float).ravel()
    state = kernels.Messages(
        rows, entries, mean.copy(), variance.copy(), np.zeros(40, int), zeros, zeros + 0, y + 0, sums
    )
    kernels.add_messages(state, 0, 40, sums)
    sweep_once(state, prior.denoiser(), kernels.Block.room_for(6, 1), 7, 8)

    evidence = []
    for row, entry in zip(rows[:, 7], entries[:, 7].astype(float), strict=True):
        others = (rows == row) & (np.arange(40) != 7)
        spread = np.sum(entries[others] ** 2.0 * variance[others])
        evidence.append((entry**2 / spread, entry * (y[row] - entries[others] @ mean[others]) / spread))
    total_a, total_b = np.sum(evidence, axis=0)
    assert state.base[7] + state.seen[7] == pytest.approx(total_b / total_a, rel=1e-4)
    assert state.noise[7] == pytest.approx(1 / total_a, rel=1e-4)
    for j, (a, b) in enumerate(evidence):
        wanted = posterior(prior, (total_b - b) / (total_a - a), 1 / (total_a - a))[0]
        damped = wanted + kernels.DAMPING * (mean[j, 7] - wanted)
        assert state.base[7] + state.mean[j, 7] == pytest.approx(damped, abs=0.3)
    rebuilt = np.stack([state.residual, 0 * y], axis=1).astype(float).ravel()
    kernels.add_messages(state, 0, 40, rebuilt)
    assert np.allclose(sums, rebuilt)


def test_em_learns_the_share_of_each_count():
    rng, prior = np.random.default_rng(0), CountPrior(1000, 0.5, signed=False)
    x = rng.choice([0, 1, 2, 400], 20_000, p=[0.7, 0.15, 0.05, 0.1])
    for _ in range(20):
        prior.learn(x, rng.normal(0, 0.5, len(x)).astype("f4"), np.full(len(x), 0.25, "f4"))
    assert prior.weights[:3] == pytest.approx([0.7, 0.15, 0.05], abs=0.02)
    assert prior.weights[prior.means > 100].sum() == pytest.approx(0.1, abs=0.01)


def test_the_reported_top_is_covered_though_it_holds_the_luckiest_noise():
    sketch = StripedSketch(20_000, m=500)
    truth = filled(sketch, 2000, "uniform")
    assert np.mean([row.low <= truth.get(row.key, 0) <= row.high for row in sketch.decode().top(100)]) > 0.93


def test_with_every_row_full_the_number_of_keys_is_a_lower_bound():
    sketch = StripedSketch(10_000, 10)
    sketch.update(np.arange(5000))
    result = sketch.decode()
    assert result.reason.startswith("at least")
    assert result.distinct <= 5000 <= result.capacity_needed
