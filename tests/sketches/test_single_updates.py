import pickle
import tracemalloc

import numpy as np
import pytest

from sketchcs import KeyedSketch, SketchError, count
from sketchcs.base.errors import CounterOverflowError
from support import naive_sketch as naive


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("capacity", [150, 20_000])
@pytest.mark.parametrize("kind", ["ipv4", "ip", "flow", "int", "text"])
def test_a_loop_gives_the_sketch_of_batches_of_one(kind, capacity, compact):
    rng, keys = np.random.default_rng(0), naive.sample_keys(kind, 400)
    queued, direct = (KeyedSketch(kind, capacity, with_bytes=True, compact=compact) for _ in range(2))
    for at, amount in zip(
        rng.integers(0, 400, 1200), rng.choice([1, 1, 2, -1, 0], 1200).tolist(), strict=True
    ):
        queued.update(keys[at], amount, 3 * amount)
        direct.update([keys[at]], [amount], [3 * amount])
    assert np.array_equal(queued.y, direct.y) and queued.total_bytes == direct.total_bytes
    assert queued.decode().top(20) == direct.decode().top(20)


@pytest.mark.parametrize(
    "use",
    [
        lambda sketch: sketch.total,
        lambda sketch: sketch.decode().total,
        lambda sketch: sketch.copy().total,
        lambda sketch: (sketch.empty_like() + sketch).total,
        lambda sketch: pickle.loads(pickle.dumps(sketch)).total,
        lambda sketch: sketch.resized(500).total,
        lambda sketch: count(sketch).total,
    ],
)
def test_every_use_sees_what_waits_and_sees_it_once(use):
    sketch = KeyedSketch("ip", 100)
    for key in ("10.0.0.1", 7, np.uint32(7), np.str_("::1"), " 10.0.0.1 "):
        sketch.update(key)
    assert use(sketch) == 5 and sketch.decode().to_dict() == {"10.0.0.1": 2, "0.0.0.7": 2, "::1": 1}


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        (
            "ipv4",
            "10.0.0.1",
            [("::1",), ("10.0.0.256",), ("a\0",), (2**32,), (-1,), (True,), (1, 0.5), (1, 1, 5)],
        ),
        ("ip", "::1", [("a:b",), ("",), (b"abcd",), (2**32,)]),
        ("int", 5, [(2**63,), ("5",), (5, "1"), (5, True)]),
        ("text", "a", [("a" * 8193,), ("\ud800",), (5,)]),
        ("flow", "tcp 10.0.0.1:1 > 10.0.0.2:2", [("tcp",), (("10.0.0.1", "10.0.0.2", 1, 70_000, 6),)]),
    ],
)
def test_a_bad_update_fails_at_its_own_call_as_a_batch_would(kind, good, bad):
    sketch = KeyedSketch(kind, 100)
    for key, *amounts in bad:
        sketch.update(good)
        with pytest.raises(SketchError) as single:
            sketch.update(key, *amounts)
        with pytest.raises(SketchError) as batch:
            sketch.empty_like().update([key], *amounts)
        assert str(single.value) == str(batch.value)
    assert sketch.decode().to_dict() == {good: len(bad)}


def test_an_overflow_fails_at_its_own_call():
    sketch = KeyedSketch("int", 100)
    sketch.update(1, (2**63 - 1) // 5 - 2)
    sketch.update(1)
    sketch.update(1)
    with pytest.raises(CounterOverflowError):
        sketch.update(1)
    assert sketch.total == (2**63 - 1) // 5


def test_the_queue_is_bounded():
    sketch = KeyedSketch("text", 1000)
    sketch.update(["k" * 100])
    sketch.update("k" * 100)
    sketch.decode()
    tracemalloc.start()
    held = []
    for _ in range(300):
        sketch.update("k" * 100)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[150:]) < max(held[:150]) + 8000
