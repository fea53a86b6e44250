"""What the two tables of names share: slots that hold a key, or the word of a text key and its place."""

from typing import NamedTuple

import numpy as np

from sketchcs._jit import Array, lean_helper
from sketchcs.keyed.arena import Arena, TextSource
from sketchcs.keyed.kinds import Kind, Packed
from sketchcs.keyed.layout import Layout

LOOKAHEAD = 24  # events between asking for a slot's memory and needing it


class Entries(NamedTuple):
    """Names outside any table, with what is known of their counts."""

    keys: Packed
    tallies: Array  # (keys, planes): part of each count
    whole: Array  # whether that part is all of it
    priority: Array  # a rough size, by which the lightest names are dropped

    def take(self, which: Array) -> "Entries":
        return Entries(*(column[which] for column in self))


class Table:
    def __init__(self, layout: Layout, kind: Kind, slots: int) -> None:
        self.layout, self.kind = layout, kind
        self.names: Array = np.zeros((slots, kind.width), kind.dtype)
        self.arena = Arena(layout.arena_bytes, slots) if layout.arena_bytes else None
        self._salt = layout.table_salt

    def _keys_in(self, slots: Array) -> Packed:
        return self.arena.read(slots) if self.arena else self.names[slots]

    def _incoming(self, keys: Packed, words: Array) -> tuple[Array, tuple[int, ...], TextSource | None]:
        """Flat names for a kernel, their width as a tuple's length (so that loops unroll), and their text."""
        width = (0,) * self.kind.width
        return (words, width, self.arena.source(keys)) if self.arena else (keys.reshape(-1), width, None)


@lean_helper
def same_name(names: Array, slot: np.uintp, keys: Array, key: int, width: tuple[int, ...]) -> bool:
    same = True
    for part in range(len(width)):
        same &= names[slot * np.uintp(len(width)) + np.uintp(part)] == keys[np.uintp(key * len(width) + part)]
    return same


@lean_helper
def copy_name(names: Array, slot: np.uintp, keys: Array, key: int, width: tuple[int, ...]) -> None:
    for part in range(len(width)):
        names[slot * np.uintp(len(width)) + np.uintp(part)] = keys[np.uintp(key * len(width) + part)]


@lean_helper
def is_blank(names: Array, slot: np.uintp, width: tuple[int, ...]) -> bool:
    blank = True
    for part in range(len(width)):
        blank &= names[slot * np.uintp(len(width)) + np.uintp(part)] == 0
    return blank
