import errno
import hashlib
import os
import pickle
import tracemalloc
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import KeyedSketch, SketchError, count, load, top
from sketchcs.storage import integers
from sketchcs.storage.varint import pack, unpack
from support import naive_sketch as naive
from support.stored_sketches import STORED, STORED_SINCE_2, STORED_SINCE_3, flood_of_flows

VERSION_1 = Path(__file__).parent / "saved_v1"

JUNK = (
    st.none()
    | st.integers(-2, 2**40)
    | st.binary(max_size=40)
    | st.text(max_size=4)
    | st.lists(st.integers(0, 9))
)


def stored(name):
    return (VERSION_1 / f"{name}.skcs").read_bytes()


def body(data):
    return msgpack.unpackb(msgpack.unpackb(data)[2])


def sealed(fields, version=1):
    packed = msgpack.packb(fields)
    head = b"\x94\xa8sketchcs" + bytes([version, 0xC6]) + len(packed).to_bytes(4, "big") + packed
    return head + msgpack.packb(hashlib.blake2b(head, digest_size=16).digest())


@pytest.mark.parametrize("name", STORED)
def test_stored_sketches_open_whole(name):
    fresh, truth = STORED[name]()
    old = load(VERSION_1 / f"{name}.skcs")
    assert load(old.to_bytes()).to_bytes() == old.to_bytes()
    assert old.y.tolist() == unpack(body(stored(name))["counters"][0], old.m).tolist()
    assert old.to_bytes(names=False) == fresh.to_bytes(names=False)
    assert (old - fresh).decode().top() == []
    if name.endswith("past_capacity"):
        assert [(row.key, row.count) for row in old.decode().top(5)] == list(truth.items())[:5]
    else:
        assert fresh.to_bytes() == old.to_bytes()
        assert old.decode().exact
        assert old.decode().to_dict() == truth


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", STORED | STORED_SINCE_2)
def test_sketches_stored_in_later_versions_open_whole(name, version):
    fresh, truth = (STORED | STORED_SINCE_2)[name]()
    old = load(VERSION_1.with_name(f"saved_v{version}") / f"{name}.skcs")
    assert old.to_bytes(names=False) == fresh.to_bytes(names=False)
    result = old.decode(list(truth)) if name == "striped_split" else old.decode()
    if name.endswith("past_capacity"):
        assert [(row.key, row.count) for row in result.top(5)] == list(truth.items())[:5]
    else:
        assert old.to_bytes() == fresh.to_bytes()
        assert result.exact and result.to_dict() == truth


@pytest.mark.parametrize("name", STORED_SINCE_3)
def test_stored_samples_give_the_estimates_that_fresh_ones_do(name):
    old, fresh = load(VERSION_1.with_name("saved_v3") / f"{name}.skcs"), STORED_SINCE_3[name]()
    assert old.to_bytes(names=False) == fresh.to_bytes(names=False)
    (row,) = top(old, key="dstip", n=1).rows
    assert row.key == "192.0.2.9" and 3000 < row.low < 4000 <= row.high < 5000


def test_a_part_with_no_sample_is_named_and_widens_the_intervals():
    old, fresh = load(VERSION_1.with_name("saved_v2") / "flood.skcs"), flood_of_flows()
    alone, mixed, new = (top(sketch, key="dstip", n=1) for sketch in (old, old + fresh, fresh + fresh))
    assert ["had no sample" in found.reason for found in (alone, mixed, new)] == [True, True, False]
    assert alone.rows[0].count < 1000 and alone.rows[0].high >= 4000
    assert 3000 < mixed.rows[0].low < 5000 and 8000 <= mixed.rows[0].high < 10_000
    assert top(load((old + fresh).to_bytes()), key="dstip", n=1).to_dict() == mixed.to_dict()
    assert top(old, fresh, key="dstip", n=1).rows[0].high >= 8000
    change = count(fresh - old, key="dstip").decode().row("192.0.2.9")
    assert change.low <= 0 <= change.high
    with pytest.raises(SketchError, match="a difference with no sample"):
        top(old - old.empty_like(), key="dstip")


def test_a_sketch_that_version_2_regrouped_keeps_its_intervals():
    old = load(VERSION_1.with_name("saved_v2") / "flood_regrouped.skcs")
    expected = count(load(VERSION_1.with_name("saved_v2") / "flood.skcs"), key="dstip").decode()
    for sketch in (old, load(old.to_bytes())):
        assert sketch.total == expected.total and sketch.decode().top(3) == expected.top(3)


@settings(max_examples=150)
@given(st.sampled_from(list(STORED_SINCE_3)), st.data())
def test_a_wrong_sample_is_refused_or_harmless(name, data):
    fields = body((VERSION_1.with_name("saved_v3") / f"{name}.skcs").read_bytes())
    sample = fields.get("sample") or fields["names"]["sample"]
    sample[data.draw(st.sampled_from(sorted(sample)))] = data.draw(JUNK)
    with suppress(SketchError):
        assert not top(load(sealed(fields, 3), max_memory="4MiB"), key="dstip/8").exact


def test_a_stored_invertible_sketch_still_gives_the_names():
    nameless = load(sealed(body(stored("flow_invertible")) | {"names": None}))
    assert nameless.decode().to_dict() == STORED["flow_invertible"]()[1]


@given(st.lists(st.sampled_from([0, 0, 1, -1]) | st.integers(-(2**63), 2**63 - 1)))
def test_varints(values):
    assert pack(np.array(values, np.int64)) == naive.varints(values)
    assert unpack(naive.varints(values), len(values)).tolist() == values
    for wrong in (len(values) + 1, len(values) - 1) if values else (1,):
        with pytest.raises(SketchError):
            unpack(naive.varints(values), wrong)


def test_every_truncation_and_every_flipped_byte_is_refused():
    data = stored("ipv4")
    for at in range(len(data)):
        with pytest.raises(SketchError, match=r"cut off|not a saved sketch"):
            load(data[:at])
        with pytest.raises(SketchError):
            load(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    with pytest.raises(SketchError, match="goes on"):
        load(data + data)


def test_a_newer_version_is_named():
    with pytest.raises(SketchError, match=r"version 4.*upgrade"):
        load(sealed({}, version=4))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("ipv4", lambda fields: fields.update(capacity=2**30)),
        ("striped", lambda fields: fields["matrix"].update(m=2**31)),
        ("explicit", lambda fields: fields.update(n=2**40)),
    ],
)
def test_oversized_sketches_are_refused_before_allocation(name, change):
    fields = body(stored(name))
    load(sealed(fields))
    change(fields)
    tracemalloc.start()
    with pytest.raises(SketchError, match="over the limit"):
        load(sealed(fields))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


@settings(max_examples=400)
@given(st.sampled_from(list(STORED)), st.data())
def test_a_well_sealed_but_wrong_body_is_refused_or_harmless(name, data):
    version = data.draw(st.sampled_from([1, 2, 3]))
    fields = body(stored(name) if version == 1 else load(stored(name)).to_bytes())
    parts = [fields, *(part for part in fields.values() if isinstance(part, dict | list) and part)]
    part = data.draw(st.sampled_from(parts))
    field = data.draw(st.sampled_from(sorted(part) if isinstance(part, dict) else range(len(part))))
    junk = data.draw(JUNK)
    if isinstance(part[field], bytes) and isinstance(junk, bytes):
        junk = (junk + part[field][len(junk) :])[: len(part[field])]
    part[field] = junk
    try:
        sketch = load(sealed(fields, version), max_memory="4MiB")
        result = sketch.decode(candidates=range(100)) if fields["kind"] == "striped" else sketch.decode()
    except SketchError:
        return
    if "counts" not in fields:  # or else the body is itself the answer
        assert not result.exact or result.to_dict() == STORED[name]()[1]


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path, sketch = tmp_path / "a.skcs", KeyedSketch("int", 10)
    sketch.save(path)
    before = path.read_bytes()
    sketch.update(1)
    with pytest.raises(FileExistsError):
        sketch.save(path, overwrite=False)

    def full_disk(_):
        assert path.read_bytes() == before  # what a kill at this moment would leave
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*a\.skcs"):
        sketch.save(path)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["a.skcs"]


def test_real_counts_save_in_two_bytes_a_counter(shared_data):
    table = np.loadtxt(
        shared_data / "distributions" / "recommendation_keys.csv.gz", np.int64, delimiter=",", skiprows=1
    )
    sketch = KeyedSketch("int", len(table))
    sketch.update(table[:, 0], table[:, 1])
    assert len(sketch.to_bytes(names=False)) <= 2 * sketch.m


@pytest.mark.parametrize("name", ["striped", "ipv4"])
def test_pickles_of_every_release_open(name):
    saved = (VERSION_1 / f"{name}.skcs").read_bytes()
    data = b"B" + len(saved).to_bytes(4, "little") + saved
    kind = {"striped": b"striped\nStripedSketch", "ipv4": b"keyed\nKeyedSketch"}[name]
    by_function = b"csketchcs._files\nload\n(" + data + b"NtR."
    by_class = b"csketchcs.sketches." + kind + b"\n)\x81" + data + b"b."
    for pickled in (by_function, by_class, pickle.dumps(load(saved))):
        assert pickle.loads(pickled).to_bytes() == load(saved).to_bytes()


NUMBERS = st.sampled_from([0, 0, 1, 7, 8, 1000]) | st.integers(-(2**63), 2**63 - 1)


@given(st.lists(NUMBERS), st.booleans())
def test_integer_coding_gives_back_any_array(values, ordered):
    values = np.array(sorted(values) if ordered else values, np.int64)
    for method in (
        integers.encode,
        integers._classes,
        integers._varints,
        integers._gaps,
        integers._dictionary,
    ):
        assert integers.decode(method(values), len(values)).tolist() == values.tolist()


@given(st.lists(st.integers(0, 2**63 - 1)))
def test_size_classes_are_as_documented(values):
    shifts = [max(value.bit_length() - 3, 0) for value in values]
    bits = "".join(f"{value:064b}"[::-1][:shift] for value, shift in zip(values, shifts, strict=True))
    _, classes, rest = integers._parts(integers._classes(np.array(values, np.int64))[1:])
    assert list(integers.inflate(classes, len(values))) == [
        4 * s + (v >> s) for v, s in zip(values, shifts, strict=True)
    ]
    assert rest == int(bits[::-1] or "0", 2).to_bytes(-(-len(bits) // 8), "little")


@given(st.sets(st.text("ab/é", max_size=9)), st.integers(-3, 3), st.booleans())
def test_saved_counts_load_to_the_same_counters(keys, shift, compact):
    sketch = KeyedSketch("text", 200, with_bytes=True, compact=compact)
    sketch.update(sorted(keys), np.arange(len(keys)) + shift, 977 * np.arange(len(keys)) + 5)
    assert "counters" not in body(sketch.to_bytes())
    assert load(sketch.to_bytes()).to_bytes(names=False) == sketch.to_bytes(names=False)


@pytest.mark.parametrize("capacity", [3000, 300_000])
def test_a_file_is_smaller_than_the_compressed_table(capacity):
    rng, sketch = np.random.default_rng(0), KeyedSketch("ip", capacity)
    keys, counts = np.unique(rng.integers(0, 2**32, 3000, np.uint32)), naive.heavy_tailed(3000, rng)
    sketch.update(keys, counts)
    table = np.diff(keys, prepend=np.uint32(0)).tobytes() + counts.astype("u4").tobytes()
    assert len(sketch.to_bytes()) < len(zstandard.compress(table, 19))


def test_a_difference_stays_one():
    sketch = KeyedSketch("int", 10)
    changed = load(((sketch - sketch) + sketch).to_bytes())
    assert (changed.is_difference, changed.meta, (sketch + sketch).is_difference) == (True, {}, False)
    assert load(sealed(body(stored("int")) | {"meta": {"subtracted": 1}})).is_difference
