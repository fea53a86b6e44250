"""An ordinary KeyedSketch from counters that were kept elsewhere, such as in the Linux kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.linear.encode import Stripe
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.store import distinct_keys, no_entries
from sketchcs.sketches.stores.table import Entries


class Hashing(NamedTuple):
    """What it takes to count as a sketch does."""

    stripe: Stripe
    word_salt: int
    tag_salt: int
    fingerprint_salt: int
    table_salt: int
    key_words: int
    most_names: int
    registers: int


def hashing_of(sketch: KeyedSketch) -> Hashing:
    layout, kind = sketch._layout, sketch._kind
    salts = map(int, (*kind.salts, sketch._counters._salt, layout.table_salt))
    return Hashing._make([sketch._matrix.stripe, *salts, kind.width, layout.most_names, layout.registers])


def assemble(
    like: KeyedSketch,
    values: Array,
    totals: list[int],
    fingerprints: list[int],
    names: Sequence[Array],
    complete: bool,
) -> KeyedSketch:
    """`names` are lists of packed keys, which may repeat. They are `complete` if no key is missing."""
    sketch = like.empty_like()
    layout, kind = sketch._layout, sketch._kind
    sketch._counters.restore(values, totals, fingerprints, signed=False)
    sketch._store = key_set = KeySet(layout, kind)
    if complete and all(key_set.insert(keys) for keys in names):
        return sketch
    # The names that look heaviest stay. None has a tally, so each count is decoded from the counters.
    table = HeavyHitters(layout, kind, no_entries(layout, kind))
    for part in names:
        keys = distinct_keys(kind, [table.entries().keys, part])[0]
        rows, entries = sketch._matrix.columns(kind.identify(keys)[0])
        size = np.median(values[rows, layout.ranked_measure] / entries, axis=0).clip(0)
        tallies, whole = np.zeros((len(keys), layout.measures), np.int64), np.zeros(len(keys), bool)
        earlier, table = table, HeavyHitters(layout, kind, Entries(keys, tallies, whole, size))
        table.inherit(earlier)
    sketch._store = table
    return sketch
