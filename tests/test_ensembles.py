import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import SketchError, StripedSketch, ensembles


def magnitudes(matrix):
    return np.abs(matrix.toarray())


@pytest.mark.parametrize("name", ensembles.__all__)
def test_the_seed_decides_the_matrix(name):
    first, again, other = (getattr(ensembles, name)(900, 450, seed=seed) for seed in (1, 1, 2))
    assert first.shape == (450, 900)
    assert (first != again).sum() == 0
    assert (first != other).sum() > 900


@pytest.mark.parametrize("name", ["homogeneous", "block", "striped"])
def test_sparse_entries_are_integers_with_fair_signs(name):
    matrix = getattr(ensembles, name)(2250, 1125)
    assert matrix.dtype == np.int64
    assert abs(np.sign(matrix.data).mean()) < 4 / np.sqrt(matrix.nnz)


@pytest.mark.parametrize("name", ["homogeneous", "block", "striped"])
def test_a_sparse_ensemble_backs_a_sketch(name):
    matrix = getattr(ensembles, name)(2250, 1125)
    sketch = StripedSketch(matrix=matrix)
    sketch.update(np.array([3, 2249]), np.array([5, 70]))
    np.testing.assert_array_equal(sketch.y, matrix[:, [3, 2249]] @ np.array([5, 70]))
    assert sketch.decode().to_dict() == {3: 5, 2249: 70}


def test_homogeneous_defaults_to_20_per_row_and_10_per_column():
    entries = magnitudes(ensembles.homogeneous(1000, 500))
    assert set(np.unique(entries)) == {0, 1}
    assert set(entries.sum(axis=1)) == {20}
    assert set(entries.sum(axis=0)) == {10}


@given(st.data())
def test_homogeneous_is_as_regular_as_any_size_allows(data):
    n = data.draw(st.integers(1, 40))
    m = data.draw(st.integers(1, n))
    K = data.draw(st.integers(-(-n // m), n))
    entries = magnitudes(ensembles.homogeneous(n, m, K=K, seed=data.draw(st.integers(0, 99))))
    assert set((entries == 1).sum(axis=1)) == {K}
    assert set(entries.sum(axis=0)) <= {m * K // n, -(-m * K // n)}


@pytest.mark.parametrize(("options", "below", "above"), [({}, 4, 1), ({"J1": 5, "J2": 2}, 5, 2)])
def test_each_block_is_regular_and_has_its_coupling(options, below, above):
    entries = magnitudes(ensembles.block(2250, 1125, **options))
    row_groups = np.split(entries, range(225, 1125, 100))
    assert len(row_groups) == 10
    for p, rows in enumerate(row_groups):
        for q, part in enumerate(np.split(rows, 10, axis=1)):
            coupling = {-1: below, 0: 1, 1: above}.get(q - p, 0)
            assert set(np.unique(part)) == {0, coupling}
            assert set(part.sum(axis=1)) == {9 * coupling}
            assert set(part.sum(axis=0)) == {(9 if p == 0 else 4) * coupling}


@pytest.mark.parametrize(("n", "L"), [(19000, 20), (31200, 40)])
def test_block_takes_the_papers_sizes(n, L):
    per_row = np.bincount(ensembles.block(n, n // 2, L=L).indices)
    assert set(per_row) == {2 * (L - 1), 3 * (L - 1)}


def test_impossible_block_sizes_name_their_neighbours():
    with pytest.raises(SketchError, match="n=1980, m=990 or n=2070, m=1035"):
        ensembles.block(2000, 1000)
    with pytest.raises(SketchError, match="these sizes with k=8"):
        ensembles.block(400, 200, L=5)


@given(st.integers(1, 400), st.floats(0.01, 1), st.integers(2, 8), st.integers(1, 9))
def test_every_size_that_block_suggests_is_possible(n, alpha, L, k):
    sizes = [(n, max(1, int(alpha * n)))]
    try:
        ensembles.block(*sizes[0], L=L, k=k)
    except SketchError as error:
        sizes = [(int(n), int(m)) for n, m in re.findall(r"n=(\d+), m=(\d+)", str(error).split(";")[1])]
    assert sizes
    for n, m in sizes:
        assert ensembles.block(n, m, L=L, k=k).shape == (m, n)


class TestStriped:
    n, m, L = 5000, 2500, 100
    rate = (m - L) / (n - L)

    @pytest.fixture
    def entries(self):
        return magnitudes(ensembles.striped(self.n, self.m, J2=2))

    @pytest.fixture
    def stripe(self, entries):
        """(columns, distances below the diagonal, magnitudes) outside the seed, with the wrap undone."""
        rows, columns = np.nonzero(entries)
        sizes = entries[rows, columns]
        outside = (rows >= self.L) | (columns >= self.L)
        wrapped = columns < self.L
        rows, columns = rows + wrapped * (self.m - self.L), columns + wrapped * (self.n - self.L)
        distances = rows - np.floor(self.L + (columns - self.L + 0.5) * self.rate)
        return columns[outside], distances[outside], sizes[outside]

    def test_the_seed_is_a_regular_square_of_a_fiftieth(self, entries):
        seed = entries[: self.L, : self.L]
        assert seed.max() == 1
        assert set(seed.sum(axis=0)) == set(seed.sum(axis=1)) == {20}

    def test_columns_hold_2_k_alpha_entries(self, stripe):
        assert set(np.bincount(stripe[0])[self.L :]) == {round(2 * 20 * self.rate)}

    def test_every_column_has_a_unit_entry_on_the_diagonal(self, stripe, entries):
        columns, distances, sizes = stripe
        assert sorted(columns[(distances == 0) & (sizes == 1)]) == list(range(self.L, self.n))
        assert entries.any(axis=1).all()

    def test_the_other_entries_fill_the_width_evenly(self, stripe):
        distances, counts = np.unique(stripe[1][stripe[1] != 0], return_counts=True)
        assert distances.max() == -distances.min() == int(self.L * self.rate)
        assert np.abs(counts - counts.mean()).max() < 5 * np.sqrt(counts.mean())

    def test_the_three_zones(self, stripe):
        _, distances, sizes = stripe
        third = self.L * self.rate / 3
        assert set(sizes[np.abs(distances) <= third]) == {1}
        assert set(sizes[distances > third]) == {4}
        assert set(sizes[distances < -third]) == {2}

    def test_overflow_from_the_last_columns_lands_below_the_seed(self, entries):
        below_seed = entries[self.L :, : self.L]
        assert np.nonzero(below_seed)[0].max() < self.L * self.rate
        together = np.count_nonzero(below_seed, axis=0) + np.count_nonzero(entries[:, -self.L :], axis=0)
        assert np.count_nonzero(below_seed) > self.L
        assert set(together) == {20}

    def test_rows_hold_2_k_entries_on_average(self, entries):
        assert np.count_nonzero(entries[2 * self.L : -self.L], axis=1).mean() == pytest.approx(40, rel=0.03)


@given(st.integers(1, 120), st.floats(0.1, 1), st.integers(1, 30), st.integers(1, 8))
def test_any_striped_size_is_refused_or_has_no_gaps_or_collisions(n, alpha, L, K):
    try:
        entries = magnitudes(ensembles.striped(n, int(alpha * n), L=L, K=K, J1=10, J2=100))
    except SketchError:
        return
    assert set(np.unique(entries)) <= {0, 1, 10, 100}
    assert entries.any(axis=0).all() and entries.any(axis=1).all()


def test_dense_is_gaussian_with_variance_one_over_n():
    entries = ensembles.dense(400, 200) * np.sqrt(400)
    assert [np.mean(entries**power) for power in (1, 2, 4)] == pytest.approx([0, 1, 3], abs=0.08)


def test_seeded_dense_has_the_block_profile():
    entries = ensembles.dense(1000, 500, L=5, J2=0.5) * np.sqrt(1000)
    profile = [
        [part.std() for part in np.split(rows, 5, 1)] for rows in np.split(entries, range(200, 500, 75))
    ]
    np.testing.assert_allclose(profile, np.eye(5) + 4 * np.eye(5, k=-1) + 0.5 * np.eye(5, k=1), rtol=0.03)


@pytest.mark.parametrize(
    ("name", "sizes", "options", "message"),
    [
        ("homogeneous", (500, 1000), {}, r"the order is \(n, m\)"),
        ("homogeneous", (1000, 500.0), {}, "m must be an integer"),
        ("homogeneous", (1000, 10), {}, "use K from 100"),
        ("homogeneous", (1000, 500), {"seed": -1}, "seed must be"),
        ("block", (1000, 500), {"L": 1}, "use homogeneous"),
        ("block", (900, 450), {"J1": 1.5}, "J1 must be an integer"),
        ("striped", (100, 50), {}, "lower K or L"),
        ("striped", (100_000, 4000), {}, "under two entries"),
        ("dense", (100, 12), {"L": 10}, "raise m"),
        ("dense", (100, 50), {"J1": np.nan}, "finite"),
    ],
)
def test_bad_sizes_name_the_fix(name, sizes, options, message):
    with pytest.raises(SketchError, match=message):
        getattr(ensembles, name)(*sizes, **options)
