import tracemalloc

import numpy as np
import pytest
import scipy.sparse

from sketchcs import KeyedSketch, SketchError, StripedSketch, ensembles, load
from support import naive_sketch as naive


def test_single_updates_equal_a_batch():
    rng = np.random.default_rng(0)
    indices, counts = rng.integers(0, 500, 700), rng.integers(-5, 9, 700)
    counts[::50] = 2**40
    one_by_one, batch = StripedSketch(500, 500), StripedSketch(500, 500)
    for index, count in zip(indices, counts.tolist(), strict=True):
        one_by_one.update(int(index), count)
        one_by_one.update(index)
    batch.update(indices.astype(np.int32), counts + 1.0)
    assert one_by_one.to_bytes() == batch.to_bytes()
    assert one_by_one.decode().to_dict() == naive.tally(indices.tolist(), counts + 1)


@pytest.mark.parametrize(
    ("indices", "counts", "error", "message"),
    [
        ([1, 100], None, IndexError, "index 100 at position 1"),
        (np.array([1, -1], np.int32), None, IndexError, "index -1"),
        (100, None, IndexError, "outside 0 to 99"),
        (2**70, None, IndexError, "64-bit"),
        ([1.5], None, SketchError, "whole numbers"),
        (["1"], None, SketchError, "whole numbers"),
        ([True], None, SketchError, "whole numbers"),
        ([[1, 2]], None, SketchError, "flat"),
        ([1, 2], [1, 0.5], SketchError, "position 1 holds 0.5"),
        ([1, 2], [1, np.nan], SketchError, "nan"),
        ([1, 2], [1, None], SketchError, "None"),
        ([1, 2], np.ma.array([1, 2], mask=[0, 1]), SketchError, "masked"),
        ([1, 2], {1: 50, 2: 70}, SketchError, "mapping"),
        ([1, 2], {50, 70}, SketchError, "set"),
        ([1], [2.0**53], OverflowError, "too large to be exact"),
        ([1, 2], [1], SketchError, "2 keys but 1 counts"),
        (1, 1e18, OverflowError, "too large to be exact"),
        (1, 2**63, OverflowError, "64-bit"),
        (1, -(2**63), OverflowError, "nothing was changed"),
        ([2, 1], [1, 2**62], OverflowError, "nothing was changed"),
        ([1] * 16, 2**60, OverflowError, "nothing was changed"),
    ],
)
def test_a_refused_batch_changes_nothing(indices, counts, error, message):
    sketch = StripedSketch(100, 10)
    sketch.update(3)
    before = sketch.to_bytes()
    with pytest.raises(error, match=message):
        sketch.update(indices, counts)
    assert sketch.to_bytes() == before


def test_overflow_is_judged_on_the_counters_not_on_a_bound():
    sketch = StripedSketch(100, 10)
    sketch.update([1, 1] * 8, [2**62, -(2**62)] * 8)
    sketch.update(1, (2**63 - 1) // 5)
    with pytest.raises(OverflowError):
        sketch.update(1)
    with pytest.raises(OverflowError):
        sketch + sketch
    assert sketch.decode().to_dict() == {1: (2**63 - 1) // 5}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"capacity": 5},
        {"n": 9, "capacity": 5, "m": 50},
        {"n": 9, "capacity": 0},
        {"n": 9, "m": 5},
        {"n": 9, "memory": 100},
        {"n": 9, "m": 50, "seed": -1},
        {"matrix": np.eye(3) / 2},
        {"matrix": np.zeros((3, 3), int)},
        {"matrix": "F"},
        {"matrix": np.eye(3), "seed": 5},
        {"n": 4, "matrix": np.eye(3)},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(SketchError):
        StripedSketch(**settings)


@pytest.mark.parametrize(
    "build",
    [
        lambda: StripedSketch(10**6, memory="256KiB"),
        lambda: KeyedSketch("ip", memory="256KiB", with_bytes=True, invertible=True),
        lambda: KeyedSketch("ipv4", memory="256KiB"),
        lambda: StripedSketch(10**6, memory="256KiB", compact=True),
        lambda: KeyedSketch("ip", memory="256KiB", with_bytes=True, compact=True),
        lambda: KeyedSketch("ipv4", memory="256KiB", compact=True),
        lambda: KeyedSketch("text", memory="256KiB", compact=True),
        lambda: KeyedSketch("text", memory="256KiB"),
    ],
)
def test_nbytes_is_all_that_is_held(build):
    def fill():
        sketch = build()
        keys = list(map(str, range(50_000))) if getattr(sketch, "keys", "") == "text" else np.arange(50_000)
        sketch.update(keys, 1, *[1] * getattr(sketch, "with_bytes", 0))
        return sketch

    fill()  # compiles
    tracemalloc.start()
    sketch = fill()
    with_sketch, nbytes = tracemalloc.get_traced_memory()[0], sketch.nbytes
    del sketch
    held = with_sketch - tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.95 * 2**18 < held <= nbytes <= 2**18


def test_an_explicit_matrix():
    rng = np.random.default_rng(1)
    matrix = ensembles.striped(2000, 1000, seed=0)
    x = rng.integers(1, 1000, 2000) * (rng.random(2000) < 0.2)
    sketch = StripedSketch(matrix=matrix)
    sketch.update(np.arange(2000), x)
    assert np.array_equal(sketch.y, matrix @ x)
    assert (sketch.matrix.to_scipy() != matrix).nnz == 0
    result = load(sketch.to_bytes()).decode()
    assert result.exact
    assert result.to_dict() == naive.tally(range(2000), x)


def test_an_empty_column_is_never_called_exact():
    sketch = StripedSketch(matrix=scipy.sparse.csc_array(np.array([[0, 1, 1], [0, 0, 2]])))
    sketch.update([1, 2], [4, 5])
    assert sketch.decode().to_dict() == {1: 4, 2: 5}
    sketch.update(0, 9)
    result = sketch.decode()
    assert not result.exact
    assert result.row(0).low <= 9 <= result.row(0).high


def test_a_huge_universe_needs_candidates():
    sketch = StripedSketch(2**40, 100)
    sketch.update([5, 2**39], [2, 3])
    with pytest.raises(SketchError, match=r"candidates=.*KeyedSketch"):
        sketch.decode()
    assert sketch.decode(candidates=[5, 5, 6, 2**39]).to_dict() == {5: 2, 2**39: 3}
    missing = sketch.decode(candidates=[5, 6])
    assert not missing.exact
    assert "missing" in missing.reason
    assert missing.row(2**39).low <= 3 <= missing.row(2**39).high


def test_results():
    sketch = StripedSketch(100, 10)
    assert sketch.decode().exact
    assert sketch.decode().top() == []
    sketch.update([9, 10, 2, 50], [3, 3, -7, 1])
    result, before = sketch.decode(), sketch.to_bytes()
    assert sketch.to_bytes() == before
    sketch.update(9)
    assert [row[:4] for row in result.top(3)] == [(2, -7, -7, -7), (10, 3, 3, 3), (9, 3, 3, 3)]
    assert [row.key for row in result.top(None, at_least=3)] == [2, 10, 9]
    assert result.top(0) == []
    assert (result[9], result[8], 9 in result, 8 in result) == (3, 0, True, False)
    assert (sorted(result), result.distinct, result.total, result.reason) == ([2, 9, 10, 50], 4, 0, "")
    assert (dict(result), len(result)) == (result.to_dict(), 4)
    with pytest.raises(IndexError):
        result[100]
    with pytest.raises(SketchError, match="with_bytes"):
        result.top(by="bytes")
