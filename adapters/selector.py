"""From network records to a batch: apply the filters, then build the key that was asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from sketchcs.adapters.addresses import concatenated, masked, widen
from sketchcs.adapters.batch import Batch, Options, Report
from sketchcs.adapters.filters import ADDRESSES, PORTS, Filter, Test, filters_of
from sketchcs.adapters.records import COLUMN_NAMES, FILTERED, Records, drop
from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.keys.labels import (
    JOINER,
    Part,
    either_end,
    export_parts,
    is_network_key,
    key_parts,
    label_of,
    show_part,
)
from sketchcs.keys.notation import format_address
from sketchcs.keys.packed import IPV4_MAPPED, KeyKind, TextKeys

_FLOW_SHIFTS = {"proto": 32, "sport": 16, "dport": 0}
_FLOW_WORDS = {"src": 0, "dst": 2}


class Selector:
    """Turns records into batches. A record must pass every filter."""

    def __init__(self, options: Options) -> None:
        """Raises `SketchError` for a key that is not made of the fields of `Records`."""
        key = options.key or "dstip"
        self.period, self.filters, self.keeps_times = options.period, filters_of(options), options.times
        self.end = either_end(key)
        self.parts = (self.end,) if self.end else export_parts(key) or key_parts(key)
        self.label = label_of(self.parts)
        self.keys: KeyKind = "text"
        if self.end or is_network_key(key):
            self.keys = "flow" if len(self.parts) > 1 else "ip" if self.parts[0].is_address else "int"
        self.key_columns = ADDRESSES if self.end else tuple(part.column for part in self.parts)
        self.filter_columns = {name for tests in self.filters for test in tests for name in test.columns}
        self.needs = {*self.key_columns, *self.filter_columns} - {"counts", "bytes"}

    def keep(self, records: Records) -> Array | None:
        """Which records pass the filters; None when there are no filters."""
        passed = [_passes(tests, records) for tests in self.filters]
        if self.period.is_limited:
            passed.append(self.period.holds(records.column("times")))
        return reduce(np.logical_and, passed) if passed else None

    def select(self, records: Records, report: Report) -> Batch:
        """Adds to `report.keyed` and `report.skipped`; `report.records` is the reader's to count."""
        records = drop(records, self.keep(records), FILTERED, report)
        for name in self.key_columns:
            # A flow without ports (ICMP, a later fragment) is still a flow, with ports 0.
            if name not in ADDRESSES and not (name in PORTS and self.label == "flow"):
                reason = "no port" if name in PORTS else f"no {COLUMN_NAMES[name]}"
                records = drop(records, records.column(name) >= 0, reason, report)
        report.keyed += len(records.column(self.key_columns[0]))
        amounts = records.counts, records.bytes, records.times if self.keeps_times else None
        if self.end is None:
            return Batch(self._keys(records), *amounts)
        keys = masked(concatenated([records.column(name) for name in ADDRESSES]), self.end.prefix)
        counts, sizes, times = (None if values is None else np.tile(values, 2) for values in amounts)
        return Batch(keys, counts, sizes, times, sent=np.arange(len(keys)) < len(keys) // 2)

    def _keys(self, records: Records) -> Array | TextKeys:
        columns = [masked(records.column(part.column), part.prefix) for part in self.parts]
        if self.keys == "text":
            return _joined_fields(self.parts, columns)
        if self.keys == "flow":
            return _flow_keys(dict(zip(self.key_columns, columns, strict=True)))
        return columns[0].astype(np.int64) if self.keys == "int" else columns[0]


def fields_of_flows(keys: Array) -> dict[str, Array]:
    """The columns that packed flows were made from."""
    fields = {name: keys[:, at : at + 2] for name, at in _FLOW_WORDS.items()}
    rest = keys[:, -1].astype(np.int64)
    return fields | {name: rest >> shift & 0xFFFF for name, shift in _FLOW_SHIFTS.items()}


def spelled(columns: Sequence[Array], spell: Callable[..., str]) -> TextKeys:
    """`spell` of each row's numbers, asked once for each different row."""
    rows = np.stack([column.astype(np.uint64) for column in columns], axis=1)
    flat = rows[:, 0] if len(columns) == 1 else rows.view(f"V{rows.itemsize * len(columns)}")[:, 0]
    _, firsts, which = np.unique(flat, return_index=True, return_inverse=True)
    return TextKeys.of([spell(*row).encode() for row in rows[firsts].tolist()])[which]


def _passes(tests: Filter, records: Records) -> Array:
    kept = [_matches(test, records) for test in tests if not test.excludes]
    allowed = [~_matches(test, records) for test in tests if test.excludes]
    return reduce(np.logical_and, [reduce(np.logical_or, kept), *allowed] if kept else allowed)


def _matches(test: Test, records: Records) -> Array:
    present = [name for name in test.columns if getattr(records, name) is not None]
    return reduce(np.logical_or, (test.matches(records.column(name)) for name in present or test.columns))


def _joined_fields(parts: Sequence[Part], columns: Sequence[Array]) -> TextKeys:
    """As a table's columns are joined, so that the sketches of both add up."""

    def spell(*numbers: int) -> str:
        rest = iter(numbers)
        values = (
            format_address(next(rest) << 64 | next(rest)) if p.is_address else next(rest) for p in parts
        )
        return JOINER.join(map(show_part, parts, values))

    words = [
        widen(column).T if part.is_address else [column] for part, column in zip(parts, columns, strict=True)
    ]
    return spelled([word for some in words for word in some], spell)


def _flow_keys(columns: dict[str, Array]) -> Array:
    keys = np.zeros((len(next(iter(columns.values()))), 5), np.uint64)
    for name, values in columns.items():
        if name in _FLOW_SHIFTS:
            _merge_field(np.ascontiguousarray(values, np.int32), _FLOW_SHIFTS[name], keys)
        elif values.ndim == 1:
            np.bitwise_or(values, np.uint64(IPV4_MAPPED), out=keys[:, _FLOW_WORDS[name] + 1])
        else:
            keys[:, _FLOW_WORDS[name]], keys[:, _FLOW_WORDS[name] + 1] = values.T
    return keys


@kernel
def _merge_field(values: Array, shift: int, keys: Array) -> None:
    for row in range(len(keys)):
        keys[row, 4] |= np.uint64(max(values[row], 0) << shift)
