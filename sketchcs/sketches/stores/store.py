"""Moving between the two tables of names: when a key set fills, and when sketches are combined."""

import numpy as np

from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import Kind, distinct_keys, picked
from sketchcs.linear.counters import Counters
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.mixed_key_set import MixedKeySet
from sketchcs.sketches.stores.sampled import EVERY_KEY, Sampled
from sketchcs.sketches.stores.table import Entries

KeyStore = KeySet | MixedKeySet | HeavyHitters
_TEXT_KEPT = 0.75  # when the room for text runs out, the share of it that the heaviest names keep


def new_key_set(layout: MemoryLayout, kind: Kind) -> KeySet | MixedKeySet:
    return MixedKeySet(layout, kind) if layout.short_form else KeySet(layout, kind)


def no_entries(layout: MemoryLayout, kind: Kind) -> Entries:
    return Entries(kind.pack([]), np.zeros((0, layout.measures), np.int64), np.zeros(0, bool), np.zeros(0))


def make_room(store: KeyStore, counters: Counters, keep_key_set: bool) -> KeyStore:
    """Return a store with room for more names. `counters` must hold just the events that `store` saw."""
    if isinstance(store, HeavyHitters):
        cleared = HeavyHitters(store.layout, store.kind, store.entries(), store.sample, _TEXT_KEPT)
        cleared.inherit(store)
        return cleared
    entries, complete = _entries_of(store, counters)
    fitted = _key_set_of(store, entries) if complete and keep_key_set else None
    if fitted is not None:
        return fitted
    return HeavyHitters(store.layout, store.kind, entries, _sample_of(store, counters, entries), _TEXT_KEPT)


def combine(
    ours: KeyStore, our_counters: Counters, theirs: KeyStore, their_counters: Counters, sign: int
) -> KeyStore:
    """The store for ours + sign * theirs."""
    layout, kind = ours.layout, ours.kind
    if not isinstance(ours, HeavyHitters) and not isinstance(theirs, HeavyHitters):
        union = new_key_set(layout, kind)
        # Insert in interleaved slices. In hash order, the keys would make long probe runs in the first slots.
        more = theirs.keys()
        slices = (more[np.arange(at, len(more), 16)] for at in range(16))
        if union.insert(ours.keys()) and all(map(union.insert, slices)):
            return union
    left, left_complete = _entries_of(ours, our_counters)
    right, right_complete = _entries_of(theirs, their_counters)
    if theirs.layout.rank_by != layout.rank_by:
        right = right._replace(priority=right.tallies[:, layout.ranked_measure].astype(np.float64))
    keys, positions = distinct_keys(kind, [left.keys, right.keys])
    tallies, priority = np.zeros((len(keys), layout.measures), np.int64), np.zeros(len(keys))
    whole = np.ones(len(keys), bool)
    sides = (left, left_complete, 1), (right, right_complete, sign)
    for (entries, complete, factor), at in zip(sides, positions, strict=True):
        tallies[at] += factor * entries.tallies
        priority[at] += factor * entries.priority
        known = np.full(len(keys), complete)  # a key missing from a complete list has count 0
        known[at] = entries.whole
        whole &= known
    live = Entries(keys, tallies, whole, priority).take(~whole | tallies.any(axis=1))
    if left_complete and right_complete and (fitted := _key_set_of(ours, live)) is not None:
        return fitted
    sampled = None
    if _is_worth_a_sample(ours, left) or _is_worth_a_sample(theirs, right):
        samples = _sample_of(ours, our_counters, left), _sample_of(theirs, their_counters, right)
        sampled = samples[0] and samples[1] and samples[0].plus(kind, samples[1], sign)
    is_short = all(source.is_short for source in (ours, theirs) if isinstance(source, HeavyHitters))
    store = HeavyHitters(layout, kind, live, sampled, _TEXT_KEPT, may_be_short=is_short)
    for source in (ours, theirs):
        if isinstance(source, HeavyHitters):
            store.inherit(source)
    return store


def _entries_of(store: KeyStore, counters: Counters) -> tuple[Entries, bool]:
    """Return a store's names and tallies, and whether they are complete. A key set is decoded for them."""
    if isinstance(store, HeavyHitters):
        return store.entries(), False
    keys = store.keys()
    solution = solve(counters.expanded(), *store.kind.identify(keys))
    priority = solution.counts[:, store.layout.ranked_measure].astype(np.float64)
    whole = np.full(len(priority), solution.exact)
    tallies = solution.counts * solution.exact
    return Entries(picked(keys, solution.which), tallies, whole, priority), solution.exact


def _key_set_of(like: KeyStore, entries: Entries) -> KeySet | MixedKeySet | None:
    """A key set of these names, if they fit in one."""
    layout, kind = like.layout, like.kind
    fits = layout.capacity_for(layout.count_names(entries.keys)) <= layout.capacity
    return key_set if fits and (key_set := new_key_set(layout, kind)).insert(entries.keys) else None


def _is_worth_a_sample(store: KeyStore, entries: Entries) -> bool:
    """A sum of older files has nothing to sample, and so keeps all its room for the heavy keys."""
    return store.sample is not None if isinstance(store, HeavyHitters) else bool(len(entries.keys))


def _sample_of(store: KeyStore, counters: Counters, entries: Entries) -> Sampled | None:
    """A store that has no sample gives one of its tallies. None if there is no bound on what those lack."""
    if isinstance(store, HeavyHitters) and store.sample:
        return store.sampled()
    sampled = Sampled.of(store.kind, entries.keys, entries.tallies)
    is_complete = not isinstance(store, HeavyHitters) and entries.whole.all()
    if is_complete or counters.signed:
        return sampled if is_complete else None
    tallied = entries.tallies.sum(axis=0).tolist()
    lacking = (min(total - part, EVERY_KEY) for total, part in zip(counters.totals, tallied, strict=True))
    return sampled._replace(unsampled=tuple(lacking))
