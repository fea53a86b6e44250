"""Longest-prefix match by one binary search, in an address space cut into ranges that each have a value."""

import numpy as np

from sketchcs.adapters.addresses import is_ipv4
from sketchcs.base.arrays import Array

UNMATCHED = "(unmatched)"
LONGEST_NAME = 1000

Prefixes = tuple[list[bytes], list[int], list[int]]  # networks, their lengths and their values


def no_prefixes() -> dict[int, Prefixes]:
    """Return empty lists for IPv4 and for IPv6, by the bytes in an address."""
    return {4: ([], [], []), 16: ([], [], [])}


class Ranges:
    """The ranges of one address family. Addresses are big-endian bytes, which sort as numbers do."""

    def __init__(self, size: int, networks: list[bytes], lengths: list[int], values: list[int]) -> None:
        """An address in no prefix gets the value 0. If a prefix is repeated, its first value is used."""
        length = np.array(lengths, np.int64)[::-1]
        bits = np.frombuffer(b"".join(networks), np.uint8).reshape(-1, size)[::-1]
        hosts = np.packbits(np.arange(8 * size) >= np.arange(8 * size + 1)[:, None], axis=1)[length]
        firsts, afters = _comparable(bits & ~hosts), _following(bits | hosts)
        value = np.array(values, int)[::-1]
        self._starts = np.unique(np.concatenate([_comparable(np.zeros((1, size), np.uint8)), firsts, afters]))
        self._values = np.zeros(len(self._starts), np.int32)
        low, high = self._starts.searchsorted(firsts), self._starts.searchsorted(afters)
        high[high == 0] = len(self._starts)  # a prefix that ends at the last address wraps round to 0
        self.conflicts = 0  # prefixes that came again with another value
        for each in np.unique(length).tolist():  # longer prefixes overwrite the shorter
            chosen = np.flatnonzero(length == each)
            sizes = high[chosen] - low[chosen]
            covered = np.repeat(high[chosen] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
            self._values[covered] = np.repeat(value[chosen], sizes)
            self.conflicts += int(np.count_nonzero(self._values[low[chosen]] != value[chosen]))

    def find(self, addresses: Array) -> Array:
        """Return the value of each address, given as a row of bytes."""
        distinct, which = np.unique(_comparable(addresses), return_inverse=True)  # sorted ones stay in cache
        return self._values[self._starts.searchsorted(distinct, "right") - 1][which]


def by_family(addresses: Array) -> list[tuple[Array, Array]]:
    """For IPv4 and IPv6: which of the packed addresses they are, and a row of bytes for each."""
    if addresses.ndim == 1:
        is_short, short, long = np.ones(len(addresses), bool), addresses, np.empty((0, 2), np.uint64)
    else:
        is_short = is_ipv4(addresses)
        short, long = addresses[is_short, 1], addresses[~is_short]
    return [
        (is_short, short.astype(">u4").view(np.uint8).reshape(-1, 4)),
        (~is_short, long.astype(">u8").view(np.uint8).reshape(-1, 16)),
    ]


def _comparable(addresses: Array) -> Array:
    rows = np.ascontiguousarray(addresses)
    return rows.view(">u4")[:, 0].astype(np.uint32) if rows.shape[1] == 4 else rows.view("S16")[:, 0]


def _following(addresses: Array) -> Array:
    """The next address; after the last, the first."""
    following, carry = addresses.copy(), np.ones(len(addresses), bool)
    for column in following.T[::-1]:
        column += carry
        carry &= column == 0
    return _comparable(following)
