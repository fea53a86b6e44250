"""Scans a universe of keys for those whose rows are large enough for the key to have a count."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix
from sketchcs.base.intrinsics import scratch
from sketchcs.base.jit import helper, kernel
from sketchcs.base.observer import observer
from sketchcs.base.parallel import ordered_map
from sketchcs.linear.encode import Stripe, entry_of
from sketchcs.linear.matrix import HashedMatrix

_SLICE = 2**23  # keys for each kernel call, so that Ctrl-C is heard
_BLOCK = 2048
_SAMPLE = 2**18
_PREDICTABLE = 0.015
_OPPOSED = 1 / 3  # the weight of a row with the wrong sign, which a heavier key may have outweighed


class Universe(NamedTuple):
    """Key i has the word `base ^ i << shift`, or `words[i]` if they are listed."""

    size: int
    base: int = 0
    shift: int = 0
    words: Array | None = None

    def words_of(self, keys: Array) -> Array:
        if self.words is not None:
            return self.words[keys]
        return keys.astype(np.uint64) << np.uint64(self.shift) ^ np.uint64(self.base)


class Filter(NamedTuple):
    """A key passes if the row of entry `order[0]` is marked, and all but `tolerance` of the others."""

    marks: Array  # for each row and sign of an entry: bit j is set if the row is large enough for entry j
    gate: Array  # the bit of entry `order[0]`, alone
    order: Array
    tolerance: int
    is_strict: bool  # whether so few keys pass the first test that a branch on it is predictable


def loosest_filter(matrix: HashedMatrix, residual: Array, first: int, share: float, positive: bool) -> Filter:
    """Build the loosest filter that tests entry `first` first and passes at most `share` of all keys."""
    weights, sizes = matrix.stripe.weights, residual.astype(np.float32)
    loudness = np.maximum(sizes, -_OPPOSED * sizes), np.maximum(-sizes, _OPPOSED * sizes)
    by_sign = np.stack(loudness if positive else [np.abs(sizes)] * 2, axis=1).ravel()
    random_words = np.arange(min(_SAMPLE, round(256 / share)), dtype=np.uint64) | np.uint64(1 << 63)
    rows, entries = matrix.columns(random_words)
    levels = by_sign[2 * rows + (entries < 0)] / np.array(weights, np.float32)[:, None]
    others = np.sort(np.delete(levels, first, axis=0), axis=0)[1:-1]
    # Another key may cancel a row, so one row may always fail. More may fail if the bar would otherwise be 0.
    bars = [np.quantile(np.minimum(levels[first], level), 1 - share, method="higher") for level in others]
    tolerance = max(bars.count(0), 1)
    order = [first, *(j for j in reversed(range(len(weights))) if j != first)]
    marks: Array = np.zeros(len(by_sign), np.uint8 if len(weights) <= 8 else np.uint16)
    for j, weight in enumerate(weights):
        marks |= (by_sign / np.float32(weight) > bars[tolerance - 1]).astype(marks.dtype) << j
    gate = (marks >> first & 1).astype(np.uint8)
    return Filter(marks, gate, np.array(order), tolerance, bool(gate.mean() < _PREDICTABLE))


def scan(matrix: HashedMatrix, universe: Universe, chosen: Filter, doing: str) -> Array:
    """Return the keys that pass the filter, in order. `doing` names the step in progress reports."""
    rule = np.uint64(universe.base), np.uint64(universe.shift)

    def passing(start: int) -> Array:
        passed = np.empty(min(_SLICE, universe.size - start), np.uint32)
        return passed[: _scan(matrix.stripe, rule, universe.words, start, chosen, passed)].copy()

    parts = [np.empty(0, np.uint32)]
    for done, part in enumerate(ordered_map(passing, range(0, universe.size, _SLICE))):
        observer().progress(doing, done * _SLICE, universe.size)
        parts.append(part)
    return np.concatenate(parts)


@helper
def _cell(stripe: Stripe, digest: np.uint64, j: int) -> np.uint32:
    row, sign = entry_of(stripe, digest, j, 1)
    return np.uint32(np.uint64(2) * row + np.uint64(sign < 0))


@kernel
def _scan(
    stripe: Stripe,
    rule: tuple[np.uint64, np.uint64],
    words: Array | None,
    start: int,
    chosen: Filter,
    passed: Array,
) -> np.uintp:
    """Test len(passed) keys from `start`. Write those that pass to `passed`, and return their number.

    Hashing is done in separate loops so that it vectorises.
    """
    (base, shift), gate, count = rule, chosen.gate, np.uintp(0)
    keys, cells = scratch(_BLOCK, np.uint32), scratch(_BLOCK, np.uint32)
    digests, misses = scratch(_BLOCK, np.uint64), scratch(_BLOCK, np.uint32)
    for offset in range(0, len(passed), _BLOCK):
        first, size = np.uint64(start + offset), np.uintp(min(_BLOCK, len(passed) - offset))
        j = chosen.order[0]
        for b in range(size):
            word = base ^ (first + b) << shift if words is None else np.uint64(words[first + b])
            cells[b] = _cell(stripe, mix(word ^ stripe.salt), j)
        kept = np.uintp(0)
        if chosen.is_strict:
            for b in range(size):
                if gate[cells[b]]:
                    keys[kept] = first + b
                    kept += np.uintp(1)
        else:
            for b in range(size):
                keys[kept] = first + b
                kept += np.uintp(gate[cells[b]])
        for b in range(kept):
            word = base ^ np.uint64(keys[b]) << shift if words is None else np.uint64(words[keys[b]])
            digests[b], misses[b] = mix(word ^ stripe.salt), 0
        for step in range(1, len(chosen.order)):
            size, j = kept, chosen.order[step]
            for b in range(size):
                cells[b] = _cell(stripe, digests[b], j)
            for b in range(size):
                misses[b] += ~chosen.marks[cells[b]] >> j & 1
            if step > chosen.tolerance:
                kept = np.uintp(0)
                for b in range(size):
                    missed = misses[b]
                    keys[kept], digests[kept], misses[kept] = keys[b], digests[b], missed
                    kept += np.uintp(missed <= chosen.tolerance)
        for b in range(kept):
            passed[count + b] = keys[b]
        count += kept
    return count
