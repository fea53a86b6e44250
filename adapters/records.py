"""From network records to a batch: apply the filters, then build the key that was asked for."""

from __future__ import annotations

import ipaddress
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from sketchcs.adapters.batch import Batch, Options, Report
from sketchcs.base.errors import SketchError
from sketchcs.keys.labels import is_network_key, key_parts, label_of, port_number
from sketchcs.keys.packed import IPV4_MAPPED, KeyKind
from sketchcs.keys.protocols import protocol_number

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array

__all__ = ["COLUMN_NAMES", "Records", "Selector", "drop", "is_network_key", "widen"]

COLUMN_NAMES = {
    "src": "source address",
    "dst": "destination address",
    "sport": "source port",
    "dport": "destination port",
    "proto": "protocol",
}
_ALL_64 = (1 << 64) - 1
_FLOW_SHIFTS = {"proto": 32, "sport": 16, "dport": 0}
_FLOW_WORDS = {"src": 0, "dst": 2}


@dataclass(frozen=True)
class Records:
    """Columns of equal length. A reader need only fill those in `Selector.needs`."""

    src: Array | None = None  # packed ip
    dst: Array | None = None
    sport: Array | None = None  # int32, -1 where absent
    dport: Array | None = None
    proto: Array | None = None
    counts: Array | None = None
    bytes: Array | None = None
    times: Array | None = None

    def column(self, name: str) -> Array:
        values: Array | None = getattr(self, name)
        if values is None:
            raise SketchError(
                f"this input has no {COLUMN_NAMES.get(name, name)}: choose another key or filter"
            )
        return values

    def __getitem__(self, which: Array | slice) -> Records:
        return Records(**{name: values[which] for name, values in vars(self).items() if values is not None})


@dataclass(frozen=True)
class _Test:
    """One value of a filter. It passes where any of its columns matches."""

    columns: tuple[str, ...]
    matches: Callable[[Array], Array]

    def passes(self, records: Records) -> Array:
        present = [name for name in self.columns if getattr(records, name) is not None]
        return reduce(np.logical_or, (self.matches(records.column(name)) for name in present or self.columns))


class Selector:
    """Turns records into batches. Values of one filter are alternatives; different filters must all pass."""

    def __init__(self, options: Options, default_key: str = "dstip") -> None:
        """A key that is no network key is left to the caller, who may still use `keep`."""
        key = options.key or default_key
        self._key = key
        self._parts = key_parts(key) if is_network_key(key) else ()
        self.label = label_of(self._parts) if self._parts else key
        self.keys: KeyKind
        if len(self._parts) == 1:
            self.keys = "ip" if self._parts[0].is_address else "int"
        else:
            self.keys = "flow" if self._parts else "text"
        filters = (
            [_network_test(text) for text in _listed(options.nets)],
            [_port_test(text) for text in _listed(options.ports)],
            [
                _Test(("proto",), partial(np.equal, protocol_number(text)))
                for text in _listed(options.protocols)
            ],
        )
        self._filters = [tests for tests in filters if tests]
        self.needs = {part.column for part in self._parts}
        self.needs.update(name for tests in self._filters for test in tests for name in test.columns)

    def keep(self, records: Records) -> Array | None:
        """Which records pass the filters; None when there are no filters."""
        passed = [reduce(np.logical_or, (test.passes(records) for test in tests)) for tests in self._filters]
        return reduce(np.logical_and, passed) if passed else None

    def select(self, records: Records, report: Report) -> Batch:
        """Adds to `report.keyed` and `report.skipped`; `report.records` is the reader's to count."""
        parts = key_parts(self._key)
        records = drop(records, self.keep(records), "filtered out", report)
        for part in parts:
            is_port = part.name.endswith("port")
            # A flow without ports (ICMP, a later fragment) is still a flow, with ports 0.
            if not part.is_address and not (is_port and self.label == "flow"):
                reason = "no port" if is_port else "no protocol"
                records = drop(records, records.column(part.column) >= 0, reason, report)
        columns = {part.column: _masked(records.column(part.column), part.prefix) for part in parts}
        keys = _flow_keys(columns) if self.keys == "flow" else columns[parts[0].column]
        if self.keys == "int":
            keys = keys.astype(np.int64)
        report.keyed += len(keys)
        return Batch(keys, records.counts, records.bytes, records.times)


def widen(addresses: Array) -> Array:
    """Packed addresses in their two-word form."""
    if addresses.ndim == 2:
        return addresses
    wide = np.zeros((len(addresses), 2), np.uint64)
    wide[:, 1] = addresses | np.uint64(IPV4_MAPPED)
    return wide


def drop(records: Records, kept: Array | None, reason: str, report: Report) -> Records:
    if kept is None or kept.all():
        return records
    rows = np.flatnonzero(kept)
    report.skipped[reason] += len(kept) - len(rows)
    return records[rows]


def _flow_keys(columns: dict[str, Array]) -> Array:
    keys = np.zeros((len(next(iter(columns.values()))), 5), np.uint64)
    transport = np.zeros(len(keys), np.uint64)
    for name, values in columns.items():
        if name in _FLOW_SHIFTS:
            transport |= np.maximum(values, 0).astype(np.uint64) << np.uint64(_FLOW_SHIFTS[name])
        elif values.ndim == 1:
            keys[:, _FLOW_WORDS[name] + 1] = values | np.uint64(IPV4_MAPPED)
        else:
            keys[:, _FLOW_WORDS[name]], keys[:, _FLOW_WORDS[name] + 1] = values.T
    keys[:, 4] = transport
    return keys


def _words(number: int) -> Array:
    return np.array([number >> 64 & _ALL_64, number & _ALL_64], np.uint64)


def _is_ipv4(wide: Array) -> Array:
    return (wide[:, 0] == 0) & (wide[:, 1] >> np.uint64(32) == IPV4_MAPPED >> 32)


def _masked(addresses: Array, prefix: tuple[int, int] | None) -> Array:
    if prefix is None:
        return addresses
    ipv4_mask, ipv6_mask = -1 << (32 - prefix[0]), -1 << (128 - prefix[1])
    if addresses.ndim == 1:
        return addresses & np.uint32(ipv4_mask & 0xFFFFFFFF)
    return addresses & np.where(_is_ipv4(addresses)[:, None], _words(ipv4_mask), _words(ipv6_mask))


def _listed(values: tuple[str, ...]) -> list[str]:
    return [text.strip() for value in values for text in str(value).split(",")]


def _sides(text: str, source: str, destination: str) -> tuple[tuple[str, ...], str]:
    if text.lower().startswith(("src:", "dst:")):
        return (source if text[0] in "sS" else destination,), text[4:]
    return (source, destination), text


def _port_test(text: str) -> _Test:
    columns, ports = _sides(text, "sport", "dport")
    first, dash, last = ports.partition("-")
    low, high = port_number(first), port_number(last if dash else first)
    if low > high:
        raise SketchError(f"bad port range {ports!r}: put the lower port first")
    return _Test(columns, lambda values: (values >= low) & (values <= high))


def _network_test(text: str) -> _Test:
    columns, cidr = _sides(text, "src", "dst")
    try:
        network = ipaddress.ip_network(cidr, strict=False)
    except ValueError:
        raise SketchError(f"bad network {cidr!r}: write it like 10.0.0.0/8 or 2001:db8::/32") from None
    first, mask = int(network.network_address), ~int(network.hostmask)

    def matches(addresses: Array) -> Array:
        if addresses.ndim == 1:
            if network.version == 6:
                return np.zeros(len(addresses), bool)
            return addresses & np.uint32(mask & 0xFFFFFFFF) == first
        if network.version == 4:
            return (addresses & _words(mask) == _words(first | IPV4_MAPPED)).all(axis=1)
        return (addresses & _words(mask) == _words(first)).all(axis=1) & ~_is_ipv4(addresses)

    return _Test(columns, matches)
