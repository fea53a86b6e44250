"""A result as Python expects a mapping to be."""

from collections.abc import Mapping
from ipaddress import IPv4Address

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import KeyedSketch, Row, StripedSketch
from support import naive_sketch as naive


def decoded(kind, keys, capacity):
    sketch, names = KeyedSketch(kind, capacity, with_bytes=True), naive.sample_keys(kind, keys + 3)
    sketch.update(names[:keys], [1 + 5000 // (rank + 1) for rank in range(keys)], 70)
    return sketch.decode(), names


@pytest.mark.parametrize("capacity", [400, 60], ids=["exact", "estimated"])
@pytest.mark.parametrize("kind", ["ipv4", "ip", "flow", "int", "text"])
def test_every_way_of_reading_agrees(kind, capacity):
    result, names = decoded(kind, 200, capacity)
    assert result.exact == (capacity == 400)
    assert result.lookup(names).tolist() == [result[name] for name in names]
    assert isinstance(result, Mapping) and result == result.to_dict() == dict(result.items()) == dict(result)
    assert list(result.values()) == [result[key] for key in result]
    columns = result.columns()
    assert tuple(columns) == Row._fields and (np.diff(columns["count"]) <= 0).all()
    assert sorted(zip(*(column.tolist() for column in columns.values()), strict=True)) == sorted(
        result.top(None)
    )
    assert result.get(names[0]) == result[names[0]] and result.get(names[-1], "none") == (
        result[names[-1]] or "none"
    )
    assert result.get(None) is None and len(result.lookup([])) == 0


def test_pandas_maps_and_frames_a_result():
    pandas = pytest.importorskip("pandas")
    sketch = StripedSketch(100, 10)
    sketch.update([3, 5], [7, 9])
    result = sketch.decode()
    assert pandas.Series([5, 3]).map(result).tolist() == [9, 7]
    assert result.lookup(pandas.Series([5, 4])).tolist() == [9, 0]
    assert pandas.DataFrame(result.columns()).values.tolist() == [[5, 9, 9, 9], [3, 7, 7, 7]]


def test_a_key_with_bytes_and_no_count_is_listed_but_is_not_in_the_mapping():
    sketch = KeyedSketch("text", with_bytes=True)
    sketch.update(["<b>", "quiet"], [2, 0], [10, 99])
    result = sketch.decode()
    assert (len(result), result.keys(), "quiet" in result, result.distinct) == (1, ["<b>"], False, 2)
    assert result.top(1, by="bytes")[0].key == "quiet" and sketch.capacity == 262_144
    assert "<td>&lt;b&gt;</td><td>2</td><td>10</td>" in result._repr_html_()


def test_what_the_first_release_allowed_of_a_result_still_works():
    sketch = StripedSketch(2**40, 10)
    sketch.update([3, 2**39])
    result = sketch.decode([3, 2**39, 8])
    assert sketch.decode(candidates=result).exact and result in {result} and result.keys()[0] in (3, 2**39)


@given(st.lists(st.integers(0, 2**32 - 1)))
def test_addresses_are_spelled_as_the_standard_library_does(numbers):
    kind = KeyedSketch("ipv4", 1)._state.kind
    assert kind.show(kind.pack(np.array(numbers, np.uint32))) == [str(IPv4Address(n)) for n in numbers]
