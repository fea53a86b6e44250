"""The type of arrays, and numbers as callers pass them, turned into checked int64 arrays."""

from collections.abc import Mapping, Set
from numbers import Integral
from typing import Any

import numpy as np

from sketchcs.base.errors import CounterOverflowError, SketchError

Array = np.ndarray[Any, np.dtype[Any]]

INT64_MAX = 2**63 - 1
LARGEST_FLOAT_COUNT = 2.0**63 - 1024  # the last float64 that converts to int64
_EXACT_IN_FLOAT = {2: 2**11, 4: 2**24}  # by item size; wider floats are taken as float64


def refuse_mapping(values: Any, what: str) -> None:
    """Iterating over a Counter would quietly drop its counts."""
    if isinstance(values, Mapping) and not hasattr(values, "_stands_for_keys"):
        raise SketchError(f"{what} cannot be a mapping: pass its keys() and its values() apart")


def as_array(values: Any, what: str) -> Array:
    """An array from a scalar, a collection, or a numpy, pandas, Polars or Arrow column."""
    refuse_mapping(values, what)
    if type(values).__name__ == "MaskedArray" and np.ma.is_masked(values):
        raise SketchError(f"{what} has masked values: drop or fill them first")
    if isinstance(values, range) and max(abs(values.start), abs(values.stop)) < 2**53:
        return np.arange(values.start, values.stop, values.step)
    if (
        not hasattr(values, "__array__")
        and hasattr(values, "__iter__")
        and not isinstance(values, str | bytes)
    ):
        values = list(values)
    try:
        return np.atleast_1d(np.asarray(values))
    except ValueError:
        raise SketchError(f"{what} must be one value or a flat sequence of them") from None


def integers(values: Any, what: str, too_large: type[SketchError] = SketchError) -> Array:
    """A flat integer array whose values all fit in int64. Its type is int64 or narrower."""
    array = as_array(values, what)
    if array.ndim != 1:
        raise SketchError(f"{what} must be one value or a flat sequence, not an array of shape {array.shape}")
    if array.size == 0:
        return np.empty(0, np.int64)
    if array.dtype.kind == "f":
        return _whole_floats(array, what, too_large)
    if array.dtype.kind not in "iu":
        for position, value in enumerate(array.tolist()):
            if isinstance(value, bool) or not isinstance(value, Integral):
                raise SketchError(f"{what} must be whole numbers, but position {position} holds {value!r}")
    elif array.dtype.kind == "i" or array.itemsize < 8:
        return array
    for extreme in (int(array.min()), int(array.max())):
        if not -INT64_MAX - 1 <= extreme <= INT64_MAX:
            raise too_large(f"{what} must fit in a signed 64-bit integer, and {extreme} does not")
    return array.astype(np.int64)


def _whole_floats(array: Array, what: str, too_large: type[SketchError]) -> Array:
    broken = ~np.isfinite(array) | (array != np.floor(array))
    if broken.any():
        position = int(broken.argmax())
        raise SketchError(
            f"{what} must be whole numbers, but position {position} holds {array[position]}: "
            "round fractions, and drop or fill missing values"
        )
    largest = float(np.abs(array).max())
    if largest >= _EXACT_IN_FLOAT.get(array.itemsize, 2**53):
        raise too_large(
            f"{what} holds {largest:.6g} as {array.dtype}, too large to be exact: pass 64-bit integers"
        )
    return array.astype(np.int64)


def weights(values: Any, events: int, what: str) -> Array:
    """One int64 per event. A single number, as opposed to a sequence of one, stands for them all."""
    if isinstance(values, Set):
        raise SketchError(f"{what} cannot be a set, which has no order: pass a list or an array")
    array = integers(values, what, CounterOverflowError)
    if np.isscalar(values) or getattr(values, "ndim", 1) == 0:
        return np.full(events, array[0], np.int64)
    if len(array) != events:
        raise SketchError(
            f"got {events:,} keys but {len(array):,} {what}: pass one for each key, or one number"
        )
    return np.ascontiguousarray(array, np.int64)
