import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import KeyedSketch, SketchError, StripedSketch, load
from sketchcs.linear.counters import Counters, Events
from sketchcs.linear.matrix import HashedMatrix
from sketchcs.linear.narrow import NarrowCounters
from support import naive_sketch as naive

AMOUNTS = (
    st.integers(-9, 9)
    | st.sampled_from([2**15, -(2**15), 2**31, -(2**31), 2**47])
    | st.integers(-(2**54), 2**54)
)


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 60), AMOUNTS, AMOUNTS), max_size=8), max_size=6), st.booleans()
)
def test_narrow_counters_equal_wide_ones_whether_or_not_they_have_room(batches, joined):
    matrix = HashedMatrix(100, 80)
    narrow, wide = NarrowCounters(matrix, 2, joined), Counters(matrix, 2)
    for batch in batches:
        words, counts, sizes = np.array(batch, np.int64).reshape(-1, 3).T.copy()
        for counters in (narrow, wide):
            counters.add(Events(words.view(np.uint64), words.view(np.uint64), counts, sizes))
        fits = narrow.settle()
        assert np.array_equal(narrow.values, wide.values)
        digits = 0
        for column, bits in zip(wide.values.T.tolist(), (16 << joined, 32 << joined), strict=True):
            for value in column:
                value = value + (1 << bits - 1) >> bits
                while value:
                    digits += value % 2**16 != 0
                    value = value + 2**15 >> 16
        assert fits == (digits <= narrow._room)


@pytest.mark.parametrize("with_bytes", [False, True])
@pytest.mark.parametrize("kind", ["ipv4", "ip", "flow", "int", "text"])
def test_a_compact_sketch_is_exact_at_its_capacity(kind, with_bytes):
    rng, keys = np.random.default_rng(0), naive.sample_keys(kind, 3000)
    counts = np.minimum(naive.heavy_tailed(3000, rng), 9000)
    capacity = 3000 + 3 * sum("[" in key if kind == "flow" else ":" in str(key) for key in keys)
    sketch = KeyedSketch(kind, capacity, with_bytes=with_bytes, compact=True)
    sketch.update(keys, counts, counts * rng.integers(40, 1500, 3000) if with_bytes else None)
    for result in (
        sketch.decode(),
        load(sketch.to_bytes()).decode(),
        load(sketch.to_bytes(names=False)).decode(keys),
    ):
        assert result.exact and result.to_dict() == naive.tally(keys, counts)
    assert sketch.nbytes < 0.9 * KeyedSketch(kind, capacity, with_bytes=with_bytes).nbytes


def test_bits_a_key():
    k = 100_000
    assert 8 * StripedSketch(k, k, compact=True).nbytes <= 12 * k
    assert 8 * KeyedSketch("ipv4", k, compact=True).nbytes <= 48 * k
    assert 8 * KeyedSketch("ip", k, with_bytes=True, compact=True).nbytes <= 100 * k


@settings(max_examples=25)
@given(st.integers(0, 250), st.integers(0, 2**32), st.sampled_from(["ip", "flow"]))
def test_an_ipv6_key_takes_the_room_of_a_few_ipv4_keys_in_any_order(long, seed, kind):
    short = 1000 - (4 * long if kind == "ip" else -(-5 * long // 2))
    keys = [f"2001:db8::{i + 1:x}" for i in range(long)] + [
        f"10.0.{i // 256}.{i % 256}" for i in range(short)
    ]
    keys = [keys[at] for at in np.random.default_rng(seed).permutation(len(keys))]
    sketch = KeyedSketch(kind, 1000, compact=True)
    for start in range(0, len(keys), 97):
        part = keys[start : start + 97]
        sketch.update(part if kind == "ip" else [(key, "::", 1, 2, 6) for key in part])
    result = sketch.decode()
    assert result.exact and len(result) == len(keys)
    assert set(result) == set(
        keys if kind == "ip" else [f"tcp {f'[{key}]' if ':' in key else key}:1 > [::]:2" for key in keys]
    )


@pytest.mark.parametrize(
    "build", [lambda: StripedSketch(2000, 2000, compact=True), lambda: KeyedSketch("int", 2000, compact=True)]
)
def test_a_batch_with_too_many_large_counts_is_refused_whole(build):
    sketch = build()
    sketch.update(np.arange(100), 3)
    before, nbytes = sketch.to_bytes(), sketch.nbytes
    with pytest.raises(SketchError, match=r"nothing was changed.*resized\(compact=False\)"):
        sketch.update(np.arange(50, 1000), np.arange(950) * 10**6 - 1)
    assert (sketch.to_bytes(), sketch.nbytes, sketch.total) == (before, nbytes, 300)
    wider = sketch.resized(compact=False)
    wider.update(np.arange(50, 1000), 10**9)
    assert wider.decode()[50] == 10**9 + 3
    with pytest.raises(SketchError, match="too many counts are large"):
        wider.resized(compact=True)


def test_single_updates_are_refused_when_they_come_and_never_lost():
    sketch, taken = StripedSketch(100_000, 100_000, compact=True), 0
    with pytest.raises(SketchError, match="too many"):
        while True:
            sketch.update(taken, 2**30)
            taken += 1
    assert sketch.decode().to_dict() == dict.fromkeys(range(taken), 2**30)


def test_counts_unlike_traffic_get_estimates_and_true_advice():
    counts = np.random.default_rng(0).integers(1, 1500, 20_000)
    sketch = KeyedSketch("int", 20_000, compact=True)
    sketch.update(np.arange(20_000), counts)
    result = sketch.decode()
    assert not result.exact and "without compact=True" in result.reason
    assert np.mean([row.low <= counts[row.key] <= row.high for row in result.top(1000)]) >= 0.93
    assert np.array_equal(load(sketch.to_bytes()).y, sketch.y)
    larger = KeyedSketch("int", result.capacity_needed, compact=True)
    larger.update(np.arange(20_000), counts)
    assert larger.decode().exact


def test_past_capacity_the_rows_are_joined_in_the_same_memory_and_still_add():
    light, full = KeyedSketch("ip", 500, compact=True), KeyedSketch("ip", 500, compact=True)
    light.update(["2001:db8::1", "0.0.0.7"], [10**7, 5])
    counts = 10**6 // np.arange(1, 20_001)
    full.update(np.arange(20_000, dtype=np.uint32), counts)
    assert (full.nbytes, 2 * full.m) == (light.nbytes, light.m)
    total = load((light + load(full.to_bytes())).to_bytes())
    assert total.nbytes == light.nbytes
    assert {row.key: row.count for row in total.decode().top(2)} == pytest.approx(
        {"2001:db8::1": 10**7, "0.0.0.0": 10**6}, abs=1
    )
    assert (total - full).decode(["0.0.0.7"]).to_dict() == light.decode().to_dict()
    before = full.to_bytes()
    with pytest.raises(SketchError, match="too many"):
        full.update(np.arange(9000, dtype=np.uint32), 2**40)
    assert full.to_bytes() == before


def test_a_sum_with_no_room_widens():
    parts = [KeyedSketch("int", 1000, compact=True) for _ in range(9)]
    for number, part in enumerate(parts):
        part.update(range(9 * number, 9 * number + 9), 10**6)
    total = load(sum(parts).to_bytes())
    assert total.decode().to_dict() == dict.fromkeys(range(81), 10**6)
    assert total.nbytes > parts[0].nbytes


@pytest.mark.parametrize("keys", ["ipv4", "ip", "flow", "int", "text"])
def test_an_empty_sketch_decodes_resizes_and_adds(keys):
    empty = KeyedSketch(keys, 1000, compact=True)
    for sketch in (empty, empty.resized(50), empty - KeyedSketch(keys, 70)):
        assert sketch.decode().exact and not sketch.decode()


def test_a_batch_that_is_refused_past_capacity_can_be_added_as_a_sketch():
    keys, counts = np.arange(3000), np.random.default_rng(0).integers(10**12, 10**13, 3000)
    sketch, batch = KeyedSketch("int", 300, compact=True), KeyedSketch("int", 3000)
    sketch.update(keys)
    with pytest.raises(SketchError, match="add that with"):
        sketch.update(keys, counts)
    batch.update(keys, counts)
    sketch += batch
    assert sketch.total == 3000 + counts.sum()


def test_long_names_are_given_as_the_cause():
    sketch = KeyedSketch("ip", 300, compact=True)
    sketch.update([f"2001:db8::{n:x}" for n in range(200)])
    assert "room of 4" in sketch.decode().reason
