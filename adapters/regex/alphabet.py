"""One byte for each group of characters that a pattern cannot tell apart.

Text that is not ASCII is respelled in those bytes. RE2 then needs no large classes, and its ASCII-only `\\b`
is right, since word characters get the bytes of ASCII ones.
"""

import string
import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.regex.parsed import Ranges, UnsupportedError
from sketchcs.base.arrays import Array
from sketchcs.keys.packed import TextKeys

_NEWLINE = ord("\n")
_WORD_BYTES = (string.ascii_letters + string.digits + "_").encode()
_STRAY_BYTES = 0xDC80, 0xDCFF  # the characters that stand for bytes that are not UTF-8


class Alphabet(NamedTuple):
    starts: Array  # the first character of each run that has one byte
    symbols: Array  # that byte
    table: Array  # the byte of every character

    @classmethod
    def of(cls, classes: Iterable[Ranges], words: Ranges | None) -> "Alphabet":
        """`words` are the word characters, if the pattern has the edge of a word."""
        sets = [((_NEWLINE, _NEWLINE),), words or (), *dict.fromkeys(classes)]
        edges = {0}.union(edge for ranges in sets for first, last in ranges for edge in (first, last + 1))
        starts = np.array(sorted(edges - {sys.maxunicode + 1}))
        kinds, kind_of_run = np.unique([_holds(each, starts) for each in sets], axis=1, return_inverse=True)
        of_words = list(_WORD_BYTES) if words else []
        others = [byte for byte in range(256) if byte != _NEWLINE and byte not in of_words]
        try:
            symbols = [
                _NEWLINE if is_newline else (of_words if is_word else others).pop()
                for is_newline, is_word in kinds[:2].T
            ]
        except IndexError:
            raise UnsupportedError from None
        of_runs = np.array(symbols, np.uint8)[kind_of_run.reshape(-1)]
        return cls(starts, of_runs, np.repeat(of_runs, np.diff(starts, append=sys.maxunicode + 1)))

    def bytes_of(self, ranges: Ranges) -> Ranges:
        return tuple((byte, byte) for byte in np.unique(self.symbols[_holds(ranges, self.starts)]).tolist())

    def respelled(self, texts: Sequence[str]) -> tuple[TextKeys, Array]:
        """The texts end to end, and for each place in them how many bytes of UTF-8 come before it."""
        characters = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), "<u4")
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        symbols = self.table[characters]
        widths = np.uint8(1) + (characters >= 0x80) + (characters >= 0x800) + (characters >= 0x10000)
        widths[(characters >= _STRAY_BYTES[0]) & (characters <= _STRAY_BYTES[1])] = 1
        ends = np.cumsum(lengths)
        return TextKeys(symbols, ends - lengths, ends), np.append(0, np.cumsum(widths, dtype=np.int64))


def _holds(ranges: Ranges, characters: Array) -> Array:
    edges = [edge for first, last in ranges for edge in (first, last + 1)]
    return np.searchsorted(edges, characters, side="right") % 2 == 1
