import numpy as np
import pytest

from sketchcs import KeyedSketch, SketchError, StripedSketch

BUILDS = {
    "keyed": lambda capacity, **more: KeyedSketch("int", capacity, **more),
    "striped": lambda capacity, **more: StripedSketch(5000, capacity, **more),
}


def filled(build, capacity, keys, **more):
    sketch = BUILDS[build](capacity, **more)
    sketch.update(keys, np.array(keys) % 7 + 1)
    sketch.meta["records"] = len(keys)
    return sketch


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize(
    "change", [{"capacity": 900}, {"capacity": 300, "seed": 5}, {"capacity": 400, "compact": True}]
)
def test_resizing_gives_the_sketch_that_counting_again_would(build, change):
    resized = filled(build, 400, range(300)).resized(**change)
    assert resized.to_bytes() == filled(build, keys=range(300), **change).to_bytes()
    assert resized.resized(memory="64KiB").nbytes in range(64_000, 65_537)


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("compact", [(False, False), (True, False), (True, True)])
def test_sketches_of_different_sizes_add_and_subtract_with_room_for_both(build, compact):
    left, right = (
        filled(build, 200, range(200), compact=compact[0]),
        filled(build, 300, range(100, 400), compact=compact[1]),
    )
    total, change = left + right, left - right
    assert total.decode().to_dict() == {key: (key % 7 + 1) * (1 + (100 <= key < 200)) for key in range(400)}
    assert change.decode().to_dict() == {
        key: (key % 7 + 1) * (1 if key < 100 else -1) for key in [*range(100), *range(200, 400)]
    }
    assert (total.capacity >= 400, total.compact, total.meta) == (True, all(compact), {"records": 500})


@pytest.mark.parametrize("build", BUILDS)
def test_an_exact_sketch_takes_the_size_of_one_that_is_not(build):
    crowded, exact = filled(build, 20, range(3000)), filled(build, 500, range(50))
    same_size = filled(build, 20, range(50))
    assert (exact + crowded).y.tolist() == (same_size + crowded).y.tolist()
    assert (crowded - exact).y.tolist() == (crowded - same_size).y.tolist()


@pytest.mark.parametrize("build", BUILDS)
def test_with_neither_exact_the_error_says_why_and_nothing_changes(build):
    left, right = filled(build, 20, range(3000)), filled(build, 30, range(3000))
    before = left.to_bytes()
    with pytest.raises(SketchError, match=r"capacity 20 and capacity 30.*neither decodes exactly"):
        left += right
    with pytest.raises(SketchError, match="only a sketch that decodes exactly"):
        left.resized(capacity=5000)
    assert left.to_bytes() == before
