"""The fields that a pattern can fix. Each is a hierarchy: two values agree down to some depth.

Addresses agree for the length of their common prefix, and paths for their common parts. Other values have
depth 1 if they are equal.
"""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sketchcs.adapters.addresses import in_network, is_ipv4
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.keys.notation import format_address, parse_address
from sketchcs.keys.schema import Prefix

SOURCES, TARGETS = ("srcip", "client"), ("dstip", "path")
# Roughly how many bits each field tells about the traffic. A narrower pattern fixes more of them.
_BITS = {"proto": 1, "tcpflags": 2, "method": 1, "status": 2, "srcport": 6, "dstport": 6}
_USUAL_BITS, HOST_BITS, _BITS_OF_A_PATH_PART = 4, 12, 2
_SAYS_NOTHING = -0.1  # such a condition is left out unless it spares other traffic
_PATH_PART = re.compile(r"[^/?=&._-]*[/?=&._-]?")
_DEEPEST_PATH = 8


class Term(NamedTuple):
    """One condition of a pattern: agreement with a record's value, down to a depth."""

    text: str  # as keys are spelled
    value: Any
    depth: int


class Dimension:
    """A column of numbers or codes. A negative one is a record that lacks the field."""

    def __init__(self, name: str, values: Array, show: Callable[[int], str]) -> None:
        self.name, self.values, self._show = name, values, show

    def identities(self) -> Array:
        """A number for each record, which is the same for equal values."""
        return self.values.astype(np.uint64)

    def ranked(self, records: Array) -> tuple[Array, Array]:
        """Each record's place among the sorted values, and how deep each value agrees with the next."""
        distinct, ranks = np.unique(self.values[records], return_inverse=True)
        return ranks, np.zeros(len(distinct) - 1, np.int16)

    def full_depth(self, record: int) -> int:
        return int(self.values[record] >= 0)

    def term(self, record: int, depth: int) -> Term:
        return Term(self._show(value := int(self.values[record])), value, depth)

    def bits(self, record: int, depths: Array) -> Array:
        is_usual = self.name == "fragment" and self.values[record] == 0
        return depths * (_SAYS_NOTHING if is_usual else _BITS.get(self.name, _USUAL_BITS))

    def matches(self, term: Term) -> Array:
        return self.values == term.value

    def holds(self, outer: Term, inner: Term) -> bool:
        """Whether all that matches `inner` matches `outer`."""
        return bool(outer.value == inner.value)


class Addresses(Dimension):
    """Packed in two words. Zero stands for a record that has no address. `kept` bits of each are known."""

    def __init__(self, name: str, values: Array, kept: Prefix) -> None:
        self.name, self.values, self._kept, self._is_ipv4 = name, values, kept, is_ipv4(values)

    @classmethod
    def of_text(cls, name: str, cells: Sequence[str], kept: Prefix) -> Addresses:
        numbers = dict.fromkeys(cells, 0)
        for cell in numbers:
            with suppress(SketchError):
                numbers[cell] = parse_address(cell.partition("/")[0])
        return cls(
            name, np.array([divmod(numbers[cell], 2**64) for cell in cells], np.uint64).reshape(-1, 2), kept
        )

    def identities(self) -> Array:
        return self.values[:, 0] * np.uint64(0x9E3779B97F4A7C15) + self.values[:, 1]

    def ranked(self, records: Array) -> tuple[Array, Array]:
        values, is_short = self.values[records], self._is_ipv4[records]
        order = np.lexsort([values[:, 1], values[:, 0], is_short])
        differences, is_short = values[order][1:] ^ values[order][:-1], is_short[order]
        pieces = differences.astype(">u8").view(">u4").astype(np.float64)
        first = (pieces != 0).argmax(axis=1)
        common = 32 * first + 32 - np.frexp(pieces[np.arange(len(pieces)), first])[1]
        common = np.where(is_short[1:] != is_short[:-1], 0, common - 96 * is_short[1:])
        is_new, ranks = differences.any(axis=1), np.empty(len(records), np.intp)
        ranks[order] = np.append(0, np.cumsum(is_new))
        return ranks, common[is_new].astype(np.int16)

    def full_depth(self, record: int) -> int:
        return self._kept[not self._is_ipv4[record]] if self.values[record].any() else 0

    def term(self, record: int, depth: int) -> Term:
        high, low = self.values[record].tolist()
        network = ipaddress.ip_network((format_address(high << 64 | low), depth), strict=False)
        return Term(str(network if network.num_addresses > 1 else network.network_address), network, depth)

    def bits(self, record: int, depths: Array) -> Array:
        """A prefix of IPv6 tells as much as one of IPv4 that is half as long."""
        lengths = depths if self._is_ipv4[record] else np.minimum(depths / 2, 24 + depths / 16)
        return np.where((depths > 0) & (lengths < 8), _SAYS_NOTHING, lengths * HOST_BITS / 32)

    def matches(self, term: Term) -> Array:
        return in_network(self.values, term.value)

    def holds(self, outer: Term, inner: Term) -> bool:
        return outer.value.version == inner.value.version and inner.value.subnet_of(outer.value)


class Paths(Dimension):
    """A prefix ends at a separator, such as a slash, and is spelled with a star after it."""

    def __init__(self, name: str, cells: Sequence[str]) -> None:
        self._paths, values = coded(cells)
        super().__init__(name, values, self._paths.__getitem__)

    def ranked(self, records: Array) -> tuple[Array, Array]:
        distinct, ranks = np.unique(self.values[records], return_inverse=True)
        parts = [_parts_of(self._paths[code]) for code in distinct.tolist()]
        pairs = (zip(*pair, strict=False) for pair in zip(parts, parts[1:], strict=False))  # noqa: RUF007
        common = [next((at for at, (a, b) in enumerate(pair) if a != b), _DEEPEST_PATH) for pair in pairs]
        return ranks, np.array(common, np.int16)

    def full_depth(self, record: int) -> int:
        return len(_parts_of(self._paths[self.values[record]]))

    def term(self, record: int, depth: int) -> Term:
        path = self._paths[self.values[record]]
        if depth == self.full_depth(record):
            return Term(path, path, 0)  # depth 0 marks a whole path
        prefix = "".join(_parts_of(path)[:depth])
        return Term(f"{prefix}*", prefix, depth)

    def bits(self, record: int, depths: Array) -> Array:
        is_whole = depths == self.full_depth(record)
        of_prefixes = np.where(depths == 1, _SAYS_NOTHING, (depths - 1).clip(0, 3) * _BITS_OF_A_PATH_PART)
        return np.where(is_whole, 4 * _BITS_OF_A_PATH_PART, of_prefixes)

    def matches(self, term: Term) -> Array:
        return np.array([self.holds(term, Term(path, path, 0)) for path in self._paths], bool)[self.values]

    def holds(self, outer: Term, inner: Term) -> bool:
        return bool(inner.value.startswith(outer.value) if outer.depth else inner[1:] == outer[1:])


def coded(cells: Sequence[str]) -> tuple[list[str], Array]:
    """The distinct cells in order, and each cell's place among them."""
    distinct = sorted(set(cells))
    places = {cell: place for place, cell in enumerate(distinct)}
    return distinct, np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))


def _parts_of(path: str) -> list[str]:
    """The last part is the whole of what is left, and may be empty. So no path's parts begin another's."""
    parts = [part for part in _PATH_PART.findall(path)[:_DEEPEST_PATH] if part[-1:] in set("/?=&._-")]
    return [*parts, path[sum(map(len, parts)) :] + "\0"]
