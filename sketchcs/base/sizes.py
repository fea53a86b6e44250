"""Sizes and seeds as people give them, checked, and sizes in bytes as people read them."""

import operator
import re
from collections.abc import Callable

from sketchcs.base.errors import SketchError

_BYTE_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
DEFAULT_CAPACITY = 262_144
OBJECT_BYTES = 2048  # the Python objects around a sketch's arrays
MOST_CANDIDATES = 2**25  # that one decode lists


def largest_fitting(cost: Callable[[int], int], budget: int, limit: int) -> int:
    """The largest size in 1..limit whose cost is within the budget, or 0."""
    fits, too_large = 0, limit + 1
    while too_large - fits > 1:
        middle = (fits + too_large) // 2
        fits, too_large = (middle, too_large) if cost(middle) <= budget else (fits, middle)
    return fits


def size_within(memory: int, nbytes: Callable[[int], int], least: int, most: int) -> int:
    """The largest size in least..most that fits in `memory`, or a refusal that says how much would do."""
    size = largest_fitting(nbytes, memory, most)
    if size < least:
        enough = format_memory(nbytes(least) + 51)  # half of the last digit shown, so that it rounds up
        raise SketchError(f"{format_memory(memory)} is too little for this sketch: give at least {enough}")
    return size


def whole_number(name: str, value: object, least: int, most: int = 2**64) -> int:
    """A size or seed, checked. Floats such as 1e6 pass when they are whole."""
    try:
        whole = isinstance(value, float) and value.is_integer()
        number = int(value) if whole else operator.index(value)  # type: ignore[arg-type, call-overload]
    except TypeError:
        raise SketchError(f"{name} must be a whole number, not {value!r}") from None
    if not least <= number <= most:
        bound = f"at least {least:,}" if number < least else f"at most {most:,}"
        raise SketchError(f"{name} must be {bound}, not {number:,}")
    return number


def parse_memory(memory: int | str) -> int:
    """Bytes, from a number or from text such as "16MiB" or "1.5 GB"."""
    if not isinstance(memory, str):
        return whole_number("memory", memory, 1)
    match = re.fullmatch(r"\s*([0-9]{1,20}(?:\.[0-9]+)?)\s*([kmg]i?|)b?\s*", memory.lower())
    if not match:
        raise SketchError(f"cannot read the size {memory!r}: write it like 32KiB, 16MiB or 1GB")
    return whole_number("memory", int(float(match[1]) * _BYTE_UNITS[match[2]]), 1)


def format_memory(size: int) -> str:
    for unit, factor in (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if size >= factor:
            return f"{size / factor:.1f} {unit}"
    return f"{size} B"
