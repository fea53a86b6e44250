"""Columns of packed addresses: their two widths, prefixes and networks."""

import numpy as np

from sketchcs.adapters.filters import Network
from sketchcs.base.arrays import Array
from sketchcs.base.hashing import WORD_MASK
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.keys.schema import WHOLE_ADDRESS, Prefix


def widen(addresses: Array) -> Array:
    """Packed addresses in their two-word form."""
    if addresses.ndim == 2:
        return addresses
    wide = np.zeros((len(addresses), 2), np.uint64)
    wide[:, 1] = addresses | np.uint64(IPV4_MAPPED)
    return wide


def concatenated(columns: list[Array]) -> Array:
    """Join columns of any kind. Addresses are widened if any of them is wide."""
    return np.concatenate(list(map(widen, columns)) if any(part.ndim == 2 for part in columns) else columns)


def is_ipv4(wide: Array) -> Array:
    return (wide[:, 0] == 0) & (wide[:, 1] >> np.uint64(32) == IPV4_MAPPED >> 32)


def masked(addresses: Array, prefix: Prefix) -> Array:
    if prefix == WHOLE_ADDRESS:
        return addresses
    ipv4_mask, ipv6_mask = -1 << (32 - prefix[0]), -1 << (128 - prefix[1])
    if addresses.ndim == 1:
        return addresses & np.uint32(ipv4_mask & 0xFFFFFFFF)
    return addresses & np.where(is_ipv4(addresses)[:, None], _words(ipv4_mask), _words(ipv6_mask))


def in_network(addresses: Array, network: Network) -> Array:
    first, mask = int(network.network_address), ~int(network.hostmask)
    if addresses.ndim == 1:
        if network.version == 6:
            return np.zeros(len(addresses), bool)
        return addresses & np.uint32(mask & 0xFFFFFFFF) == first
    if network.version == 4:
        return (addresses & _words(mask) == _words(first | IPV4_MAPPED)).all(axis=1)
    return (addresses & _words(mask) == _words(first)).all(axis=1) & ~is_ipv4(addresses)


def _words(number: int) -> Array:
    return np.array([number >> 64 & WORD_MASK, number & WORD_MASK], np.uint64)
