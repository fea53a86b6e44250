import numpy as np
import pytest

from sketchcs import KeyedSketch, SketchError, load
from sketchcs.keys.kinds import Flows
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.key_set import KeySet
from support import naive_sketch as naive

KINDS = ["ipv4", "ip", "flow", "packet", "int", "text"]


@pytest.mark.parametrize("kind", KINDS)
def test_within_capacity_counts_come_from_the_counters_alone(kind):
    rng, keys = np.random.default_rng(0), naive.sample_keys(kind, 2000)
    counts = naive.heavy_tailed(2000, rng)
    sizes = counts * rng.integers(40, 1500, 2000)
    sketch = KeyedSketch(kind, 2000, with_bytes=True)
    sketch.update(keys, counts, sizes)
    assert isinstance(sketch._state.store, KeySet)  # names, and no tallies to erase
    nameless = load(sketch.to_bytes(names=False))
    for result in (sketch.decode(), nameless.decode(candidates=keys)):
        assert result.exact
        assert result.to_dict() == naive.tally(keys, counts)
        assert {row.key: row.bytes for row in result.top(None)} == naive.tally(keys, sizes)
    assert result.top(1, by="bytes")[0].key == keys[sizes.argmax()]
    assert "without names" in nameless.decode().reason


def test_with_every_tally_erased_the_answer_is_still_exact():
    counts = naive.heavy_tailed(5000, np.random.default_rng(0))
    sketch = KeyedSketch("int", 1000)
    sketch.update(np.arange(5000), counts)
    kept = np.array(list(sketch.decode()))[:500]
    gone = np.setdiff1d(np.arange(5000), kept)
    sketch.update(gone, -counts[gone])
    assert isinstance(sketch._state.store, HeavyHitters)
    sketch._state.store.tallies[:] = 0
    result = sketch.decode(candidates=kept)
    assert result.exact
    assert result.to_dict() == naive.tally(kept.tolist(), counts[kept])


def test_a_full_slash_16():
    sketch = KeyedSketch("ipv4", 2**16)
    counts = naive.heavy_tailed(2**16, np.random.default_rng(0))
    sketch.update(np.arange(2**16, dtype=np.uint32) + (10 << 24), counts)
    truth = naive.tally(naive.sample_keys("ipv4", 2**16), counts)
    assert sketch.decode().to_dict() == truth
    assert load(sketch.to_bytes(names=False)).decode(candidates="10.0.0.0/16").to_dict() == truth


def test_candidates_reach_past_the_capacity():
    keys, counts = naive.sample_keys("ip", 3000), naive.heavy_tailed(3000, np.random.default_rng(0))
    sketch = KeyedSketch("ip", 2000)
    sketch.update(keys, counts)
    assert not sketch.decode().exact
    assert sketch.decode(candidates=keys).to_dict() == naive.tally(keys, counts)


@pytest.mark.parametrize(
    ("kind", "given", "shown"),
    [
        (
            "ip",
            ["2001:DB8:0::1", " ::ffff:1.2.3.4", "::", "fe80::1%eth0"],
            ["2001:db8::1", "1.2.3.4", "::", "fe80::1"],
        ),
        ("ip", np.array([0, 2**32 - 1]), ["0.0.0.0", "255.255.255.255"]),
        ("ipv4", [0, 16909060], ["0.0.0.0", "1.2.3.4"]),
        ("ipv4", "1.2.3.4", ["1.2.3.4"]),
        ("flow", ("1.2.3.4", "::1", 5, 6, "TCP"), ["tcp 1.2.3.4:5 > [::1]:6"]),
        ("flow", [("::", "::", 0, 0, 0)], ["0 [::]:0 > [::]:0"]),
        ("int", range(0, 2**62 + 2, 2**61), [0, 2**61, 2**62]),
        ("int", [0, -(2**63), 2**63 - 1], [0, -(2**63), 2**63 - 1]),
        (
            "text",
            ["", "\0", "a\0", "nan", b"\xff", "x" * 8192],
            ["", "\0", "a\0", "nan", "\udcff", "x" * 8192],
        ),
    ],
)
def test_keys_come_back_canonical(kind, given, shown):
    sketch = KeyedSketch(kind, 1000)
    sketch.update(given)
    sketch.update(shown)
    result = load(sketch.to_bytes()).decode()
    assert result.to_dict() == dict.fromkeys(shown, 2)
    assert result[shown[0]] == 2


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("ipv4", ["1.2.3.4", "::1"], 'keys="ip"'),
        ("ipv4", [-1], "uint32"),
        ("ip", ["1.2.3.4", "example.org"], "'example.org' is not an IP address"),
        ("ip", [None], "not an IP address"),
        ("flow", ["1.2.3.4"], "not a flow"),
        ("packet", ["tcp 1.2.3.4:5 > 1.2.3.4:6 ttl=9"], "no 'ttl'"),
        ("flow", [("1.2.3.4", "::1", 5, 70000, 6)], "port"),
        ("int", ["7"], "whole numbers"),
        ("int", np.array([2**63], np.uint64), "64-bit"),
        ("text", {"a": 5}, "mapping"),
        ("text", ["a", 7], "not text"),
        ("text", ["x" * 8193], "8,192"),
    ],
)
def test_bad_keys_change_nothing(kind, keys, message):
    sketch = KeyedSketch(kind, 10)
    with pytest.raises(SketchError, match=message):
        sketch.update(keys)
    assert sketch.to_bytes() == sketch.empty_like().to_bytes()


@pytest.mark.parametrize(
    "settings",
    [
        {"keys": "mac", "capacity": 5},
        {"capacity": 0},
        {"capacity": 5, "memory": "1MiB"},
        {"memory": "1KiB"},
        {"capacity": 5, "rank_by": "bytes"},
        {"keys": "text", "capacity": 5, "invertible": True},
    ],
)
def test_bad_keyed_settings(settings):
    with pytest.raises(SketchError):
        KeyedSketch(**settings)


def test_bytes_come_with_every_update_or_none():
    with pytest.raises(SketchError, match="with_bytes=True"):
        KeyedSketch("int", 5).update(1, 1, 1)
    with pytest.raises(SketchError, match="bytes="):
        KeyedSketch("int", 5, with_bytes=True).update(1)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_data_frame_columns(library):
    module = pytest.importorskip(library)
    column = (lambda values: module.chunked_array([values])) if library == "pyarrow" else module.Series
    for kind, keys in (("int", [5, 6, 5]), ("text", ["a", "b", "a"]), ("ip", ["::1", "1.2.3.4", "::1"])):
        sketch = KeyedSketch(kind, 10)
        sketch.update(column(keys), column([1, 2, 3]))
        assert sketch.decode().to_dict() == {keys[0]: 4, keys[1]: 2}
        with pytest.raises(SketchError):
            sketch.update(column([keys[0], None]))


@pytest.mark.parametrize("order", ["shuffled", "heavy first", "heavy last"])
@pytest.mark.parametrize("kind", ["int", "text"])
def test_past_capacity_the_heavy_names_stay(kind, order):
    rng = np.random.default_rng(0)
    counts = 20_000 // np.arange(1, 20_001)
    events = rng.permutation(np.repeat(np.arange(20_000), counts))
    if order != "shuffled":
        events = events[np.argsort((events < 50) == (order == "heavy last"), kind="stable")]
    convert = int if kind == "int" else str
    sketch = KeyedSketch(kind, 1000)
    nbytes = sketch.nbytes
    sketch.update(list(map(convert, events.tolist())))
    result = sketch.decode()
    assert (result.exact, result.total, sketch.nbytes) == (False, len(events), nbytes)
    assert [int(row.key) for row in result.top(20)] == list(range(20))
    assert [row.count for row in result.top(20)] == pytest.approx(counts[:20], rel=0.01)
    assert result.distinct == pytest.approx(20_000, rel=0.2)
    assert result.capacity_needed >= 20_000
    for rows in (result.top(None), [result.row(convert(key)) for key in range(0, 20_000, 50)]):
        assert np.mean([row.low <= counts[int(row.key)] <= row.high for row in rows]) > 0.93


def test_tallies_never_overcount_and_whole_ones_miss_nothing():
    events = np.random.default_rng(0).zipf(1.3, 50_000)
    sketch, truth = KeyedSketch("int", 300), naive.tally(events.tolist())
    sketch.update(events)
    keys, tallies, whole, _ = sketch._state.store.entries()
    missed = np.array([truth[key] for key in keys[:, 0].tolist()]) - tallies[:, 0]
    assert missed.min() == 0 < missed.max()
    assert whole.any()
    assert not missed[whole].any()


def test_how_a_stream_is_cut_into_batches_does_not_matter():
    events = np.random.default_rng(0).zipf(1.2, 300_000)
    whole, pieces = KeyedSketch("int", 5000), KeyedSketch("int", 5000)
    whole.update(events)
    for piece in np.array_split(events, 37):
        pieces.update(piece)
    assert whole.to_bytes() == pieces.to_bytes()


def test_ranking_by_bytes_keeps_keys_with_few_large_events_and_tallies_may_saturate():
    sketch = KeyedSketch("int", 100, with_bytes=True, rank_by="bytes")
    sketch.update(np.arange(5000), 50, 2000)
    sketch.update([-1, -1], 1, 2**40)
    sketch.update(np.arange(5000), 50, 2000)
    row = sketch.decode().top(1, by="bytes")[0]
    assert row.key == -1
    assert row.bytes_low <= 2**41 <= row.bytes_high < 2**41 + 10**6


@pytest.mark.parametrize("kind", ["int", "text"])
def test_deleted_keys_give_their_names_back(kind):
    keys = naive.sample_keys(kind, 5000)
    sketch = KeyedSketch(kind, 200)
    for start in range(0, 5000, 100):
        sketch.update(keys[max(start - 100, 0) : start], -3)
        sketch.update(keys[start : start + 100], 3)
    assert sketch.decode().to_dict() == dict.fromkeys(keys[-100:], 3)


@pytest.mark.parametrize(("capacity", "cause"), [(150, "key_bytes"), (40, "past the capacity")])
def test_long_text_runs_out_of_room_honestly(capacity, cause):
    keys = [f"{key:0200}" for key in range(100)]
    sketch = KeyedSketch("text", capacity)
    sketch.update(keys * 20 + [keys[99]] * 500 + ["y" * 8000] * 9)
    result = sketch.decode()
    assert not result.exact
    assert cause in result.reason
    assert "none of over" in result.reason
    assert result.top(1)[0].key == keys[99]
    larger = KeyedSketch("text", result.capacity_needed)
    larger.update(keys)
    assert larger.decode().exact


def test_distinct_is_not_misled_by_a_deletion_or_by_zero_counts():
    sketch = KeyedSketch("int", 100)
    sketch.update(np.arange(20_000), 5)
    sketch.update(np.arange(20_000, 90_000), 0)
    sketch.update(3, -1)
    assert sketch.decode().distinct == pytest.approx(20_000, rel=0.25)


def test_a_nameless_sketch_stays_known_as_one():
    named = KeyedSketch("int", 1000)
    named.update(np.arange(800), 5)
    mixed = load(named.to_bytes(names=False)) + named.empty_like()
    mixed.update(9999)
    result = load(mixed.to_bytes()).decode()
    assert "without names: decode it with candidates" in result.reason
    assert result.distinct == pytest.approx(801, rel=0.25)
    assert "candidates miss some" in mixed.decode(candidates=range(400)).reason
    assert mixed.decode(candidates=range(800)).exact


@pytest.mark.parametrize("capacity", [300, 20_000])
def test_ipv4_numbers_in_an_ip_sketch_equal_their_text(capacity):
    numbers = (np.random.default_rng(0).zipf(1.3, 20_000) % 2**16 + (10 << 24)).astype(np.uint32)
    sizes, text = np.arange(20_000) % 1500 + 1, naive.sample_keys("ipv4", 2**16)
    from_numbers, from_text = (
        KeyedSketch("ip", capacity, with_bytes=True, invertible=True) for _ in range(2)
    )
    from_numbers.update(numbers, bytes=sizes)
    for start in range(0, 20_000, 1000):  # too short for repeats to be summed
        part = slice(start, start + 1000)
        from_text.update([text[number & 0xFFFF] for number in numbers[part]], bytes=sizes[part])
    assert from_numbers.to_bytes() == from_text.to_bytes()
    with pytest.raises(OverflowError):
        from_numbers.update(numbers[:2], 2**62, 0)


@pytest.mark.parametrize("kind", ["ipv4", "ip", "int"])
def test_a_long_batch_is_summed_before_it_is_tallied_and_leaves_the_same_counters(kind, monkeypatch):
    events = np.random.default_rng(0).zipf(1.2, 600_000).astype(np.uint32)
    plain, summed = KeyedSketch(kind, 2000), KeyedSketch(kind, 2000)
    plain.update(events)
    monkeypatch.setattr("sketchcs.sketches.keyed_state.LONG_BATCH", 500_000)
    summed.update(events)
    assert summed.to_bytes(names=False) == plain.to_bytes(names=False)
    assert summed.to_bytes() != plain.to_bytes()
    assert [row[:2] for row in summed.decode().top(50)] == [row[:2] for row in plain.decode().top(50)]


def test_a_flow_is_the_same_key_in_its_short_form():
    kind = Flows(seed=3)
    whole = kind.pack([("10.0.0.1", "0.0.0.0", 1, 65535, 255), ("::", "255.255.255.255", 0, 0, 0)])
    short = kind.shortest(whole)
    assert short.shape == (2, 2) and np.array_equal(kind.full(short), whole)
    assert np.array_equal(kind.identify(short), kind.identify(whole))
    mixed = kind.join([short, kind.pack([("::1", "10.0.0.1", 1, 2, 6)])])
    assert np.array_equal(mixed[:2], whole) and kind.shortest(mixed) is mixed
