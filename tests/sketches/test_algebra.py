import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import KeyedSketch, SketchError, StripedSketch, load
from sketchcs.base.hashing import derive
from support import naive_sketch as naive


def sketch_of(like, keys, *weights):
    sketch = like.empty_like()
    sketch.update(keys, *weights)
    return sketch


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 39), st.integers(-50, 10**9), st.integers(0, 3)), max_size=80),
    st.permutations(range(4)),
    st.sampled_from(["index", "ip", "text"]),
    st.sampled_from([5, 40]),
)
def test_any_split_merged_in_any_order_equals_one_pass(events, order, kind, capacity):
    like = StripedSketch(40, capacity) if kind == "index" else KeyedSketch(kind, capacity)
    names = range(40) if kind == "index" else naive.sample_keys(kind, 40)

    def columns(parts):
        return [
            [names[key] for key, _, part in events if part in parts],
            [n for _, n, part in events if part in parts],
        ]

    whole = sketch_of(like, *columns(order))
    merged = sum(load(sketch_of(like, *columns([part])).to_bytes()) for part in order)
    assert merged.to_bytes(names=False) == whole.to_bytes(names=False)
    assert (merged - whole).decode().exact
    if capacity == 40:
        assert merged.decode().exact
        assert merged.decode().to_dict() == whole.decode().to_dict() == naive.tally(*columns(order))


@pytest.mark.parametrize(
    ("field", "other"),
    [
        ("seed", KeyedSketch("ip", 10, seed=1, label="dstip")),
        ("keys", KeyedSketch("ipv4", 10)),
        ("with_bytes", KeyedSketch("ip", 10, with_bytes=True)),
        ("invertible", KeyedSketch("ip", 10, invertible=True)),
        ("label", KeyedSketch("ip", 10, label="srcip")),
        ("kind", StripedSketch(10, 10)),
    ],
)
def test_a_mismatch_names_the_field_and_changes_nothing(field, other):
    sketch = sketch_of(KeyedSketch("ip", 10, label="dstip"), "::1")
    before = sketch.to_bytes()
    with pytest.raises(SketchError, match=f"whose {field} differs"):
        sketch += other
    assert sketch.to_bytes() == before


def test_copies_and_sums_are_independent():
    for first in (KeyedSketch("int", 10, invertible=True), StripedSketch(100, m=200)):
        first.update(1)
        first.meta["records"] = 1
        others = [first.copy(), pickle.loads(pickle.dumps(first)), first + first.empty_like()]
        alias = first
        first += first
        first.update(2)
        assert alias.decode().to_dict() == {1: 2, 2: 1}
        assert first.meta == {"records": 2}
        for other in others:
            other.update(3)
            assert other.decode().to_dict() == {1: 1, 3: 1}


def test_a_difference_of_two_full_sketches_is_exact_if_it_fits():
    like = KeyedSketch("int", 1000)
    before, after = sketch_of(like, np.arange(1000), 7), sketch_of(like, np.arange(300, 1300), 7)
    assert (after - before).decode().to_dict() == dict.fromkeys(range(300), -7) | dict.fromkeys(
        range(1000, 1300), 7
    )


def test_merging_past_capacity_keeps_the_heavy_names():
    rng, like = np.random.default_rng(0), KeyedSketch("int", 500)
    streams = [rng.zipf(1.3, size) for size in (1000, 1000, 50_000, 50_000)]
    truth = naive.tally(np.concatenate(streams).tolist())
    result = sum(sketch_of(like, stream) for stream in streams).decode()
    assert [row.key for row in result.top(8)] == sorted(truth, key=truth.get, reverse=True)[:8]
    assert np.mean([row.low <= truth[row.key] <= row.high for row in result.top(None)]) > 0.93
    assert result.distinct == pytest.approx(len(truth), rel=0.25)


@pytest.mark.parametrize("kind", ["ipv4", "ip", "flow", "packet", "int"])
def test_an_invertible_difference_names_its_keys(kind):
    keys, like = naive.sample_keys(kind, 5000), KeyedSketch(kind, 200, with_bytes=True, invertible=True)
    counts, sizes = np.full(5000, 9), np.full(5000, 900)
    before = sketch_of(like, keys, counts, sizes)
    counts[:190] += np.random.default_rng(0).choice([-9, -1, 1, 2**40], 190)
    sizes[180:200] += 1
    result = (load(sketch_of(like, keys, counts, sizes).to_bytes(names=False)) - before).decode()
    assert result.exact
    changes = {keys[i]: (counts[i] - 9, sizes[i] - 900) for i in range(200)}
    assert {row.key: (row.count, row.bytes) for row in result.top(None)} == changes
    assert not before.decode().exact


def test_loss_detection_among_two_million_destinations():
    rng, like = np.random.default_rng(0), KeyedSketch("ipv4", 10_000, invertible=True)
    addresses = np.arange(2_000_000, dtype=np.uint32) * 2003
    sent, lost = rng.integers(1, 20, len(addresses)), rng.choice(len(addresses), 5000, replace=False)
    received = sent.copy()
    received[lost] -= rng.choice([-2, 1], 5000)
    result = (sketch_of(like, addresses, received) - sketch_of(like, addresses, sent)).decode()
    assert result.exact
    assert result.distinct == 5000
    assert [result[address] for address in addresses[lost]] == (received - sent)[lost].tolist()


def test_a_hundred_thousand_differences_take_at_most_1_2_cells_each():
    sketch = sketch_of(KeyedSketch("ipv4", 100_000, invertible=True), np.arange(100_000, dtype=np.uint32))
    result = load(sketch.to_bytes(names=False)).decode()
    assert sketch.m <= 120_000
    assert (result.exact, result.distinct) == (True, 100_000)


@given(
    st.lists(
        st.tuples(st.integers(0, 2**63 - 1), st.integers(-(2**50), 2**50), st.integers(0, 2**50)), max_size=8
    )
)
def test_key_sums_match_the_naive_sums(events):
    keys, counts, sizes = ([event[part] for event in events] for part in range(3))
    sketch = sketch_of(KeyedSketch("int", 3, with_bytes=True, invertible=True, seed=5), keys, counts, sizes)
    weights = [count + size * derive(0, 200) for _, count, size in events]
    assert sketch._state.key_sums.tolist() == naive.key_sums(keys, 64, keys, weights, sketch.m, 5)


def test_sketches_ranked_differently_merge_on_the_left_one_s_terms():
    by_bytes = sketch_of(KeyedSketch("int", 30, with_bytes=True, rank_by="bytes"), np.arange(100), 1, 1000)
    by_count = sketch_of(KeyedSketch("int", 30, with_bytes=True), np.arange(200, 300), 1, 1)
    by_count.update(999, 100, 10**9)
    assert (by_bytes + by_count).decode().top(1, by="bytes")[0].key == 999
    assert (by_count + by_bytes).decode().top(1)[0].key == 999
