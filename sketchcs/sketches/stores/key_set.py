"""The set of all names seen so far, without counts. A sketch within capacity keeps this and its counters."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix, scale
from sketchcs.base.intrinsics import prefetch
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.ipv4_form import ShortForm
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.linear.counters import Events
from sketchcs.sketches.stores.arena import TextSource, store_text
from sketchcs.sketches.stores.layout import MemoryLayout, NameCount
from sketchcs.sketches.stores.table import LOOKAHEAD, Incoming, NameTable, copy_name, is_blank, same_name

_ROOM, _HAS_ZERO = 0, 1
_PROBES = 3  # a search often ends this many slots on, which may be in the next cache line


class KeySet(NameTable):
    """A set with linear probing. Zero marks a free slot, so the all-zero key has the last slot to itself."""

    def __init__(
        self, layout: MemoryLayout, kind: Kind, most: int | None = None, form: ShortForm | None = None
    ) -> None:
        self._most = layout.most_names if most is None else most
        super().__init__(layout, kind, layout.key_set_slots(self._most), form, layout.arena_bytes)
        self._state = np.array([self._most, 0])
        self._salt = layout.matrix().stripe.salt  # the matrix's own hash puts the names in stripe order

    def __len__(self) -> int:
        return self._most - self.room

    @property
    def room(self) -> int:
        return int(self._state[_ROOM])

    def admit(self, keys: Packed, events: Events) -> int:
        """Note the names in turn. Returns how many events were taken: fewer than all once it is full."""
        incoming, text = self._incoming(keys, events.words)
        return _insert(self.names.reshape(-1), self._state, self._salt, incoming, text)

    def insert(self, keys: Packed) -> bool:
        """Add names that come with no events, and return whether they all fit."""
        return self.admit(keys, Events(*self.kind.identify(keys))) == len(keys)

    def arrays(self) -> list[Array]:
        return [self.names]

    def count_names(self) -> NameCount:
        """All are counted as short, since they take the same room here."""
        return NameCount(len(self), 0, int(self.arena.used[0]) if self.arena else 0)

    def missing(self, keys: Packed, words: Array) -> Array:
        """The positions of the keys that it lacks."""
        is_known = np.empty(len(keys), bool)
        _look_up(self.names.reshape(-1), self._state, self._salt, self._incoming(keys, words)[0], is_known)
        return np.flatnonzero(~is_known)

    def keys(self) -> Packed:
        """In the order of their slots, which is nearly that of the stripe."""
        wanted = self.arena.offsets[:, None] if self.arena else self.names
        found = np.empty((len(self) + 1, wanted.shape[1]), wanted.dtype)
        widths = (0,) * self.names.shape[1], (0,) * wanted.shape[1]
        _copy_taken(self.names.reshape(-1), widths, wanted.reshape(-1), found.reshape(-1))
        return self.arena.read_at(found[:-1, 0]) if self.arena else self.kind.shortest(found[:-1])


@kernel
def _copy_taken(names: Array, widths: tuple[tuple[int, ...], ...], wanted: Array, found: Array) -> None:
    """Copy the row of `wanted` for each slot that has a name, and then that for the last slot."""
    count = np.uintp(0)
    for slot in range(len(names) // len(widths[0])):
        copy_name(found, count, wanted, slot, widths[1])
        count += np.uintp(not is_blank(names, np.uintp(slot), widths[0]))


@helper
def _search(
    names: Array, state: Array, salt: np.uint64, incoming: Incoming, i: int
) -> tuple[np.uint64, bool]:
    """Return the slot that has key i or should get it, and whether it has."""
    keys, width, words = incoming
    last = np.uintp(len(names) // len(width) - 1)
    home = scale(mix(np.uint64(words[np.uintp(min(i + LOOKAHEAD, len(words) - 1))]) ^ salt), last)
    prefetch(names, home * np.uintp(len(width)))
    prefetch(names, (home + np.uintp(_PROBES)) * np.uintp(len(width)))
    if is_blank(keys, np.uintp(i), width):
        return last, state[_HAS_ZERO] != 0
    slot = scale(mix(np.uint64(words[i]) ^ salt), last)
    known = same_name(names, slot, keys, i, width)
    while not known and not is_blank(names, slot, width):
        slot = slot + np.uintp(1) if slot + np.uintp(1) < last else np.uintp(0)
        known = same_name(names, slot, keys, i, width)
    return slot, known


@kernel
def _look_up(names: Array, state: Array, salt: np.uint64, incoming: Incoming, is_known: Array) -> None:
    for i in range(len(is_known)):
        is_known[i] = _search(names, state, salt, incoming, i)[1]


@kernel
def _insert(names: Array, state: Array, salt: np.uint64, incoming: Incoming, text: TextSource | None) -> int:
    keys, width, words = incoming
    last = np.uintp(len(names) // len(width) - 1)
    for i in range(len(words)):
        if text is not None:
            upcoming = np.uintp(min(i + LOOKAHEAD, len(words) - 1))
            prefetch(text.offsets, scale(mix(np.uint64(words[upcoming]) ^ salt), last))
            prefetch(text.keys, text.starts[upcoming])
        slot, known = _search(names, state, salt, incoming, i)
        if known:
            continue
        if state[_ROOM] == 0:
            return i
        if text is not None:  # noqa: SIM102  (numba prunes only a lone test for None)
            if not store_text(text, i, np.int64(slot)):
                return i
        copy_name(names, slot, keys, i, width)
        state[_ROOM] -= 1
        state[_HAS_ZERO] |= slot == last
    return len(words)
