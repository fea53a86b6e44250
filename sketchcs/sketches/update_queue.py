"""Updates of one key each, waiting to be added as a batch. A kernel call costs far more than one update."""

from array import array
from collections.abc import Callable
from socket import AF_INET, AF_INET6, inet_pton
from typing import Any

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.keys.packed import IPV4_MAPPED, MAX_TEXT_BYTES, TextKeys
from sketchcs.linear.narrow import NarrowCounters
from sketchcs.sketches.keyed_state import KeyedState, Unadded

_FEWEST_BYTES, _MOST_BYTES = 1 << 12, 1 << 16
_SHARE = 64  # between those limits, the queue takes one part in so many of the sketch's memory
_SMALL = 2**31
_ENTRY_BYTES = 10  # besides the key: its count, its size, and for text its length
_FEWEST_ENTRIES = 4
_MAPPED_PREFIX = IPV4_MAPPED.to_bytes(16)[:12]


class UpdateQueue:
    """It takes only updates that cannot fail, so each error still comes from the call that caused it."""

    def __init__(self, state: KeyedState) -> None:
        layout, counters = state.layout, state.counters
        self._kind, self._with_bytes = state.kind, layout.with_bytes
        self._encode: Callable[[Any], bytes | None] = _ENCODERS.get(layout.keys, self._any_key)
        self._room = min(max(layout.nbytes // _SHARE, _FEWEST_BYTES), _MOST_BYTES)
        self._is_text = layout.keys == "text"
        self.places = self._room // (_ENTRY_BYTES + layout.long_name_bytes)  # how many more updates it takes
        while (
            isinstance(counters, NarrowCounters) and self.places and not counters.is_sure_of_room(self.places)
        ):
            self.places //= 2
        if self.places < _FEWEST_ENTRIES or not counters.has_room(
            self.places * _SMALL * state.matrix.largest_entry
        ):
            self.places = 0
        self._keys, self._lengths, self._counts, self._sizes = bytearray(), array("H"), array("i"), array("i")

    def add(self, key: Any, count: Any, size: Any) -> bool:
        """Return False if the update is unusual or the queue is full. The caller must then do it itself."""
        if count is None:
            count = 1
        elif type(count) is not int or not -_SMALL < count < _SMALL:
            return False
        if self._with_bytes:
            if type(size) is not int or not -_SMALL < size < _SMALL:
                return False
        elif size is not None:
            return False
        if not self.places or (packed := self._encode(key)) is None:
            return False
        self._keys += packed
        self._counts.append(count)
        self.places -= 1
        if size is not None:
            self._sizes.append(size)
        if self._is_text:
            self._lengths.append(length := len(packed))
            self._room = room = self._room - length - _ENTRY_BYTES
            if room <= 0:
                self.places = 0
        return True

    def take(self) -> Unadded | None:
        """All that it holds. It takes nothing more."""
        data, self._keys, self.places = self._keys, bytearray(), 0
        lengths, counts, sizes = (
            np.array(each, np.int64) for each in (self._lengths, self._counts, self._sizes)
        )
        del self._lengths[:], self._counts[:], self._sizes[:]
        if not len(counts):
            return None
        return _unpacked(self._kind, data, lengths), counts, sizes if self._with_bytes else None

    def _any_key(self, key: Any) -> bytes | None:
        is_one = type(key) is str or (type(key) is tuple and len(key) == 5 and type(key[2]) is int)
        return self._kind.pack(key).astype(">u8").tobytes() if is_one else None


def _unpacked(kind: Kind, data: bytearray, lengths: Array) -> Packed:
    if kind.name == "text":
        ends = np.cumsum(lengths)
        return TextKeys(np.frombuffer(data, np.uint8), ends - lengths, ends)
    words = np.frombuffer(data, np.dtype(kind.dtype).newbyteorder(">"))
    return kind.shortest(words.astype(kind.dtype).reshape(-1, kind.width))


def _ipv4(key: Any) -> bytes | None:
    try:
        if type(key) is str:
            return inet_pton(AF_INET, key)
        return key.to_bytes(4) if type(key) is int else None
    except (OSError, ValueError, OverflowError):
        return None


def _address(key: Any) -> bytes | None:
    if type(key) is not str:
        return (packed := _ipv4(key)) and _MAPPED_PREFIX + packed
    try:
        return inet_pton(AF_INET6, key) if ":" in key else _MAPPED_PREFIX + inet_pton(AF_INET, key)
    except (OSError, ValueError):
        return None


def _integer(key: Any) -> bytes | None:
    return key.to_bytes(8, signed=True) if type(key) is int and -(2**63) <= key < 2**63 else None


def _text(key: Any) -> bytes | None:
    try:
        packed = key.encode() if type(key) is str else key
    except UnicodeError:
        return None
    return packed if type(packed) is bytes and len(packed) <= MAX_TEXT_BYTES else None


_ENCODERS = {"ipv4": _ipv4, "ip": _address, "int": _integer, "text": _text}
