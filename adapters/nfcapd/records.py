"""The records of nfdump 1.7's blocks. Each is a list of numbered elements, and all is little-endian."""

from typing import NamedTuple

import numpy as np

from sketchcs.adapters.capture.bytes import le16, u8
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.table import mask_of
from sketchcs.adapters.nfcapd.blocks import Block, DamageError
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.spans import LAST_SECOND
from sketchcs.base.vectors import eight_bytes_at

# These take the columns that tell of sampling in an export. Times are in milliseconds since the epoch.
FIRST, LAST, RECEIVED, EVENT_TIME, EVENT_REASON, IS_SCALED, VERSION = range(field.SAMPLER, field.SAMPLER + 7)
EXPORTER = field.DOMAIN
LONGEST_UPTIME, END_OF_TIME = 1 << 32, LAST_SECOND * 1000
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
FLOW, _OLD_FLOWS = 11, (1, 10)
_LAST_KNOWN, _APPENDIX = 31, (0x8001, 0x8002)  # other records describe exporters, samplers and the file
TAG_BYTES, FLOW_HEADER = 4, 12  # a record or an element starts with its type and its whole size
_FLAGS_AT, _VERSION_AT, _SAMPLED = 10, 11, 2


class Flows(NamedTuple):
    table: Array
    columns: Array  # each record's mask


def place_of(column: int) -> tuple[int, int]:
    """The element that fills a column, and the offset from that element's start."""
    return next((n, TAG_BYTES + places[column][0]) for n, places in _ELEMENTS.items() if column in places)


# A step is an element, a column, an offset and a shift. It loads the word that ends with its field.
_STEPS = np.array(
    [
        (number, column, TAG_BYTES + at + size - 8, 64 - 8 * size)
        for number, places in _ELEMENTS.items()
        for column, (at, size) in places.items()
    ],
    np.int64,
)
_PLACES = [_ELEMENTS.get(number, {}) for number in range(max(_ELEMENTS) + 1)]
ELEMENT_SIZES = np.array(
    [TAG_BYTES + max(map(sum, places.values()), default=0) for places in _PLACES], np.int64
)
_MASKS = np.array([mask_of(*places) for places in _PLACES], np.int64)


@helper
def is_sound(data: Array, at: int) -> bool:
    """Whether a record is whole, and of a type that is read or may be passed over."""
    kind, size = le16(data, at), le16(data, at + 2)
    if kind == FLOW:
        return FLOW_HEADER <= size <= len(data) - at
    is_known = (0 < kind <= _LAST_KNOWN and kind not in _OLD_FLOWS) or kind in _APPENDIX
    return is_known and TAG_BYTES <= size <= len(data) - at


@helper
def element_size(data: Array, at: int, end: int, sizes: Array) -> int:
    """0 if the element overruns its record, or is too short for its fields."""
    if at + TAG_BYTES > end:
        return 0
    number, size = le16(data, at), le16(data, at + 2)
    least = sizes[np.uint64(number)] if number < len(sizes) else TAG_BYTES
    return size if least <= size <= end - at else 0


@kernel
def _read_flows(
    data: Array, known: tuple[Array, Array, Array], places: Array, table: Array, columns: Array
) -> tuple[int, int, int]:
    """Read until a record is cut short or invalid. Returns the number of flows, of records and of bytes.

    It first notes in `places` where each flow's elements are, and then fills one column at a time.
    """
    sizes, masks, steps = known
    at = filled = records = present = 0
    while records < len(columns) and at + TAG_BYTES <= len(data) and is_sound(data, at):
        end = at + le16(data, at + 2)
        if le16(data, at) == FLOW:
            row, place, size = np.uint64(filled), at + FLOW_HEADER, 1
            for _ in range(le16(data, at + 4)):
                size = element_size(data, place, end, sizes)
                if not size:
                    break
                if le16(data, place) < len(masks):
                    places[le16(data, place), row] = place
                    columns[row] |= masks[le16(data, place)]
                place += size
            if not size:
                break
            table[IS_SCALED, row] = u8(data, at + _FLAGS_AT) & _SAMPLED
            table[VERSION, row] = u8(data, at + _VERSION_AT)
            present, filled = present | columns[row], filled + 1
        at, records = end, records + 1
    for step in steps:
        if present >> step[1] & 1:
            starts, column, offset, shift = places[step[0]], table[step[1]], step[2], np.uint64(step[3])
            for flow in range(filled):
                if starts[flow]:
                    column[flow] = np.uint64(eight_bytes_at(data, starts[flow] + offset)) >> shift
    return filled, records, at


def read_flows(block: Block, data: Array) -> Flows:
    """Raises `DamageError` unless a whole block's data is exactly the records that its header states."""
    table, columns = np.zeros((COLUMNS, block.records), np.int64), np.zeros(block.records, np.int64)
    places = np.zeros((len(_PLACES), block.records), np.int32)
    filled, records, size = _read_flows(data, (ELEMENT_SIZES, _MASKS, _STEPS), places, table, columns)
    if block.is_whole and (records, size) != (block.records, len(data)):
        raise DamageError(f"a block claims {block.records:,} records, and is invalid after {records:,}")
    return Flows(table[:, :filled], columns[:filled])
