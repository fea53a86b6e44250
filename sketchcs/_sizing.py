"""How many counters a capacity needs, and sizes in bytes as people write them.

The rule is in integers only: sketches of one capacity must agree on their size on every platform.
"""

import operator
import re
from collections.abc import Callable
from math import isqrt

from sketchcs._errors import SketchError

MOST_COUNTERS = 2**31
LARGEST_SWEEP = 2**25  # the most candidates that one decode takes
_LARGEST_RATIO = 2**14  # so few rows are busy by then that they point straight at the keys
_UNIT = 2**32  # 1.0 in fixed point
_BYTE_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}


def counters_for(capacity: int, n: int | None = None) -> int:
    """The counters that decode any `capacity` non-zero counts among `n` candidates, 99 times in 100.

    Leave out `n` when the keys are known, as they are in a `KeyedSketch`.
    """
    k = whole_number("capacity", capacity, 1)
    n = k if n is None else whole_number("n", n, 1)
    k = min(k, n)
    # With the keys known, 1.08 k + 1.6 k^3/4 + 9 k^1/2 + 12 counters can be peeled whatever the counts.
    root = isqrt(k * _UNIT**2)
    for_counts = (108 * k * _UNIT + 160 * isqrt(k * root * _UNIT) + 900 * root) // (100 * _UNIT) + 12
    # Finding which candidates are active costs (0.78 k + 7 k^1/2) ((n / k)^5/16 - 1) more.
    swept = max(k, min(n, LARGEST_SWEEP, _LARGEST_RATIO * k))
    growth = isqrt(isqrt(isqrt(isqrt(_UNIT**16 * swept**5 // k**5)))) - _UNIT
    for_support = (78 * k * _UNIT // 100 + 7 * root) * growth // _UNIT**2
    return for_counts + for_support


def capacity_of(m: int, n: int | None = None) -> int:
    """The inverse of `counters_for`: the largest capacity that `m` counters give, or 0 if there is none."""
    m = whole_number("m", m, 1)
    return _largest_fitting(lambda k: counters_for(k, n), m, m if n is None else whole_number("n", n, 1))


def _largest_fitting(cost: Callable[[int], int], budget: int, limit: int) -> int:
    """The largest size in 1..limit whose cost is within the budget, or 0."""
    fits, too_large = 0, limit + 1
    while too_large - fits > 1:
        middle = (fits + too_large) // 2
        fits, too_large = (middle, too_large) if cost(middle) <= budget else (fits, middle)
    return fits


def size_within(memory: int, nbytes: Callable[[int], int], least: int, most: int) -> int:
    """The largest size in least..most that fits in `memory`, or a refusal that says how much would do."""
    size = _largest_fitting(nbytes, memory, most)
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
