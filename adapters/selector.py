"""From network records to a batch: apply the filter, then build the key that was asked for."""

from functools import reduce

import numpy as np

from sketchcs.adapters.addresses import concatenated, in_network, masked
from sketchcs.adapters.batch import Batch, Options, Report
from sketchcs.adapters.filters import Between, Filter, Flags, Test
from sketchcs.adapters.key_columns import pack
from sketchcs.adapters.records import FILTERED, Records, drop
from sketchcs.base.arrays import Array
from sketchcs.keys.fields import ADDRESSES, COLUMN_NAMES, PACKET_FIELDS, PORTS
from sketchcs.keys.schema import KeySchema


class Selector:
    def __init__(self, schema: KeySchema, wanted: Filter, keeps_times: bool = False) -> None:
        self.schema, self.period, self.tests = schema, wanted.period, wanted.tests()
        self._keeps_times = keeps_times
        self.key_columns = ADDRESSES if schema.is_either_end else tuple(schema.by_column)
        self.filter_columns = {name for tests in self.tests for test in tests for name in test.columns}
        self._unseen = self.filter_columns & {*PORTS, "proto", *(f.column for f in PACKET_FIELDS.values())}
        self.needs = {*self.key_columns, *self.filter_columns} - {"counts", "bytes"}
        # A record that lacks one of these has no key.
        self.required = [name for name in self.key_columns if name not in ADDRESSES]
        if schema.is_whole_flow and schema.kind != "text":
            self.required = ["proto"]

    @classmethod
    def of(cls, options: Options) -> "Selector":
        """Raises `SketchError` unless the key and the filter are made of network fields."""
        return cls(KeySchema.required(options.key or "dstip"), options.filter, options.times)

    def keep(self, records: Records) -> Array | None:
        """Which records pass the filter; None if there is none."""
        passed = [_passes(tests, records) for tests in self.tests]
        if self.period.is_limited:
            passed.append(self.period.holds(records.column("times")))
        return reduce(np.logical_and, passed) if passed else None

    def select(self, records: Records, report: Report) -> Batch:
        """Adds to `report.keyed` and `report.skipped`. The reader counts `report.records`."""
        records = drop(records, self.keep(records), FILTERED, report)
        for name in self.required:
            records = drop(records, records.column(name) >= 0, lack_of(name), report)
        report.keyed += len(records.column(self.key_columns[0]))
        amounts = self.amounts(records)
        if not self.schema.is_either_end:
            return Batch(pack(self.schema, records), *amounts)
        keys = masked(concatenated([records.column(name) for name in ADDRESSES]), self.schema.parts[0].prefix)
        counts, sizes, times = (None if values is None else np.tile(values, 2) for values in amounts)
        return Batch(keys, counts, sizes, times, sent=np.arange(len(keys)) < len(keys) // 2)

    def amounts(self, records: Records) -> tuple[Array | None, Array | None, Array | None]:
        """The counts, bytes and times for a batch."""
        times = records.get("times") if self._keeps_times else None
        return records.get("counts"), records.get("bytes"), times

    def note_fields(self, records: Records) -> None:
        """Flow exports may lack a field that the filter tests. `lacks` names those that no record had."""
        self._unseen = {name for name in self._unseen if not (records.column(name) >= 0).any()}

    def lacks(self) -> list[str]:
        return sorted(f"none of its records has the {COLUMN_NAMES[n]} to filter by" for n in self._unseen)


def lack_of(column: str) -> str:
    """The reason for skipping a record that lacks this field of the key."""
    return "no port" if column in PORTS else f"no {COLUMN_NAMES[column]}"


def _passes(tests: list[Test], records: Records) -> Array:
    kept = [_matches(test, records) for test in tests if not test.excludes]
    allowed = [~_matches(test, records) for test in tests if test.excludes]
    return reduce(np.logical_and, [reduce(np.logical_or, kept), *allowed] if kept else allowed)


def _matches(test: Test, records: Records) -> Array:
    """A test of either end looks at the ends that the input has."""
    present = [name for name in test.columns if name in records.columns] or test.columns
    return reduce(np.logical_or, (_is_wanted(test, records.column(name)) for name in present))


def _is_wanted(test: Test, values: Array) -> Array:
    if isinstance(test.wanted, Between):
        return (values >= test.wanted.first) & (values <= test.wanted.last)
    if isinstance(test.wanted, Flags):
        return (values >= 0) & (values & test.wanted.mask == test.wanted.present)
    return in_network(values, test.wanted)
