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
FIRST, LAST, RECEIVED, EVENT_TIME, EVENT_REASON, IS_SCALED, VERSION = range(field.SAMPLER, field.SAMPLER + 7)
EXPORTER = field.DOMAIN
LONGEST_UPTIME = 1 << 32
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
# To count by address, a block of plain one-way flows needs only these.
_ESSENTIAL = (*range(field.SRC4, field.SPORT), field.PACKETS, field.BYTES, field.DIRECTION, FIRST, LAST)
_FLOW, _OLD_FLOWS = 11, (1, 10)
_LAST_KNOWN, _APPENDIX = 31, (0x8001, 0x8002)  # other records describe exporters, samplers and the file
_TAG_BYTES, _FLOW_HEADER = 4, 12  # a record or an element starts with its type and its whole size
_FLAGS_AT, _VERSION_AT, _SAMPLED = 10, 11, 2


class Flows(NamedTuple):
    table: Array
    columns: Array  # each record's mask


def _steps(essential: bool) -> Array:
    """A step is an element, a column, an offset and a shift. It loads the word that ends with its field."""
    steps = [
        (number, column, _TAG_BYTES + at + size - 8, 64 - 8 * size)
        for number, places in _ELEMENTS.items()
        for column, (at, size) in places.items()
        if (column in _ESSENTIAL) == essential
    ]
    return np.array(steps, np.int64)


_ESSENTIAL_STEPS, _OTHER_STEPS = _steps(True), _steps(False)
_PLACES = [_ELEMENTS.get(number, {}) for number in range(max(_ELEMENTS) + 1)]
_SIZES = np.array([_TAG_BYTES + max(map(sum, places.values()), default=0) for places in _PLACES], np.int64)
_MASKS = np.array([mask_of(*places) for places in _PLACES], np.int64)


@helper
def _find_elements(
    data: Array, start: int, end: int, known: tuple[Array, Array], places: Array, row: np.uint64
) -> int:
    """Returns the record's mask, or -1 if its elements do not fit it."""
    sizes, masks = known
    at, mask = start + _FLOW_HEADER, 0
    for _ in range(le16(data, start + 4)):
        if at + _TAG_BYTES > end:
            return -1
        number, size = np.uint64(le16(data, at)), le16(data, at + 2)
        if size < _TAG_BYTES or at + size > end:
            return -1
        if number < np.uint64(len(sizes)):
            if size < sizes[number]:
                return -1
            places[number, row] = at
            mask |= masks[number]
        at += size
    return mask


@kernel
def _fill_columns(data: Array, places: Array, steps: Array, table: Array, flows: int, present: int) -> None:
    for step in steps:
        if present >> step[1] & 1:
            starts, column, offset, shift = places[step[0]], table[step[1]], step[2], np.uint64(step[3])
            for row in range(np.uint64(flows)):
                if starts[row]:
                    column[row] = np.uint64(eight_bytes_at(data, starts[row] + offset)) >> shift


@kernel
def _find_flows(
    data: Array, known: tuple[Array, Array], places: Array, table: Array, columns: Array
) -> tuple[int, int, int, int]:
    """Note in `places` where each flow's elements are, until a record is cut short or invalid.

    Returns the number of flows, of records and of bytes, and the union of the masks.
    """
    at = filled = records = present = 0
    while records < len(columns) and at + _TAG_BYTES <= len(data):
        kind, end = le16(data, at), at + le16(data, at + 2)
        if end > len(data) or end < at + (_FLOW_HEADER if kind == _FLOW else _TAG_BYTES):
            break
        if kind == _FLOW:
            row = np.uint64(filled)
            columns[row] = mask = _find_elements(data, at, end, known, places, row)
            if mask < 0:
                break
            table[IS_SCALED, row] = u8(data, at + _FLAGS_AT) & _SAMPLED
            table[VERSION, row] = u8(data, at + _VERSION_AT)
            present |= mask
            filled += 1
        elif kind == 0 or kind in _OLD_FLOWS or (kind > _LAST_KNOWN and kind not in _APPENDIX):
            break
        at, records = end, records + 1
    return filled, records, at, present


def read_block(block: Block, by_address: bool) -> Flows:
    """Raises `DamageError` unless a whole block holds exactly the records that its header states."""
    if block.kind not in (RECORD_BLOCK, ARRAY_BLOCK):
        raise DamageError(f"a block has the unknown type {block.kind}")
    most = block.records if block.kind == RECORD_BLOCK else 0
    table, columns = np.zeros((COLUMNS, most), np.int64), np.zeros(most, np.int64)
    if block.kind == ARRAY_BLOCK or not (most or block.content):
        return Flows(table, columns)
    data = decompressed(block)
    places = np.zeros((len(_PLACES), most), np.int32)
    filled, records, size, present = _find_flows(data, (_SIZES, _MASKS), places, table, columns)
    if block.is_whole and (records, size) != (most, len(data)):
        raise DamageError(f"a block claims {most:,} records, and is invalid after {records:,}")
    _fill_columns(data, places, _ESSENTIAL_STEPS, table, filled, present)
    is_plain = not (present & mask_of(field.EVENT, field.POST_BYTES) or table[field.DIRECTION].any())
    if not (by_address and is_plain and table[FIRST, :filled].min(initial=LONGEST_UPTIME) >= LONGEST_UPTIME):
        _fill_columns(data, places, _OTHER_STEPS, table, filled, present)
    return Flows(table[:, :filled], columns[:filled])
