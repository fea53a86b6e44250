"""The short form in which a compact sketch stores an "ip" or "flow" key whose addresses are all IPv4."""

from typing import Protocol

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.keys.packed import IPV4_MAPPED

_HALF, _MAPPED = np.uint64(32), np.uint64(IPV4_MAPPED)
_LOW_HALF = np.uint64(2**32 - 1)
_PRESENT = np.uint64(40), np.uint64(41)  # spare bits of a flow's last word: whether it has each address


class ShortForm(Protocol):
    dtype: type
    width: int

    def fits(self, packed: Array) -> Array | None:
        """Which keys have a short form; None if all do."""

    def shortened(self, packed: Array) -> Array: ...

    def restored(self, short: Array) -> Array:
        """Packed keys again."""


class ShortAddress:
    """One uint32, which is a packed form of its own too."""

    dtype: type = np.uint32
    width = 1

    def fits(self, packed: Array) -> Array | None:
        return None if packed.dtype == np.uint32 else _unless_all(_is_mapped(packed[:, 0], packed[:, 1]))

    def shortened(self, packed: Array) -> Array:
        return packed[:, -1:].astype(np.uint32, copy=False)

    def restored(self, short: Array) -> Array:
        return short


class ShortFlow:
    """Both addresses in one word, then the rest. A key such as "srcip,dstport" has zero for an address."""

    dtype: type = np.uint64
    width = 2

    def fits(self, packed: Array) -> Array | None:
        ends = [(packed[:, at], packed[:, at + 1]) for at in (0, 2)]
        source, destination = (_is_mapped(high, low) | (high | low == 0) for high, low in ends)
        return _unless_all(source & destination)

    def shortened(self, packed: Array) -> Array:
        source, destination, rest = packed[:, 1], packed[:, 3], packed[:, 4].copy()
        for address, bit in zip((source, destination), _PRESENT, strict=True):
            rest |= (address != 0).astype(np.uint64) << bit
        return np.stack([source << _HALF | destination & _LOW_HALF, rest], axis=1)

    def restored(self, short: Array) -> Array:
        packed, (addresses, rest) = np.zeros((len(short), 5), np.uint64), short.T
        for at, address, bit in zip(
            (1, 3), (addresses >> _HALF, addresses & _LOW_HALF), _PRESENT, strict=True
        ):
            packed[:, at] = address | (rest >> bit & np.uint64(1)) * _MAPPED
        packed[:, 4] = rest & np.uint64(2**40 - 1)
        return packed


SHORT_FORMS: dict[str, ShortForm] = {"ip": ShortAddress(), "flow": ShortFlow()}


def _is_mapped(high: Array, low: Array) -> Array:
    return (high == 0) & (low >> _HALF == _MAPPED >> _HALF)


def _unless_all(which: Array) -> Array | None:
    return None if which.all() else which
