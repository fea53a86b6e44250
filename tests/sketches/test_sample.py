"""Past capacity, a sketch holds exactly the keys whose hashes are below its threshold, with whole counts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import KeyedSketch, load
from sketchcs.decoder.sampling import scaled_sums, unseen_rows
from sketchcs.keys.kinds import KINDS
from sketchcs.sketches.stores.sampled import EVERY_KEY, draw
from support import naive_sketch as naive

KEYS = 14_000
SHAPES = [
    ("flow", 1000, False),
    ("flow", 11_000, True),
    ("packet", 1000, False),
    ("ip", 6000, False),
    ("text", 6000, False),
]


def slow_draw(word, seed):
    return naive.mix(word ^ naive.derive(seed, 5)) >> 2


@given(st.lists(st.integers(0, 2**64 - 1)), st.integers(0, EVERY_KEY))
def test_draws(words, threshold):
    at, draws = draw(KINDS["int"](3), np.array(words, np.uint64), threshold)
    expected = [(place, slow_draw(word, 3)) for place, word in enumerate(words)]
    assert list(zip(at.tolist(), draws.tolist(), strict=True)) == [x for x in expected if x[1] < threshold]


def check(sketch, keys, counts):
    kind, sampled = sketch._state.kind, sketch._state.store.sampled()
    words = kind.identify(kind.pack(keys))[0].tolist()
    expected = {
        key: [n, 7 * n]
        for key, word, n in zip(keys, words, counts.tolist(), strict=True)
        if n and slow_draw(word, sketch.seed) < sampled.threshold
    }
    assert 30 < len(expected) < np.count_nonzero(counts) and sampled.unsampled == (0, 0)
    assert dict(zip(kind.show(sampled.keys), sampled.amounts.tolist(), strict=True)) == expected


@pytest.mark.parametrize(("kind", "capacity", "compact"), SHAPES)
def test_the_sample_after_updates_deletions_sums_and_saving(kind, capacity, compact):
    rng, keys = np.random.default_rng(1), naive.sample_keys(kind, KEYS)
    packed = KINDS[kind]().pack(keys)

    def fed(events, sign=1, sketch=None):
        sketch = sketch or KeyedSketch(kind, capacity, seed=4, with_bytes=True, compact=compact)
        for some in np.split(events, np.sort(rng.integers(0, len(events), 12))):
            sketch.update(packed[some], sign, 7 * sign)
        return sketch

    events = rng.permutation(np.concatenate([np.arange(KEYS), rng.zipf(1.3, KEYS) % KEYS]))
    truth, whole = np.bincount(events), fed(events)
    check(whole, keys, truth)
    assert whole.nbytes == whole.empty_like().nbytes
    assert load(whole.to_bytes()).to_bytes() == whole.to_bytes()
    check(sum(map(fed, np.array_split(events, 7))), keys, truth)
    gone = events[: len(events) // 3]
    check(whole - fed(gone), keys, truth - np.bincount(gone, minlength=KEYS))
    check(fed(gone, -1, load(whole.to_bytes())), keys, truth - np.bincount(gone, minlength=KEYS))


def test_the_first_ipv6_key_shrinks_the_sample_and_keeps_it_whole():
    sketch = KeyedSketch("flow", 1000, with_bytes=True)
    keys = [f"udp 10.0.{n >> 8}.{n & 255}:1 > 10.0.0.1:2" for n in range(5000)]
    sketch.update(keys, 1, 7)
    before = sketch._state.store.sampled().threshold
    keys += [f"udp [2001:db8::{n + 1:x}]:1 > [::1]:2" for n in range(300)]
    for key in keys[5000:]:
        sketch.update(key, 1, 7)
    assert sketch._state.store.sampled().threshold < before
    check(sketch, keys, np.ones(len(keys), int))


@pytest.mark.parametrize("keys", [0, 1, 3, 30, 3000])
@pytest.mark.parametrize("chance", [0.02, 0.3, 0.9])
def test_intervals_cover_rows_of_any_number_of_keys(keys, chance):
    rng, rows = np.random.default_rng(keys), 400
    amounts, row = rng.geometric(0.3, rows * keys), np.repeat(np.arange(rows), keys)
    kept = rng.random(len(row)) < chance
    found = scaled_sums(
        row[kept], np.zeros((rows, 1)), amounts[kept, None], chance, np.array([10]), signed=False
    )[:, 0]
    truth = np.bincount(row, amounts, rows)
    assert np.mean((found[:, 1] <= truth) & (truth <= found[:, 2])) >= 0.93
    assert (found[:, 1] <= found[:, 0]).all() and (found[:, 0] <= found[:, 2]).all()
    if keys == 1:  # one sampled key says nothing of others
        assert found[:, 0].tolist() == np.bincount(row[kept], amounts[kept], rows).tolist()
    if keys == 3000:
        assert np.mean(found[:, 0] / truth) == pytest.approx(1, abs=0.02)


def test_the_leaders_among_many_equal_rows_are_covered():
    rng, row, covered = np.random.default_rng(0), np.repeat(np.arange(3000), 27), []
    for _ in range(20):
        kept = row[rng.random(len(row)) < 0.25]
        found = scaled_sums(kept, np.zeros((3000, 1)), np.ones((len(kept), 1)), 0.25, np.ones(1), False)[:, 0]
        covered += (found[np.argsort(-found[:, 0])[:10], 1] <= 27).tolist()
    assert np.mean(covered) >= 0.92


@pytest.mark.parametrize("sizes", [[1], [2], [10], [1, 1, 1, 30], [1, 2, 4, 8, 100]])
def test_unseen_rows(sizes):
    rng, covered, ratios = np.random.default_rng(0), [], []
    for _ in range(40):
        sampled = rng.binomial(np.tile(sizes, 4000), 0.1)
        estimate, low, high = unseen_rows(sampled[sampled > 0], 0.1)
        covered.append(low <= np.count_nonzero(sampled == 0) <= high)
        ratios.append(estimate / np.count_nonzero(sampled == 0))
    assert np.mean(covered) >= 0.9 and np.mean(ratios) == pytest.approx(1, abs=0.5 if len(sizes) > 1 else 0.1)
