"""The base of the key stores: slots that hold a key, or for text its digest and its place in the arena."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper
from sketchcs.keys.ipv4_form import ShortForm
from sketchcs.keys.kinds import Kind, Packed, picked
from sketchcs.sketches.stores.arena import Arena, TextSource
from sketchcs.sketches.stores.layout import MemoryLayout

LOOKAHEAD = 24  # events between asking for a slot's memory and needing it


class Entries(NamedTuple):
    """Names outside any table, with what is known of their counts."""

    keys: Packed
    tallies: Array  # (keys, measures): part of each count
    whole: Array  # whether that part is all of it
    priority: Array  # a rough size, by which the lightest names are dropped

    def take(self, which: Array) -> "Entries":
        at = np.flatnonzero(which) if which.dtype == bool else which
        return Entries(*(picked(column, at) for column in self))


class Incoming(NamedTuple):
    """A batch's keys, for a kernel."""

    names: Array  # flat; the word of a text key stands for its name
    width: tuple[int, ...]  # one item per word of a name; numba knows a tuple's length, and unrolls loops
    words: Array


class NameTable:
    """A table of names. Given a `form`, it holds only keys that fit that short (IPv4) form.

    `text` is the size of its arena in bytes, or 0 for keys of fixed width.
    """

    def __init__(
        self, layout: MemoryLayout, kind: Kind, slots: int, form: ShortForm | None, text: int
    ) -> None:
        self.layout, self.kind, self._form = layout, kind, form
        self.names: Array = np.zeros((slots, (form or kind).width), (form or kind).dtype)
        self.arena = Arena(text, slots) if text else None
        self._salt = layout.table_salt

    def _keys_in(self, slots: Array) -> Packed:
        return self.arena.read(slots) if self.arena else self.kind.shortest(self.names.take(slots, axis=0))

    def _names_of(self, keys: Packed, words: Array) -> Array:
        if self.arena:
            return words[:, None]
        return self._form.shortened(keys) if self._form else self.kind.full(keys)

    def _incoming(self, keys: Packed, words: Array) -> tuple[Incoming, TextSource | None]:
        incoming = Incoming(self._names_of(keys, words).ravel(), (0,) * self.names.shape[1], words)
        return incoming, self.arena.source(keys) if self.arena else None


@helper
def same_name(names: Array, slot: np.uintp, keys: Array, key: int, width: tuple[int, ...]) -> bool:
    same = True
    for part in range(len(width)):
        same &= names[slot * np.uintp(len(width)) + np.uintp(part)] == keys[np.uintp(key * len(width) + part)]
    return same


@helper
def copy_name(names: Array, slot: np.uintp, keys: Array, key: int, width: tuple[int, ...]) -> None:
    for part in range(len(width)):
        names[slot * np.uintp(len(width)) + np.uintp(part)] = keys[np.uintp(key * len(width) + part)]


@helper
def is_blank(names: Array, slot: np.uintp, width: tuple[int, ...]) -> bool:
    blank = True
    for part in range(len(width)):
        blank &= names[slot * np.uintp(len(width)) + np.uintp(part)] == 0
    return blank
