"""Keeping a count exact by resizing its sketch whenever it is about to fill, up to a budget of memory."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.parallel import LOOK_AHEAD, Worker, ordered_map
from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import Packed, picked
from sketchcs.linear.counters import Events
from sketchcs.linear.narrow import NarrowCounters
from sketchcs.sketches.amounts import AmountFormat
from sketchcs.sketches.backlog import Backlog
from sketchcs.sketches.growth_sizes import can_peel, larger
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.keyed_state import KeyedState
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.layout import NameCount
from sketchcs.sketches.stores.mixed_key_set import MixedKeySet
from sketchcs.sketches.stores.store import make_room

BUDGET = 690 * 10**6  # with the interpreter and the readers' buffers, under 1 GiB
_BACKLOG_SHARE = 5  # the backlog may take one part in so many of that
_ESTIMATE_SHARE = 0.6  # a heavy-hitter table needs room to be copied while the backlog is still full
_FACTOR, _LAST_FACTOR = 4, 1.02
_MANY_EVENTS = 2**14  # fewer are not worth a backlog
_REPEATS = 3  # a backlog with so many events for each key is emptied, since waiting would save little
_CHECK_EVERY = 2**18  # events in a backlog
_CHUNK = 2**16
_PIECE = 2**23  # bytes

Part = Callable[[], tuple[Packed, Events]]  # reads some distinct keys that lie together on the stripe


class Growth:
    """Adds to `sketch` in place, and enlarges it before it has more keys than peeling can solve.

    Where events are many, they wait in a backlog. So the sketch is seldom resized more than once, and then
    often while it is still empty. Call `flush` at the end.
    """

    def __init__(self, sketch: KeyedSketch, share: float = 1) -> None:
        """`share` is the fraction of the memory budget that this sketch may use."""
        self._sketch, self._budget = sketch, int(share * BUDGET)
        self._backlogs: dict[bool, Backlog] = {}  # by whether the keys are in their short form
        self._amounts, self._events = AmountFormat(sketch._layout.measures, sketch.with_bytes), 0

    @property
    def has_ended(self) -> bool:
        return self._state.is_past_capacity

    def add(self, keys: Packed, counts: Array | None, sizes: Array | None) -> None:
        self._events += len(keys)
        is_few = self._events < _MANY_EVENTS and not self._backlogs
        if self.has_ended or (is_few and self._has_room_for(self._state.layout.count_names(keys))):
            self._sketch._add_packed(keys, counts, sizes, widen=True)
            return
        if not self._amounts.holds(counts, sizes):
            self.flush(_FACTOR)
            self._amounts = self._amounts._replace(is_shared=False)
        amounts = self._amounts.packed(len(keys), counts, sizes)
        form = self._state.kind.short_form
        if form is None or (is_short := form.fits(keys)) is None:
            self._hold(self._state.kind.shortest(keys), amounts, form is not None)
            return
        short, long = np.flatnonzero(is_short), np.flatnonzero(~is_short)
        self._hold(form.shortened(picked(keys, short)), tuple(some.take(short) for some in amounts), True)
        self._hold(picked(keys, long), tuple(some.take(long) for some in amounts), False)

    def flush(self, factor: float = _LAST_FACTOR) -> None:
        if self._backlogs:
            self._empty_backlogs(factor)
            self._backlogs.clear()

    @property
    def _state(self) -> KeyedState:
        return self._sketch._state

    @property
    def _key_set(self) -> KeySet | MixedKeySet:
        assert not isinstance(self._state.store, HeavyHitters)
        return self._state.store

    def _hold(self, keys: Packed, amounts: tuple[Array, ...], is_short: bool) -> None:
        most = self._budget // _BACKLOG_SHARE
        while len(keys) and not self.has_ended:
            if is_short not in self._backlogs:
                salt = self._state.matrix.stripe.salt
                self._backlogs[is_short] = Backlog(self._state.kind, keys, self._amounts, salt, most)
            backlog = self._backlogs[is_short]
            checks = backlog.events // _CHECK_EVERY
            taken = backlog.add(keys, amounts)
            keys, amounts = keys[taken:], tuple(some[taken:] for some in amounts)
            is_due = backlog.events // _CHECK_EVERY > checks
            is_repetitive = is_due and backlog.events > _REPEATS * backlog.estimate_distinct()
            if is_repetitive or sum(each.nbytes for each in self._backlogs.values()) >= most:
                self._empty_backlogs(_FACTOR)
        if len(keys):
            self._sketch._add_packed(keys, *self._amounts.unpacked(amounts), widen=True)

    def _empty_backlogs(self, factor: float) -> None:
        """If the sketch must grow for their keys, it gets room for `factor` times as many."""
        runs = [(backlog, run) for backlog in self._backlogs.values() for run in backlog.parts()]
        parts: list[Part] = [partial(backlog.read, run) for backlog, run in runs]
        new = NameCount.total(ordered_map(lambda each: self._sum_and_count(*each), runs))
        if not self._has_room_for(new) and len(self._key_set):
            new = NameCount.total(ordered_map(self._count_new, parts))
        if not self._has_room_for(new):
            parts[:0], new = self._grow(new, factor)
        if self.has_ended:
            for keys, events in (part() for part in parts):
                self._sketch._add_packed(keys, events.counts, events.sizes, widen=True)
            self._backlogs.clear()
            return
        self._write(parts, new)
        for backlog in self._backlogs.values():
            backlog.clear()

    def _sum_and_count(self, backlog: Backlog, run: range) -> NameCount:
        backlog.sum_repeats(run)
        return self._state.layout.count_names(backlog.keys(run))

    def _count_new(self, part: Part) -> NameCount:
        keys, events = part()
        return self._state.layout.count_names(picked(keys, self._key_set.missing(keys, events.words)))

    def _has_room_for(self, new: NameCount) -> bool:
        return can_peel(self._state.layout, NameCount.total([self._key_set.count_names(), new]))

    def _write(self, parts: Iterable[Part], new: NameCount) -> None:
        """This thread notes the names while another updates the rows."""
        state, key_set = self._state, self._key_set
        if isinstance(key_set, MixedKeySet):
            key_set.reserve(new)
        with Worker() as worker:
            for keys, events in ordered_map(lambda part: part(), parts):
                worker.start(partial(_add_to_counters, state, events), LOOK_AHEAD)
                taken = key_set.admit(keys, events)
                assert taken == len(keys)
        if isinstance(state.counters, NarrowCounters) and not state.counters.settle():
            state.take_counters(state.counters.expanded())

    def _page_in(self) -> None:
        """Write to the new sketch's memory. A page that is first read takes two faults in place of one."""
        arrays = *self._state.counters.arrays(), *self._key_set.arrays()
        pieces = (piece for array in arrays for piece in np.array_split(array, array.nbytes // _PIECE + 1))
        list(ordered_map(lambda piece: piece.fill(0), pieces))

    def _grow(self, new: NameCount, factor: float) -> tuple[list[Part], NameCount]:
        """Move to a larger, empty sketch. Return the old one's counts, and all names that are now to come.

        If the budget allows none that is large enough, switch to a heavy-hitter table.
        """
        old, keys = self._state, self._key_set.keys()
        names = NameCount.total([old.layout.count_names(keys), new])
        layout = larger(old.layout, names, factor, self._budget)
        if not (fits := can_peel(layout, names)):
            layout = larger(old.layout, names, factor, int(_ESTIMATE_SHARE * self._budget))
        if (parts := _decoded(old, keys)) is not None:
            self._sketch._state = KeyedState(layout)
            self._state.counters.signed = old.counters.signed
        if fits and parts is not None:
            self._page_in()
        else:
            self._state.store = make_room(self._state.store, self._state.counters, keep_key_set=False)
        return parts or [], names


def _add_to_counters(state: KeyedState, events: Events) -> None:
    state.counters.admit(events)
    state.counters.add(events)


def _decoded(state: KeyedState, keys: Packed) -> list[Part] | None:
    """The counts of these keys, or None if they do not verify."""
    if not len(keys):
        return []
    solution = solve(state.counters.expanded(), *state.kind.identify(keys), "exact")
    kind, which, counts = state.kind, solution.which, solution.counts

    def read(start: int) -> tuple[Packed, Events]:
        some = picked(keys, which[start : start + _CHUNK])
        return some, Events(*kind.identify(some), *counts[start : start + _CHUNK].T.copy())

    return [partial(read, start) for start in range(0, len(which), _CHUNK)] if solution.exact else None
