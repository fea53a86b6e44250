"""Past capacity, intervals cover the listed rows, and advice is true."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import KeyedSketch, StripedSketch


def zipf_events(rng, events=200_000, keys=50_000):
    weights = np.arange(1, keys + 1) ** -1.1
    return rng.choice(keys, events, p=weights / weights.sum())


def sketch_of(events, capacity=1000, seed=0):
    sketch = KeyedSketch("int", capacity, seed=seed)
    sketch.update(events)
    return sketch


def covered(rows, truth):
    return [row.low <= truth[row.key] <= row.high for row in rows]


def test_two_orderings_of_one_stream_differ_only_where_they_were_changed():
    hits = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        events, truth = zipf_events(rng), np.zeros(50_000, int)
        changed = np.concatenate([rng.choice(100, 5, replace=False), rng.choice(range(100, 50_000), 5)])
        truth[changed] = rng.integers(5, 51, 10)
        later = rng.permutation(np.concatenate([events, np.repeat(changed, truth[changed])]))
        result = (sketch_of(later, seed=seed) - sketch_of(events, seed=seed)).decode()
        assert {row.key for row in result.top(None)} <= set(changed)
        assert result.unlisted == pytest.approx(max(truth[list(set(changed) - set(result))]), rel=0.3)
        hits += covered(result.top(None), truth)
    assert len(hits) >= 25 and np.mean(hits) >= 0.93


def test_deleting_all_but_300_keys():
    hits = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        events = zipf_events(rng)
        kept = np.isin(events, np.concatenate([rng.choice(200, 30), rng.choice(np.unique(events), 270)]))
        sketch = sketch_of(events, seed=seed)
        sketch.update(rng.permutation(events[~kept]), -1)
        hits += covered(sketch.decode().top(100), np.bincount(events[kept], minlength=50_000))
    assert len(hits) >= 100 and np.mean(hits) >= 0.93


def test_no_key_is_promoted_on_a_nameless_neighbours_bytes():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        keys = np.concatenate([zipf_events(rng), 50_000 + np.arange(10)])
        sizes = np.where(keys < 50_000, 1500, rng.integers(10**8, 10**9, len(keys)))
        order = rng.permutation(len(keys))
        sketch = KeyedSketch("int", 1000, with_bytes=True, seed=seed)
        sketch.update(keys[order], bytes=sizes[order])
        result, truth = sketch.decode(), np.bincount(keys, sizes)
        rows = result.top(100, by="bytes")
        assert np.mean([row.bytes_low <= truth[row.key] <= row.bytes_high for row in rows]) >= 0.93
        assert all(row.bytes <= truth[row.key] + 1500 for row in rows)
        nameless = max(truth[list(set(range(50_000, 50_010)) - set(result))])
        assert result.unlisted_bytes == pytest.approx(nameless, rel=0.5)
        assert "bytes" in result.reason and "is unlisted" in result.reason


STEPS = st.lists(st.tuples(st.sampled_from("+-x"), st.integers(0, 2), st.booleans()), min_size=1, max_size=4)


@settings(max_examples=40)
@given(STEPS, st.integers(0, 2**32), st.sampled_from([100, 1000]), st.sampled_from([1, 1500]))
def test_any_sum_difference_or_deletion_is_covered(steps, seed, capacity, unit):
    rng = np.random.default_rng(seed)
    streams = [(zipf_events(rng, 40_000, 10_000) + shift) % 10_000 for shift in (0, 0, 500)]
    total, truth = KeyedSketch("int", capacity, seed=seed), np.zeros(10_000, int)
    for operation, which, partly in [("+", 0, False), *steps]:
        events = rng.permutation(streams[which])
        events = events[rng.random(10_000)[events] < 0.97] if partly else events
        truth += (1 if operation == "+" else -1) * unit * np.bincount(events, minlength=10_000)
        if operation == "x":
            total.update(events, -unit)
            continue
        part = total.empty_like()
        part.update(events, unit)
        total = total + part if operation == "+" else total - part
    hits = covered(total.decode().top(100), truth)
    # One sketch is a small sample: this is three sigmas under 95%.
    assert sum(hits) >= 0.95 * len(hits) - 3 * (0.05 * len(hits)) ** 0.5


@pytest.mark.parametrize("long_ones_first", [True, False])
def test_the_suggested_capacity_holds_short_heavy_text_and_long_rare_text(long_ones_first):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        heavy = [f"/{key}" for key in rng.integers(0, 300, 5000).tolist()]
        rare = [f"/{key}?" + "q" * length for key, length in enumerate(rng.integers(100, 900, 400).tolist())]
        keys = rare + heavy if long_ones_first else rng.permutation(rare + heavy).tolist()
        small = KeyedSketch("text", 400, seed=seed)
        small.update(keys)
        larger = KeyedSketch("text", small.decode().capacity_needed, seed=seed)
        larger.update(keys)
        assert larger.decode().exact
        assert larger.capacity < 4 * sum(map(len, set(keys))) / 32


def test_candidates_that_miss_a_few_light_keys_are_estimated_together():
    rng = np.random.default_rng(0)
    counts = np.concatenate([rng.integers(1, 1000, 3000), np.ones(100, int)])
    sketch = StripedSketch(2**40, m=4500)
    sketch.update(np.arange(3100), counts)
    rows = sketch.decode(candidates=range(3000)).top(None)
    assert np.mean(covered(rows, counts)) >= 0.93
    assert np.mean([abs(row.count - counts[row.key]) for row in rows]) < 5


def test_the_tail_of_many_light_keys_is_not_called_an_unlisted_key():
    rng, sketch = np.random.default_rng(0), KeyedSketch("int", 20_000, with_bytes=True, compact=True)
    keys = rng.integers(0, 60_000, 80_000)
    sketch.update(keys, bytes=rng.choice([60, 1514], len(keys)))
    result = sketch.decode()
    assert (result.exact, result.unlisted, result.unlisted_bytes) == (False, 0, 0)


def test_a_compact_table_keeps_heavy_keys_that_fill_two_fifths_of_it():
    rng, sketch = np.random.default_rng(0), KeyedSketch("ipv4", memory="56KiB", compact=True)
    sketch.update(rng.permutation(np.repeat(np.arange(51_000), [200] * 1000 + [1] * 50_000)))
    assert [row.count for row in sketch.decode().top(1000)] == pytest.approx([200] * 1000, abs=10)
