"""Keeping a count exact by resizing its sketch whenever it is about to fill, up to a budget of memory."""

from dataclasses import replace

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.sizes import largest_fitting
from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import Packed, picked
from sketchcs.keys.packed import MAX_TEXT_BYTES, TextKeys
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.keyed_state import KeyedState, Unadded
from sketchcs.sketches.stores.arena import LENGTH_BYTES, text_bytes
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.store import make_room

BUDGET = 690 * 10**6  # with the interpreter and the readers' buffers, under 1 GiB
# Each resize costs a decode, so the sketch grows faster while over a quarter of the events bring new keys.
_FACTOR, _FACTOR_IF_MOSTLY_NEW = 4, 16
_LEAST_SLICE = 2**12
# The memory that a decode needs besides the sketch: per key, per measure of a key, and per counter.
_KEY_BYTES, _MEASURE_BYTES, _COUNTER_BYTES, _NAME_COPIES = 44, 24, 12, 3


class Growth:
    """Adds to `sketch` in place, and enlarges it before it has more keys than peeling can solve."""

    def __init__(self, sketch: KeyedSketch, share: float = 1) -> None:
        """`share` is the fraction of the memory budget that this sketch may use."""
        self._sketch, self._may_grow = sketch, not sketch._state.is_past_capacity
        self._budget = int(share * BUDGET)
        self._events = 0

    def add(self, keys: Packed, counts: Array | None, sizes: Array | None) -> None:
        if self._may_grow and not self._events:
            self._grow_while_empty(keys)
        while len(keys) and self._may_grow:
            given = len(keys)
            add = self._add_to_compact if self._sketch.compact else self._sketch._state.add_until_full
            keys, counts, sizes = add(keys, counts, sizes)
            self._events += given - len(keys)
            if len(keys):
                self._may_grow = self._grow(keys[:_LEAST_SLICE])
        if len(keys):
            self._sketch._add_packed(keys, counts, sizes, widen=True)

    def _add_to_compact(self, keys: Packed, counts: Array | None, sizes: Array | None) -> Unadded:
        """Add slices small enough for peeling to solve even if every key is new. Return the rest."""
        least = max(_LEAST_SLICE, self._sketch.capacity // 64)
        while len(keys) and (size := self._sure_to_fit(keys)) >= min(least, len(keys)):
            self._sketch._add_packed(*_part(keys, counts, sizes, slice(size)), widen=True)
            keys, counts, sizes = _part(keys, counts, sizes, slice(size, None))
        return keys, counts, sizes

    def _sure_to_fit(self, keys: Packed) -> int:
        layout, store = self._sketch._layout, self._sketch._state.store
        assert not isinstance(store, HeavyHitters)
        room = min(store.room, layout.most_names * layout.peeled_share(layout.capacity) - len(store))
        if isinstance(store, KeySet) and store.arena:
            free = len(store.arena.data) - store.arena.used[0]
            room = min(room, int(np.searchsorted(np.cumsum(text_bytes(keys)), free)))
        elif layout.short_form and layout.short_form.fits(keys) is not None:
            room = min(room, store.room * layout.name_bytes / layout.long_name_bytes)
        return int(room)

    def _grow_while_empty(self, keys: Packed) -> None:
        """Enlarge an empty sketch if the first batch alone will not fit, which saves a decode later."""
        state, room = self._sketch._state, self._sure_to_fit(keys)
        assert not isinstance(state.store, HeavyHitters)
        if len(state.store) or isinstance(keys, TextKeys) or not 0 < 2 * room < len(keys):
            return
        words = np.sort(keys[:, 0] if keys.shape[1] == 1 else state.kind.identify(keys)[0])
        if room < (distinct := np.count_nonzero(words[1:] != words[:-1])):
            factor = _FACTOR_IF_MOSTLY_NEW if len(keys) < 4 * distinct else _FACTOR
            layout = _larger(state.layout, keys[:room], keys[:_LEAST_SLICE], factor, self._budget)
            if layout.capacity > state.layout.capacity:
                self._sketch._state = KeyedState(layout)
                self._sketch._state.counters.signed = state.counters.signed

    def _grow(self, waiting: Packed) -> bool:
        """Move the counts to a larger sketch, and return whether that worked.

        If the budget allows no larger one, switch to a heavy-hitter table now, while peeling still gives
        exact tallies.
        """
        state = self._sketch._state
        assert not isinstance(state.store, HeavyHitters)
        keys = state.store.keys()
        factor = _FACTOR_IF_MOSTLY_NEW if self._events < 4 * len(keys) else _FACTOR
        layout = _larger(state.layout, keys, waiting, factor, self._budget)
        if layout.nbytes <= state.layout.nbytes and layout.capacity <= state.layout.capacity:
            del keys
            state.store = make_room(state.store, state.counters, keep_key_set=False)
            return False
        solution = solve(state.counters.expanded(), *state.kind.identify(keys), "exact")
        if not solution.exact:
            return False
        counts, larger = np.ascontiguousarray(solution.counts.T), KeyedState(layout)
        larger.add(picked(keys, solution.which), *larger.amounts(counts), widen=True)
        larger.counters.signed |= state.counters.signed
        self._sketch._state = larger
        return True


def _part(keys: Packed, counts: Array | None, sizes: Array | None, part: slice) -> Unadded:
    return keys[part], None if counts is None else counts[part], None if sizes is None else sizes[part]


def _larger(layout: MemoryLayout, keys: Packed, waiting: Packed, factor: int, budget: int) -> MemoryLayout:
    """Settings with room for `factor` times these keys, or as many as the budget allows."""
    if isinstance(keys, TextKeys):
        total_bytes = text_bytes(keys).sum() + text_bytes(waiting).sum()
        mean = total_bytes / (len(keys) + len(waiting)) - LENGTH_BYTES
        layout = replace(layout, key_bytes=min(int(1.25 * mean) + 1, MAX_TEXT_BYTES))
    # A compact sketch is the smaller unless most keys have long names.
    compact = replace(layout, compact=True)
    if compact.short_form and compact.capacity_for(keys) < 2 * len(keys):
        layout = compact
    names = factor * (len(keys) + len(waiting))
    wanted = max(int(names / layout.peeled_share(names)), factor * layout.capacity_for(keys))
    if _peak_bytes(replace(layout, capacity=3 * wanted // 2)) <= budget:
        return replace(layout, capacity=wanted)
    largest = largest_fitting(lambda capacity: _peak_bytes(replace(layout, capacity=capacity)), budget, 2**28)
    is_largest = 3 * wanted > 2 * largest  # a small last step is not worth a decode
    return replace(layout, capacity=max(largest, 1) if is_largest else wanted)


def _peak_bytes(layout: MemoryLayout) -> int:
    name_copies = _NAME_COPIES * (layout.name_bytes + layout.key_bytes)
    per_key = _KEY_BYTES + _MEASURE_BYTES * layout.measures + name_copies
    keys = int(layout.capacity * layout.peeled_share(layout.capacity))
    return layout.nbytes + _COUNTER_BYTES * layout.measures * layout.m + per_key * keys
