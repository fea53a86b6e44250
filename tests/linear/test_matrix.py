import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import KeyedSketch, SketchError, StripedSketch, capacity_of, counters_for
from sketchcs.base.sizes import parse_memory
from sketchcs.linear.condense import condense, condense_in_any_order
from sketchcs.linear.counters import Events
from support import naive_sketch as naive


def test_golden_columns():
    """The hash is part of the file format. If this fails, saved sketches no longer decode."""
    matrix = StripedSketch(2**63, m=100_000, seed=7).matrix
    assert [part.tolist() for part in matrix.column(0)] == [
        [63924, 64143, 64722, 65305, 65936, 66255],
        [1, -1, -2, -3, -4, 5],
    ]
    assert [part.tolist() for part in matrix.column(2**63 - 1)] == [
        [23757, 24548, 24910, 25485, 25776, 26441],
        [1, 1, -2, -3, -4, 5],
    ]


def test_golden_sizes():
    """A saved KeyedSketch gives its capacity, and the number of counters must follow."""
    assert [counters_for(k) for k in (1, 10, 1000, 262_144, 10**7)] == [23, 60, 1661, 306271, 11112997]


@given(
    st.lists(st.tuples(st.integers(0, 2**63 - 1), st.integers(-(2**50), 2**50)), max_size=20),
    st.integers(6, 3000),
    st.integers(0, 2**64 - 1),
)
def test_updates_match_the_naive_encoder(events, m, seed):
    indices, counts = [index for index, _ in events], [count for _, count in events]
    sketch = StripedSketch(2**63, m=m, seed=seed)
    sketch.update(indices, counts)
    sketch.update(indices)
    counts = [count + 1 for count in counts]
    assert sketch.y.tolist() == naive.counters(indices, counts, m, seed)
    assert sketch._settled().fingerprints == [naive.fingerprint(indices, counts, seed)]
    assert sketch.total == sum(counts)


@given(st.text(max_size=40), st.ip_addresses(v=6))
def test_wide_keys_hash_as_documented(text, address):
    for kind, key, parts in (
        ("text", text, naive.text_parts(text)),
        ("ip", address, divmod(int(address), 2**64)),
    ):
        sketch = KeyedSketch(kind, 10, seed=3)
        sketch.update([key], 5)
        word, tag = naive.fold(parts, 3)
        assert sketch.y.tolist() == naive.counters([word], [5], sketch.m, 3)
        assert sketch._settled().fingerprints == [naive.fingerprint([tag], [5], 3)]


def test_the_written_matrix_is_the_one_in_use():
    rng = np.random.default_rng(0)
    sketch = StripedSketch(5000, m=900)
    indices = rng.integers(0, 5000, 100_000)
    sketch.update(indices)
    written = sketch.matrix.to_scipy()
    assert np.array_equal(written @ np.bincount(indices, minlength=5000), sketch.y)
    rows, entries = sketch.matrix.column(77)
    assert np.array_equal(written[:, [77]].toarray()[rows, 0], entries)


def test_the_matrix_is_a_stripe_with_a_light_seed():
    matrix = StripedSketch(200_000, m=10_000).matrix
    written = matrix.to_scipy()
    rows = written.indices.reshape(-1, 6)
    assert (np.diff(rows) > 0).all()
    assert (rows[:, -1] - rows[:, 0]).max() < matrix.m / 10
    load = np.bincount(rows.ravel(), minlength=matrix.m)
    assert load[:100].mean() < load[4000:6000].mean() / 10
    expected = matrix._matrix.row_moment(0) * matrix.n
    assert np.mean((load - expected) ** 2 / expected) == pytest.approx(1, abs=0.1)  # no clumps: Poisson


@given(st.integers(1, 10**7), st.none() | st.integers(1, 2**40))
def test_capacity_of_inverts_counters_for(k, n):
    m = counters_for(k, n)
    assert capacity_of(m, n) >= min(k, n or k)
    assert counters_for(capacity_of(m, n), n) <= m


@pytest.mark.parametrize(("text", "size"), [("32KiB", 32768), ("1.5 mb", 1_500_000), ("100", 100), (7, 7)])
def test_memory_sizes(text, size):
    assert parse_memory(text) == size


@pytest.mark.parametrize("text", ["", "lots", "-1MiB", "0", "1TiB", 1.5])
def test_bad_memory_sizes(text):
    with pytest.raises(SketchError):
        parse_memory(text)


@pytest.mark.parametrize("wide", [False, True])
def test_condensing_keeps_every_sum_and_the_order_of_first_appearance(wide):
    rng = np.random.default_rng(0)
    words = rng.zipf(1.2, 40_000).astype(np.uint64) - 1
    tags = rng.integers(0, 2, 40_000, np.uint64) if wide else words
    events = Events(words, tags, rng.integers(-9, 99, 40_000), rng.integers(0, 1500, 40_000))
    summed, origins = condense(events)
    assert len(origins) < 28_000
    assert np.array_equal(words[origins], summed.words)
    before, after = (
        list(zip(part.words.tolist(), part.tags.tolist(), strict=True)) for part in (events, summed)
    )
    assert list(dict.fromkeys(after)) == list(dict.fromkeys(before))
    assert naive.tally(after, summed.counts) == naive.tally(before, events.counts)
    assert naive.tally(after, summed.sizes) == naive.tally(before, events.sizes)
    distinct = np.arange(40_000, dtype=np.uint64)
    assert condense(Events(distinct, distinct))[1] is None


def test_distant_repeats_are_summed_on_request():
    words = np.tile(np.arange(50_000, dtype=np.uint32), 6)
    events = Events(words, words, words.astype(np.int64) % 7 + 1, words.astype(np.int64))
    summed = condense_in_any_order(events, far_apart=True)
    assert condense_in_any_order(events) is events and len(summed.words) < 100_000
    assert naive.tally(summed.words.tolist(), summed.counts) == naive.tally(words.tolist(), events.counts)
    assert naive.tally(summed.words.tolist(), summed.sizes) == naive.tally(words.tolist(), events.sizes)


@pytest.mark.parametrize("dtype", [np.uint32, np.uint64])
@pytest.mark.parametrize(("size", "measures"), [(5000, 0), (2**14, 1), (90_000, 2)])
def test_condensing_in_any_order_keeps_every_sum(dtype, size, measures):
    rng = np.random.default_rng(0)
    words = (1 - rng.zipf(1.2, size)).astype(dtype)  # zero, and the largest words
    events = Events(words, words, *rng.integers(-2, 3, (measures, size)))
    summed = condense_in_any_order(events)
    assert len(summed.words) < 0.7 * size
    for before, after in zip(events.measures(), summed.measures(), strict=True):
        truth = naive.tally(words.tolist(), np.ones(size, int) if before is None else before)
        assert naive.tally(summed.words.tolist(), after) == truth
    distinct = Events(*[np.arange(40_000, dtype=dtype)] * 2)
    assert condense_in_any_order(distinct) is distinct
