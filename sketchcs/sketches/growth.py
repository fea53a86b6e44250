"""Keeping a count exact by resizing its sketch whenever it is about to fill, up to a budget of memory."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from sketchcs.base.sizes import largest_fitting
from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import Packed
from sketchcs.keys.packed import MAX_TEXT_BYTES, TextKeys
from sketchcs.linear.backlog import EVENT_BYTES, Backlog
from sketchcs.linear.counters import Events
from sketchcs.linear.narrow import NarrowCounters
from sketchcs.sketches.annotated import sent_part
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.keyed_state import KeyedState
from sketchcs.sketches.stores.arena import LENGTH_BYTES, text_bytes
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.mixed_key_set import MixedKeySet
from sketchcs.sketches.stores.store import make_room

BUDGET = 690 * 10**6  # with the interpreter and the readers' buffers, under 1 GiB
_BACKLOG_SHARE = 5  # the backlog may take one part in so many of that
_FACTOR, _LAST_FACTOR = 4, 1.05
_MANY_KEYS = 2**13  # a first batch with so many starts the backlog
_PATIENCE = 3  # a sketch that has not grown ends that backlog at so many times its capacity
_SPARSE = 2  # a sketch that ends with room for so many times its keys is made smaller
_LEAST_SLICE, _CHUNK = 2**12, 2**16
_LEAST_CAPACITY, _ROOM_PER_EVENT = 64, 2  # of a sketch for a few events
# The memory that a decode needs besides the sketch: per key, per measure of a key, and per counter.
_KEY_BYTES, _MEASURE_BYTES, _COUNTER_BYTES, _NAME_COPIES = 44, 24, 12, 3


class Growth:
    """Adds to `sketch` in place, and enlarges it before it has more keys than peeling can solve.

    Names go into the key set at once, but where there are many, their counts wait in a backlog. So the sketch
    can often be resized without a decode, and the counters are written in order. Call `flush` at the end.
    """

    def __init__(self, sketch: KeyedSketch, share: float = 1) -> None:
        """`share` is the fraction of the memory budget that this sketch may use."""
        self._sketch, self._may_grow = sketch, not sketch._state.is_past_capacity
        self._budget = int(share * BUDGET)
        self._backlog: Backlog | None = None
        self._is_blank, self._has_grown = not any(sketch._state.counters.fingerprints), False
        self._counters_are_empty = False  # all counts are in the backlog

    def add(self, keys: Packed, events: Events) -> None:
        """It takes what `KeyedState.summed` gives."""
        self._counters_are_empty |= self._is_blank and len(keys) >= _MANY_KEYS
        self._is_blank = False
        while len(keys) and self._may_grow:
            taken = self._add_while_it_fits(keys, events)
            keys, events = keys[taken:], events.part(taken, len(keys))
            if len(keys):
                self._may_grow = self._grow(keys[:_LEAST_SLICE])
        if len(keys):
            self._sketch._add_packed(keys, events.counts, events.sizes, widen=True)

    def flush(self) -> None:
        if self._counters_are_empty and self._has_grown:
            state = self._sketch._state
            if _SPARSE * len(self._key_set) < state.layout.capacity:  # spare counters slow a decode
                keys = self._key_set.keys()
                layout = _larger(state.layout, keys, keys[:0], _LAST_FACTOR, self._budget)
                if layout.nbytes < state.layout.nbytes:
                    self._move_names(keys, layout)
        self._empty_backlog()

    def _add_while_it_fits(self, keys: Packed, events: Events) -> int:
        """Add slices small enough for peeling to solve even if every key is new. Return the events added."""
        state, done = self._sketch._state, 0
        if not self._has_grown and not state.layout.compact:
            if self._backlog and self._backlog.events > _PATIENCE * state.layout.capacity:
                self._empty_backlog()  # the keys seem to fit, so spend no more memory on waiting
            if not self._counters_are_empty:
                return state.add_until_full(keys, events)
            self._hold(events.part(0, taken := state.store.admit(keys, events)))
            return taken
        least = max(_LEAST_SLICE, state.layout.capacity // 64)
        while done < len(keys) and (size := self._sure_to_fit(keys[done:])) >= min(least, len(keys) - done):
            taken = state.store.admit(keys[done : done + size], events.part(done, done + size))
            self._hold(events.part(done, done + taken))
            done += taken
            if taken < size:
                break
        return done

    def _hold(self, events: Events) -> None:
        while len(events.words):
            if self._backlog is None:
                state, most = self._sketch._state, self._budget // _BACKLOG_SHARE // EVENT_BYTES + 1
                self._backlog = Backlog(
                    state.matrix.stripe.salt, state.counters.salt, state.layout.measures, most
                )
            room = self._backlog.room
            self._backlog.add(events.part(0, room))
            events = events.part(room, len(events.words))
            if not self._backlog.room:
                self._empty_backlog()

    def _empty_backlog(self) -> None:
        backlog, self._backlog, self._counters_are_empty = self._backlog, None, False
        if backlog:
            state = self._sketch._state
            backlog.add_to(state.counters)
            if isinstance(state.counters, NarrowCounters) and not state.counters.settle():
                state.take_counters(state.counters.expanded())

    @property
    def _key_set(self) -> KeySet | MixedKeySet:
        store = self._sketch._state.store
        assert not isinstance(store, HeavyHitters)
        return store

    def _sure_to_fit(self, keys: Packed) -> int:
        layout, store = self._sketch._layout, self._key_set
        room = min(store.room, _most_peeled(layout) - len(store))
        if layout.short_form and layout.short_form.fits(keys) is not None:
            room = min(room, store.room * layout.name_bytes / layout.long_name_bytes)
        return min(int(room), len(keys))

    def _grow(self, waiting: Packed) -> bool:
        """Move to a larger sketch, and return whether that worked.

        If the budget allows no larger one, switch to a heavy-hitter table now, while peeling still gives
        exact tallies.
        """
        state, keys = self._sketch._state, self._key_set.keys()
        layout = _larger(state.layout, keys, waiting, _FACTOR, self._budget)
        if layout.nbytes <= state.layout.nbytes and layout.capacity <= state.layout.capacity:
            del keys
            self._empty_backlog()
            state.store = make_room(state.store, state.counters, keep_key_set=False)
            return False
        if self._counters_are_empty:
            self._move_names(keys, layout)
            self._has_grown = True
            return True
        words, tags = state.kind.identify(keys)
        solution = solve(state.counters.expanded(), words, tags, "exact")
        if not solution.exact:
            self._empty_backlog()
            return False
        del state
        self._move_names(keys, layout)
        self._has_grown = self._counters_are_empty = True
        self._hold(Events(words.take(solution.which), tags.take(solution.which), *solution.counts.T.copy()))
        return True

    def _move_names(self, keys: Packed, layout: MemoryLayout) -> None:
        """Start a sketch with these names and no counts."""
        signed, self._sketch._state = self._sketch._state.counters.signed, KeyedState(layout)
        self._sketch._state.counters.signed = signed
        if isinstance(self._key_set, MixedKeySet):
            self._key_set.reserve(keys)
        has_all = all(self._key_set.insert(keys[at : at + _CHUNK]) for at in range(0, len(keys), _CHUNK))
        assert has_all


def smaller_for(like: KeyedSketch, batches: list[Any]) -> KeyedSketch | None:
    """An empty sketch with ample room for these few events, or None if `like` is not much larger."""
    events = sum(map(len, batches))
    capacity, layout = _ROOM_PER_EVENT * events + _LEAST_CAPACITY, like._layout
    longest = max((int(text_bytes(keys).max()) for keys in batches if isinstance(keys, TextKeys)), default=0)
    if _FACTOR * capacity > layout.capacity or events * longest > layout.arena_bytes // _FACTOR:
        return None
    key_bytes = min(longest // 2 + 1, MAX_TEXT_BYTES) if longest else layout.key_bytes
    small = replace(layout, capacity=capacity, key_bytes=key_bytes, compact=False, invertible=False)
    sketch = like._empty_with(small)
    if sent := sent_part(like):
        sketch.sent = sent._empty_with(small)  # type: ignore[attr-defined]
    return sketch


@lru_cache(maxsize=8)
def _most_peeled(layout: MemoryLayout) -> float:
    return layout.most_names * layout.peeled_share(layout.capacity)


def _larger(layout: MemoryLayout, keys: Packed, waiting: Packed, factor: float, budget: int) -> MemoryLayout:
    """Settings with room for `factor` times these keys, or as many as the budget allows."""
    if isinstance(keys, TextKeys):
        total_bytes = text_bytes(keys).sum() + text_bytes(waiting).sum()
        mean = total_bytes / (len(keys) + len(waiting)) - LENGTH_BYTES
        layout = replace(layout, key_bytes=min(int(1.25 * mean) + 1, MAX_TEXT_BYTES))
    # A compact sketch is the smaller unless most keys have long names, and its halves decode side by side.
    if (compact := replace(layout, compact=True)).capacity_for(keys) < 2 * len(keys):
        layout = compact
    names = int(factor * (len(keys) + len(waiting))) + 1
    wanted = max(int(names / layout.peeled_share(names)), int(factor * layout.capacity_for(keys)) + 1)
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
