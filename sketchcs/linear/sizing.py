"""How many counters a capacity needs.

The rule is in integers only: sketches of one capacity must agree on their size on every platform.
"""

from math import isqrt

from sketchcs.base.sizes import largest_fitting, whole_number

MOST_COUNTERS = 2**31
LARGEST_SEARCH = 2**32  # the most indices that decoding tries without candidates
MOST_SEARCHED_KEYS = 100_000  # the largest capacity at which such a search is known to be exact
_LARGEST_UNIVERSE = 2**25  # past this, keys are found by a search
_LARGEST_RATIO = 2**14  # past this n / k, so few rows are non-zero that more counters are not needed
_UNIT = 2**32  # 1.0 in fixed point


def counters_for(capacity: int, n: int | None = None) -> int:
    """The counters that decode any `capacity` non-zero counts among `n` candidates, 99 times in 100.

    Leave out `n` when the keys are known, as they are in a `KeyedSketch`.
    Raises `SketchError` unless both are positive whole numbers.
    """
    k = whole_number("capacity", capacity, 1)
    n = k if n is None else whole_number("n", n, 1)
    return _unsplit_counters(min(k, n), n) * split_for(k, n)


def compact_counters_for(capacity: int, n: int | None = None, with_bytes: bool = False) -> int:
    """The counters from which EM-BP decodes the counts of real traffic, mostly small ones. Always even."""
    k = min(capacity, n or capacity)
    if n is not None and n > _LARGEST_UNIVERSE:
        return counters_for(k, n) + 1 & ~1
    # Small sketches vary more, and their stripes lose more to the ends.
    large, small = (100, 93) if with_bytes else (69, 62)
    for_counts = max(large * k // 100, small * k // 100 + isqrt(22**2 * k) + 30)
    return for_counts + counters_for(k, n) - counters_for(k) + 1 & ~1


def split_for(capacity: int, n: int) -> int:
    """Return 2 if a search needs more counters than the rule gives, and otherwise 1.

    Each counter is then split in two. Unlike a larger matrix, that lets the sketch add to a saved one that
    has the same arguments and unsplit counters.
    """
    k = min(capacity, MOST_SEARCHED_KEYS)
    if not _LARGEST_UNIVERSE < n <= LARGEST_SEARCH:
        return 1
    # Equal counts are the hardest, and take (0.62 log2(n / k) + 1.2) k counters and one stripe's width.
    eighths = ((n // k) ** 8).bit_length()
    counters = _unsplit_counters(k, n)
    return 1 if counters >= k * (62 * eighths + 960) // 800 + 9 * isqrt(counters) else 2


def _unsplit_counters(k: int, n: int) -> int:
    # With the keys known, 1.08 k + 1.6 k^3/4 + 9 k^1/2 + 12 counters can be peeled whatever the counts.
    root = isqrt(k * _UNIT**2)
    for_counts = (108 * k * _UNIT + 160 * isqrt(k * root * _UNIT) + 900 * root) // (100 * _UNIT) + 12
    # Finding which candidates are active costs (0.78 k + 7 k^1/2) ((n / k)^5/16 - 1) more.
    swept = max(k, min(n, _LARGEST_UNIVERSE, _LARGEST_RATIO * k))
    growth = isqrt(isqrt(isqrt(isqrt(_UNIT**16 * swept**5 // k**5)))) - _UNIT
    for_support = (78 * k * _UNIT // 100 + 7 * root) * growth // _UNIT**2
    return for_counts + for_support


def capacity_of(m: int, n: int | None = None) -> int:
    """The inverse of `counters_for`: the largest capacity that `m` counters give, or 0 if there is none.

    Raises `SketchError` unless both are positive whole numbers.
    """
    m = whole_number("m", m, 1)
    return largest_fitting(lambda k: counters_for(k, n), m, m if n is None else whole_number("n", n, 1))
