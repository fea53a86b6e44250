"""From a table of flow fields to network records."""

from collections.abc import Collection

import numpy as np

from sketchcs.adapters.addresses import concatenated, widen
from sketchcs.adapters.batch import Report
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.table import has, mask_of, move
from sketchcs.adapters.records import Records, drop
from sketchcs.base.arrays import Array
from sketchcs.keys.fields import COLUMN_NAMES
from sketchcs.keys.protocols import PROTOCOLS_WITH_PORTS, TCP

LARGEST_COUNT = 1 << 48  # a record that claims more is corrupt, and would soon overflow a sketch

_HAS_PORTS = np.isin(np.arange(256), PROTOCOLS_WITH_PORTS)
_SIDES = {"src": (field.SRC4, field.SRC6), "dst": (field.DST4, field.DST6)}


def flow_records(
    table: Array,
    columns: Array,
    rates: Array | None,
    times: Array | None,
    needs: Collection[str],
    report: Report,
) -> Records:
    """`columns` masks each row's fields. A biflow's reverse direction becomes a record of its own."""
    back = np.flatnonzero(table[field.REVERSE_PACKETS] | table[field.REVERSE_BYTES])
    directions = [_direction(table, columns, rates, times, needs, report)]
    if len(back):
        report.records += len(back)
        turned = _turned(table[: field.DIRECTION, back], columns[back])
        rates, times = (None if values is None else values[back] for values in (rates, times))
        directions.append(_direction(*turned, rates, times, needs, report))
    return joined(directions)


def scaled(records: Records, rates: Array | None, report: Report) -> Records:
    """Multiply the counts and bytes by the sampling rates, if there are any."""
    counts, sizes = records.column("counts"), records.column("bytes")
    if rates is not None:
        counts, sizes = np.rint(counts * rates), np.rint(sizes * rates)
    sound = (np.minimum(counts, sizes) >= 0) & (np.maximum(counts, sizes) <= LARGEST_COUNT)
    if sound.all():
        return records.replaced(counts=counts.astype(np.int64), bytes=sizes.astype(np.int64))
    counts, sizes = (np.where(sound, values, 0).astype(np.int64) for values in (counts, sizes))
    return drop(records.replaced(counts=counts, bytes=sizes), sound, "impossibly large count", report)


def report_skipped(report: Report, reason: str, count: int | np.integer) -> None:
    """Report records that are left out before they become `Records`."""
    if count:
        report.records += int(count)
        report.skipped[reason] += int(count)


def joined(parts: list[Records]) -> Records:
    """All the records, in order of time if they have times."""
    if len(parts) == 1:
        return parts[0]
    columns = {name: concatenated([part.column(name) for part in parts]) for name in parts[0].columns}
    records = Records(**columns)
    return records[np.argsort(columns["times"], kind="stable")] if "times" in columns else records


def routing_columns(table: Array, columns: Array, needs: Collection[str]) -> dict[str, Array]:
    """Those of the AS numbers and interfaces that are needed."""
    needed = {name: at for name, at in field.ROUTING.items() if name in needs}
    return {name: np.where(has(columns, at), table[at], -1) for name, at in needed.items()}


def with_physical_interfaces(table: Array, columns: Array) -> Array:
    """A physical interface stands in where the logical one is absent or 0. Returns the new masks."""
    for logical, physical in (
        (field.INTERFACE, field.PHYSICAL_INTERFACE),
        (field.EGRESS_INTERFACE, field.PHYSICAL_EGRESS_INTERFACE),
    ):
        if (is_present := has(columns, physical)).any():
            columns = move(table, columns, physical, logical, is_present & (table[logical] == 0))
    return columns


def _turned(table: Array, columns: Array) -> tuple[Array, Array]:
    order, turned = np.arange(len(table)), columns.copy()
    for one, other in (
        (field.SRC4, field.DST4),
        (field.SRC6, field.DST6),
        (field.SRC6 + 1, field.DST6 + 1),
        (field.SPORT, field.DPORT),
        (field.SOURCE_AS, field.DESTINATION_AS),
        (field.INTERFACE, field.EGRESS_INTERFACE),
        (field.FLAGS, field.REVERSE_FLAGS),
        (field.PACKETS, field.REVERSE_PACKETS),
        (field.BYTES, field.REVERSE_BYTES),
    ):
        order[[one, other]] = other, one
        turned ^= ((columns >> one ^ columns >> other) & 1) * mask_of(one, other)
    return table[order], turned


def _direction(
    table: Array,
    columns: Array,
    rates: Array | None,
    times: Array | None,
    needs: Collection[str],
    report: Report,
) -> Records:
    # Some templates hold both families, and leave the unused one zero.
    is_ipv6 = ~has(columns, field.SRC4, field.DST4)
    if has(columns, field.SRC6, field.DST6).any():
        has_no_ipv4 = table[field.SRC4] | table[field.DST4] == 0
        is_ipv6 |= table[field.SRC6 : field.DST6 + 2].any(axis=0) & has_no_ipv4
    counts = table[field.PACKETS]
    found = {"counts": counts, "bytes": table[field.BYTES], "times": times}
    found |= {name: _addresses(table, is_ipv6, *_SIDES[name]) for name in _SIDES if name in needs}
    protocols = table[field.PROTO] & 0xFF
    if "proto" in needs:
        found["proto"] = np.where(has(columns, field.PROTO), protocols, -1).astype(np.int32)
    for name, column in (("sport", field.SPORT), ("dport", field.DPORT)):
        if name in needs:  # exporters put the type and code of ICMP in a port field
            is_port = has(columns, column) & (_HAS_PORTS[protocols] | ~has(columns, field.PROTO))
            found[name] = np.where(is_port, table[column] & 0xFFFF, -1).astype(np.int32)
    if "flags" in needs:
        is_tcp = has(columns, field.FLAGS) & ((protocols == TCP) | ~has(columns, field.PROTO))
        found["flags"] = np.where(is_tcp, table[field.FLAGS] & 0xFF, -1)
    found |= routing_columns(table, columns, needs)
    # A flow record sums many packets, so it has none of a single packet's other fields.
    records = Records(**found, **{name: np.full(len(counts), -1) for name in needs if name not in found})
    for name, (narrow, wide) in _SIDES.items():
        known = has(columns, narrow, wide) & (has(columns, wide) | ~is_ipv6) if name in needs else None
        if known is not None and not known.all():
            records = drop(records, known, f"no {COLUMN_NAMES[name]}", report)
            columns, is_ipv6 = columns[known], is_ipv6[known]
            rates = None if rates is None else rates[known]
    return scaled(records, rates, report)


def _addresses(table: Array, is_ipv6: Array, narrow: int, wide: int) -> Array:
    addresses = table[narrow].astype(np.uint32)
    if not is_ipv6.any():
        return addresses
    addresses = widen(addresses)
    addresses[is_ipv6] = table[wide : wide + 2, is_ipv6].T.astype(np.uint64)
    return addresses
