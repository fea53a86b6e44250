"""A sketch's keys, read as records: filtered as any input is, and projected onto a coarser key."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sketchcs.adapters.batch import Batch, Options, Report
from sketchcs.adapters.filters import Filter
from sketchcs.adapters.key_columns import unpack
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.text import column_names
from sketchcs.adapters.text.amounts import AmountFields
from sketchcs.adapters.text.convert import Converter
from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.descriptions import Table
from sketchcs.adapters.text.layout import Layout
from sketchcs.adapters.text.plan import Plan, make_plan
from sketchcs.adapters.text.rows import Rows
from sketchcs.adapters.text.stream import Chunk
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.fields import ADDRESSES, COLUMN_NAMES, EXPORT_FIELDS, FIELDS, PACKET_FIELDS
from sketchcs.keys.packed import TextKeys
from sketchcs.keys.schema import JOINER, KeySchema, Part


class Projected(NamedTuple):
    batch: Batch  # its `counts` say which of the given keys each new key comes from
    unsplit: Array | None = None  # which text keys could not be split, because a field holds the joiner


def projection(schema: KeySchema, options: Options) -> FieldProjection | TextProjection:
    """Raises `SketchError` unless the keys have the fields that the options need."""
    return (TextProjection if schema.kind == "text" else FieldProjection)(schema, options)


class FieldProjection:
    """For keys of network fields."""

    def __init__(self, schema: KeySchema, options: Options) -> None:
        name = schema.label or f"{schema.kind} keys"
        if not schema.parts:
            raise SketchError(f"it is counted by {name}, which are no addresses or ports")
        is_same, key = options.key in (None, schema.label), (options.key or "").strip().lower()
        self._knows_its_end = not schema.is_either_end
        if schema.is_either_end:  # its addresses may stand for whichever end is asked for
            end = Part("srcip" if key.startswith("src") else "dstip", schema.parts[0].prefix)
            schema, key = replace(schema, parts=(end,)), f"dst{key}" if key.startswith("ip") else key
        wanted = schema if is_same else KeySchema.parse(key)
        if wanted is None:
            fix = f"choose another {option('key')}"
            raise SketchError(f"it is a saved sketch by {name}, so it has no {options.key!r}: {fix}")
        self._schema, self._selector = schema, Selector(wanted, Filter(options.filter.clauses))
        self.schema = replace(wanted, kind="ip") if wanted.is_address else wanted
        self.has_sent = wanted.is_either_end
        self._notes = _require(name, schema.by_column, self._selector, self._selector.key_columns)

    def __call__(self, keys: Any, report: Report) -> Projected:
        report.warn(*self._notes if self._knows_its_end else ())
        records = unpack(self._schema, keys).replaced(counts=np.arange(len(keys)))
        return Projected(self._selector.select(records, report))


class TextProjection:
    """For text keys. They are read as a table with a column for each field, as their source was."""

    def __init__(self, schema: KeySchema, options: Options) -> None:
        self._schema = schema
        self._prefixes = [at for at, part in enumerate(schema.parts) if part.is_prefix]
        self._keeps_keys = options.key in (None, schema.label) and options.group is None
        key = ",".join(str(at + 1) for at in range(len(schema.parts))) if self._keeps_keys else options.key
        wanted = KeySchema.parse(key)
        may_be_packed = options.group is not None or (wanted is not None and wanted.kind != "text")
        self._options = replace(
            Options(
                key=key or schema.label or "1", key_type=None if may_be_packed else "text", weight="rows"
            ),
            **{name: getattr(options, name) for name in ("nets", "ports", "protocols", "tcp_flags", "where")},
        )
        # The filter is left out here, since what a condition means may depend on the cells.
        plan = self._plan(b"", replace(self._options, where=()), Report())
        label = plan.label.removesuffix(" column")
        self.schema = schema if self._keeps_keys else KeySchema.of(plan.keys, label)
        self.has_sent = plan.selector.schema.is_either_end

    def __call__(self, keys: TextKeys, report: Report) -> Projected:
        rows = split_keys(self._schema, keys)
        unsplit = np.array([len(cells) != len(self._schema.parts) for cells in rows], bool)
        whole = np.flatnonzero(~unsplit)
        text = "".join(self._line(rows[row]) for row in whole.tolist()).encode(errors="surrogateescape")
        plan = self._plan(text, self._options, report)
        table = Rows(plan, plan.layout.body)
        batch = _NumberingConverter(table).batch()
        report.skipped.update(table.report.skipped)
        if others := sum(n for reason, n in table.report.skipped.items() if "address" in reason):
            report.warn(f"keys with no IP address were left out: {others:,}")
        origins = whole[batch.counts]
        new_keys = keys[origins] if self._keeps_keys else batch.keys
        return Projected(replace(batch, keys=new_keys, counts=origins), unsplit)

    def _line(self, cells: list[str]) -> str:
        """Each prefix has a second column, which holds its first address."""
        cells = [*cells, *(cells[at].partition("/")[0] for at in self._prefixes)]
        return ",".join('"' + cell.replace('"', '""') + '"' for cell in cells) + "\n"

    def _plan(self, text: bytes, options: Options, report: Report) -> Plan:
        schema, width = self._schema, len(self._schema.parts)
        columns = (*map(str, schema.parts), *(schema.parts[at].name for at in self._prefixes))
        # The last part of a dotted name gives its role, as it did in JSON.
        found = ((role, column_names.candidates(role, columns, nested=True)) for role in column_names.ROLES)
        roles = tuple((role, columns[at[0][0]]) for role, at in found if at and "." in columns[at[0][0]])
        described = Table("a saved sketch", unit="packets", roles=roles)
        try:
            layout = Layout(described.name, Delimited(","), columns, Chunk.of(text), described)
            plan = make_plan(layout, options, live=False)
        except SketchError:
            if schema.is_grouped:
                raise names_are_no_addresses(schema) from None
            raise
        as_text = (*plan.key, *(field for field, _ in plan.conditions))
        if any(field.columns[0] >= width for field in as_text):
            raise SketchError(f"it is a saved sketch by {schema.label}, so it has only prefixes of addresses")
        parts = [*(Part(name) for name in columns[:width]), *(schema.parts[at] for at in self._prefixes)]
        kept = {role: parts[field.columns[0]] for role, field in plan.network.items()}
        report.warn(*_require(schema.label, kept, plan.selector, plan.required))
        return replace(plan, counters=AmountFields(), rules=())


class _NumberingConverter(Converter):
    def _counts(self) -> Array:
        return np.arange(len(self.rows.kept))


def split_keys(schema: KeySchema, keys: TextKeys) -> list[list[str]]:
    """The fields of each text key. It has too many if one of them holds the joiner."""
    data, spans = keys.data.tobytes(), zip(keys.starts.tolist(), keys.ends.tolist(), strict=True)
    texts = (data[start:end].decode(errors="surrogateescape") for start, end in spans)
    return [text.split(JOINER) if len(schema.parts) > 1 else [text] for text in texts]


def names_are_no_addresses(schema: KeySchema) -> SketchError:
    return SketchError(
        f"it is a saved sketch by {schema.label}, whose addresses were replaced by names. "
        "Save the addresses, and give the groups when you read them"
    )


def require_field(label: str, kept: Mapping[str, Part], column: str, prefix: tuple[int, int]) -> None:
    """Raises `SketchError` unless the keys have this column, and so many bits of it if it is an address."""
    if column not in kept:
        lack = f"no {COLUMN_NAMES.get(column, 'sizes of single records')}"
    elif column in ADDRESSES and not kept[column].has_bits(prefix):
        lack = "only the first {} bits of IPv4 addresses and {} of IPv6".format(*kept[column].prefix)
    else:
        return
    name = next((name for name, field in FIELDS.items() if field.column == column), None)
    fix = "" if name in (None, *EXPORT_FIELDS) else f", or save by flow{f',{name}' * (name in PACKET_FIELDS)}"
    raise SketchError(f"it is a saved sketch by {label}, so it has {lack}. Count the traffic itself{fix}")


def _require(
    label: str, kept: Mapping[str, Part], selector: Selector, key_columns: tuple[str, ...]
) -> list[str]:
    """Check the key and the filter against the fields that were kept. Returns warnings."""
    wanted, notes = selector.schema, []
    for column in key_columns:
        require_field(label, kept, column, wanted.by_column.get(column, wanted.parts[0]).prefix)
    for test in (test for tests in selector.tests for test in tests):
        for column in [name for name in test.columns if name in kept] or test.columns:
            require_field(label, kept, column, test.prefix)
        absent = (COLUMN_NAMES[name] for name in test.columns if name not in kept)
        notes += [f"it has no {what}, so only the other end is filtered" for what in absent]
    return notes
