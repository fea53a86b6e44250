"""The records of nfdump 1.7's blocks. Each is a list of numbered elements, and all is little-endian."""

from typing import NamedTuple

import numpy as np

from sketchcs.adapters.capture.bytes import le16, u8
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.table import mask_of
from sketchcs.adapters.nfcapd.blocks import ARRAY_BLOCK, RECORD_BLOCK, Block, DamageError, decompressed
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import eight_bytes_at

# These take the columns that tell of sampling in an export. Times are in milliseconds since the epoch.
FIRST, LAST, RECEIVED, EVENT_TIME, EVENT_REASON, IS_SCALED = range(field.SAMPLER, field.SAMPLER + 6)
EXPORTER = field.DOMAIN
COLUMNS = field.PHYSICAL_EGRESS_INTERFACE + 1

# For each element that is read: the offset and the size of what fills each column.
_ELEMENTS = {
    1: {
        FIRST: (0, 8),
        LAST: (8, 8),
        RECEIVED: (16, 8),
        field.PACKETS: (24, 8),
        field.BYTES: (32, 8),
        field.SPORT: (40, 2),
        field.DPORT: (42, 2),
        field.PROTO: (44, 1),
        field.FLAGS: (45, 1),
    },
    2: {field.SRC4: (0, 4), field.DST4: (4, 4)},
    3: {field.SRC6: (0, 8), field.SRC6 + 1: (8, 8), field.DST6: (16, 8), field.DST6 + 1: (24, 8)},
    4: {field.INTERFACE: (0, 4), field.EGRESS_INTERFACE: (4, 4), field.DIRECTION: (10, 1)},
    5: {field.POST_PACKETS: (8, 8), field.POST_BYTES: (16, 8)},
    7: {field.SOURCE_AS: (0, 4), field.DESTINATION_AS: (4, 4)},
    12: {EXPORTER: (0, 4)},
    13: {EXPORTER: (8, 8)},
    19: {EVENT_TIME: (0, 8), field.FLOW_ID: (8, 4), EVENT_REASON: (12, 2), field.EVENT: (14, 1)},
    38: {field.PHYSICAL_INTERFACE: (8, 4), field.PHYSICAL_EGRESS_INTERFACE: (12, 4)},
}
_FLOW, _OLD_FLOWS = 11, (1, 10)
_LAST_KNOWN, _APPENDIX = 31, (0x8001, 0x8002)  # other records describe exporters, samplers and the file
_TAG_BYTES, _FLOW_HEADER = 4, 12  # a record or an element starts with its type and its whole size
_FLAGS_AT, _VERSION_AT, _SAMPLED = 10, 11, 2
_TEMPLATED = (9, 10)  # only these versions can have times that nfcapd could not place


class Flows(NamedTuple):
    table: Array
    columns: Array  # each record's mask


def _steps() -> tuple[Array, Array]:
    """For each element its steps, least size and mask; for each step its column, word and shift.

    A step loads the eight bytes that end with its field, and shifts the others out.
    """
    elements = np.zeros((max(_ELEMENTS) + 1, 4), np.int64)
    steps: list[tuple[int, int, int]] = []
    for number, places in _ELEMENTS.items():
        first = len(steps)
        steps += [
            (column, _TAG_BYTES + at + size - 8, 64 - 8 * size) for column, (at, size) in places.items()
        ]
        elements[number] = first, len(steps), _TAG_BYTES + max(map(sum, places.values())), mask_of(*places)
    return elements, np.array(steps, np.int64)


_LAYOUT = _steps()


@helper
def _read_flow(data: Array, start: int, end: int, layout: tuple[Array, Array], table: Array, row: int) -> int:
    """Returns the record's mask, or -1 if its elements do not fit it."""
    elements, steps = layout
    at, mask = start + _FLOW_HEADER, 0
    for _ in range(le16(data, start + 4)):
        if at + _TAG_BYTES > end:
            return -1
        number, size = np.uint64(le16(data, at)), le16(data, at + 2)
        if size < _TAG_BYTES or at + size > end:
            return -1
        if number < len(elements):
            if size < elements[number, 2]:
                return -1
            mask |= elements[number, 3]
            for step in range(np.uint64(elements[number, 0]), np.uint64(elements[number, 1])):
                word = np.uint64(eight_bytes_at(data, at + steps[step, 1]))
                table[np.uint64(steps[step, 0]), np.uint64(row)] = word >> np.uint64(steps[step, 2])
        at += size
    table[IS_SCALED, row] = u8(data, start + _FLAGS_AT) & _SAMPLED
    if u8(data, start + _VERSION_AT) not in _TEMPLATED:
        table[RECEIVED, row] = 0
    return mask


@kernel
def _read_block(
    data: Array, layout: tuple[Array, Array], table: Array, columns: Array
) -> tuple[int, int, int]:
    """Read until a record is cut short or invalid. Returns the flows, the records and the bytes read."""
    at = filled = records = 0
    while records < len(columns) and at + _TAG_BYTES <= len(data):
        kind, end = le16(data, at), at + le16(data, at + 2)
        if end > len(data) or end < at + (_FLOW_HEADER if kind == _FLOW else _TAG_BYTES):
            break
        if kind == _FLOW:
            columns[filled] = _read_flow(data, at, end, layout, table, filled)
            if columns[filled] < 0:
                break
            filled += 1
        elif kind == 0 or kind in _OLD_FLOWS or (kind > _LAST_KNOWN and kind not in _APPENDIX):
            break
        at, records = end, records + 1
    return filled, records, at


def read_block(block: Block) -> Flows:
    """Raises `DamageError` unless a whole block holds exactly the records that its header states."""
    if block.kind not in (RECORD_BLOCK, ARRAY_BLOCK):
        raise DamageError(f"a block has the unknown type {block.kind}")
    most = block.records if block.kind == RECORD_BLOCK else 0
    table, columns = np.zeros((COLUMNS, most), np.int64), np.zeros(most, np.int64)
    if block.kind == ARRAY_BLOCK or not (most or block.content):
        return Flows(table, columns)
    data = decompressed(block)
    filled, records, size = _read_block(data, _LAYOUT, table, columns)
    if block.is_whole and (records, size) != (most, len(data)):
        raise DamageError(f"a block claims {most:,} records, and is invalid after {records:,}")
    return Flows(table[:, :filled], columns[:filled])
