"""The short form of an "ip" or "flow" key whose addresses are all IPv4.

A compact sketch stores names in it, and the kinds take it as a packed form.
"""

from typing import Protocol

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.packed import IPV4_MAPPED

_HALF, _MAPPED = np.uint64(32), np.uint64(IPV4_MAPPED)
_LOW_HALF = np.uint64(2**32 - 1)
# Spare bits of a flow's last word say whether it has each address.
_HAS_SOURCE, _HAS_DESTINATION = np.uint64(40), np.uint64(41)
_TRANSPORT, _ONE = np.uint64(2**40 - 1), np.uint64(1)


class ShortForm(Protocol):
    dtype: type
    width: int

    def fits(self, packed: Array) -> Array | None:
        """Which keys have a short form; None if all do."""

    def shortened(self, packed: Array) -> Array: ...

    def shortest(self, packed: Array) -> Array:
        """In the short form, if all have one."""


class ShortAddress:
    """One uint32."""

    dtype: type = np.uint32
    width = 1

    def fits(self, packed: Array) -> Array | None:
        return None if packed.dtype == np.uint32 else _unless_all(_is_mapped(packed[:, 0], packed[:, 1]))

    def shortened(self, packed: Array) -> Array:
        return packed[:, -1:].astype(np.uint32, copy=False)

    def shortest(self, packed: Array) -> Array:
        return self.shortened(packed) if self.fits(packed) is None else packed


class ShortFlow:
    """Both addresses in one word, then the rest. A key such as "srcip,dstport" has zero for an address."""

    dtype: type = np.uint64
    width = 2

    def fits(self, packed: Array) -> Array | None:
        if packed.shape[1] == self.width:
            return None
        fits = np.empty(len(packed), bool)
        _find_short_flows(packed.reshape(-1), fits)
        return _unless_all(fits)

    def shortened(self, packed: Array) -> Array:
        return self.shortest(packed)

    def shortest(self, packed: Array) -> Array:
        if packed.shape[1] == self.width:
            return packed
        short = np.empty((len(packed), 2), np.uint64)
        return short if _shorten_flows(packed.reshape(-1), short.reshape(-1)) else packed


def short_flows(sources: Array | None, destinations: Array | None, rest: Array) -> Array:
    """From IPv4 addresses as uint32, and the last word of each flow."""
    short, given = np.empty((len(rest), 2), np.uint64), (sources, destinations)
    ends = tuple(np.zeros(len(rest), np.uint32) if some is None else some for some in given)
    present = (sources is not None) << int(_HAS_SOURCE) | (destinations is not None) << int(_HAS_DESTINATION)
    _join_fields(ends, np.uint64(present), rest, short.reshape(-1))
    return short


@kernel
def _join_fields(ends: tuple[Array, Array], present: np.uint64, rest: Array, short: Array) -> None:
    for i in range(len(rest)):
        short[2 * i], short[2 * i + 1] = np.uint64(ends[0][i]) << _HALF | ends[1][i], rest[i] | present


def whole_flows(short: Array) -> Array:
    whole = np.empty((len(short), 5), np.uint64)
    _lengthen_flows(short.reshape(-1), whole.reshape(-1))
    return whole


@helper
def _is_short(high: np.uint64, low: np.uint64) -> np.bool:
    return (high == 0) & ((low >> _HALF == _MAPPED >> _HALF) | (low == 0))


@kernel
def _find_short_flows(flows: Array, fits: Array) -> None:
    for i in range(len(fits)):
        fits[i] = _is_short(flows[5 * i], flows[5 * i + 1]) & _is_short(flows[5 * i + 2], flows[5 * i + 3])


@kernel
def _shorten_flows(flows: Array, short: Array) -> bool:
    """Give up at the first flow that has no short form."""
    for i in range(len(short) // 2):
        source, destination = flows[5 * i + 1], flows[5 * i + 3]
        if not _is_short(flows[5 * i], source) & _is_short(flows[5 * i + 2], destination):
            return False
        short[2 * i] = source << _HALF | destination & _LOW_HALF
        present = np.uint64(source != 0) << _HAS_SOURCE | np.uint64(destination != 0) << _HAS_DESTINATION
        short[2 * i + 1] = flows[5 * i + 4] | present
    return True


@helper
def whole_flow(addresses: np.uint64, rest: np.uint64) -> tuple[np.uint64, ...]:
    source = addresses >> _HALF | (rest >> _HAS_SOURCE & _ONE) * _MAPPED
    destination = addresses & _LOW_HALF | (rest >> _HAS_DESTINATION & _ONE) * _MAPPED
    return np.uint64(0), source, np.uint64(0), destination, rest & _TRANSPORT


@kernel
def _lengthen_flows(short: Array, flows: Array) -> None:
    for i in range(len(short) // 2):
        words = whole_flow(short[2 * i], short[2 * i + 1])
        for part in range(5):
            flows[5 * i + part] = words[part]


SHORT_FORMS: dict[str, ShortForm] = {"ip": ShortAddress(), "flow": ShortFlow()}


def _is_mapped(high: Array, low: Array) -> Array:
    return (high == 0) & (low >> _HALF == _MAPPED >> _HALF)


def _unless_all(which: Array) -> Array | None:
    return None if which.all() else which
