"""An ordinary KeyedSketch from counters that were kept elsewhere, such as in the Linux kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.keys.kinds import distinct_keys
from sketchcs.linear.counters import Counters
from sketchcs.linear.encode import Stripe
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.keyed_state import KeyedState
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.sampled import Sampled
from sketchcs.sketches.stores.store import new_key_set, no_entries
from sketchcs.sketches.stores.table import Entries


class Hashing(NamedTuple):
    """What it takes to count as a sketch does."""

    stripe: Stripe
    word_salt: int
    tag_salt: int
    fingerprint_salt: int
    table_salt: int
    sample_salt: int
    key_words: int
    most_names: int
    registers: int


def hashing_of(sketch: KeyedSketch) -> Hashing:
    state = sketch._state
    layout, kind = state.layout, state.kind
    salts = map(int, (*kind.salts, state.counters.salt, layout.table_salt, kind.sample_salt))
    return Hashing._make([state.matrix.stripe, *salts, kind.width, layout.most_names, layout.registers])


def assemble(
    like: KeyedSketch,
    values: Array,
    totals: list[int],
    fingerprints: list[int],
    names: Sequence[Array],
    complete: bool,
    sampled_keys: Array,
    sampled_amounts: Array,
    threshold: int,
) -> KeyedSketch:
    """`names` are lists of packed keys, which may repeat. They are `complete` if no key is missing.

    The sampled keys may repeat too. They are all those whose draws are below the threshold.
    """
    sketch = like.empty_like()
    state = sketch._state
    counters = Counters(state.matrix, len(totals))
    counters.restore(values, totals, fingerprints, signed=False)
    key_set = new_key_set(state.layout, state.kind)
    fits = complete and all(key_set.insert(keys) for keys in names)
    state.store = key_set
    if not fits:
        sampled = Sampled.of(state.kind, sampled_keys, sampled_amounts, threshold).summed(state.kind)
        state.store = _heaviest(state, values, names, sampled)
    state.take_counters(counters)
    return sketch


def _heaviest(state: KeyedState, values: Array, names: Sequence[Array], sampled: Sampled) -> HeavyHitters:
    """The names that look heaviest. None has a tally, so each count is decoded from the counters."""
    layout, kind = state.layout, state.kind
    table = HeavyHitters(layout, kind, no_entries(layout, kind))
    for part in names:
        keys = distinct_keys(kind, [table.entries().keys, part])[0]
        rows, entries = state.matrix.columns(kind.identify(keys)[0])
        size = np.median(values[rows, layout.ranked_measure] / entries, axis=0).clip(0)
        tallies, whole = np.zeros((len(keys), layout.measures), np.int64), np.zeros(len(keys), bool)
        earlier, table = table, HeavyHitters(layout, kind, Entries(keys, tallies, whole, size), sampled)
        table.inherit(earlier)
    return table


def add_rows(sketch: KeyedSketch, names: Array, amounts: Array) -> None:
    """Add what has not yet reached the counters: a row of words for each key, and its count and bytes."""
    if len(names):
        counts, sizes = amounts.T.copy()
        sketch._add_packed(sketch._state.kind.shortest(names), counts, sizes, widen=True)
