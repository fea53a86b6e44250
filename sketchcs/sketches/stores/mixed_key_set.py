"""A key set that stores IPv4 keys in short slots and IPv6 keys in long ones, within one memory budget."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.linear.counters import Events
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.layout import MemoryLayout, NameCount

_FIRST_LONG_KEYS = 64


class MixedKeySet:
    def __init__(self, layout: MemoryLayout, kind: Kind) -> None:
        assert layout.short_form is not None
        self.layout, self.kind, self._form = layout, kind, layout.short_form
        self._cost = layout.long_name_bytes / layout.name_bytes  # the size of a long key, in short keys
        self._short, self._long = KeySet(layout, kind, form=self._form), KeySet(layout, kind, 0)

    def __len__(self) -> int:
        return len(self._short) + len(self._long)

    @property
    def room(self) -> float:
        """How many more IPv4 keys would fit."""
        return self.layout.most_names - len(self._short) - self._cost * len(self._long)

    def admit(self, keys: Packed, events: Events) -> int:
        """As `KeySet.admit`. Some later names of the other family may be noted too, which does no harm."""
        fits = self._form.fits(keys)
        while True:
            short = _admit_some(self._short, keys, events, fits)
            long = len(keys) if fits is None else _admit_some(self._long, keys, events, ~fits)
            if short == long == len(keys) or not self._rebalance(for_long=long < short):
                return min(short, long)

    def insert(self, keys: Packed) -> bool:
        return self.admit(keys, Events(*self.kind.identify(keys))) == len(keys)

    def arrays(self) -> list[Array]:
        return [self._short.names, self._long.names]

    def count_names(self) -> NameCount:
        return NameCount(len(self), len(self._long), 0)

    def missing(self, keys: Packed, words: Array) -> Array:
        """As `KeySet.missing`, for keys of one family."""
        return (self._short if self._form.fits(keys) is None else self._long).missing(keys, words)

    def reserve(self, new: NameCount) -> None:
        """Make room for both families, so that these names may come in the order of their hashes."""
        if new.long > self._long.room or new.count - new.long > self._short.room:
            long, count = len(self._long) + new.long, len(self) + new.count
            spare = self.room - new.count - (self._cost - 1) * new.long
            self._divide(long + int(spare * long / (count + (self._cost - 1) * long)))

    def keys(self) -> Packed:
        short = self._short.keys()
        return self.kind.join([short, self._long.keys()]) if len(self._long) else short

    def _rebalance(self, for_long: bool) -> bool:
        """Give more of the free bytes to the family that ran out. Returns whether there were enough."""
        free = int(self.room / self._cost)  # in long keys
        more = min(max(len(self._long), _FIRST_LONG_KEYS), (3 * free + 3) // 4) if for_long else free // 4
        long = len(self._long) + more
        short = int(self.layout.most_names - self._cost * long)
        if (long <= len(self._long)) if for_long else (short <= len(self._short)):
            return False
        return self._divide(long)

    def _divide(self, long: int) -> bool:
        """Give the long keys so many places, and the short ones the rest."""
        short = int(self.layout.most_names - self._cost * long)
        before = self._short.keys(), self._long.keys()
        self._short = KeySet(self.layout, self.kind, short, self._form)
        self._long = KeySet(self.layout, self.kind, long)
        return self._short.insert(before[0]) and self._long.insert(before[1])


def _admit_some(key_set: KeySet, keys: Packed, events: Events, which: Array | None) -> int:
    if which is None:
        return key_set.admit(keys, events)
    at = np.flatnonzero(which)
    taken = key_set.admit(keys[at], events.take(at))
    return int(at[taken]) if taken < len(at) else len(keys)
