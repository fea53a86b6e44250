"""The table into which flow records are read: table[column, record]. A mask says which columns one has."""

from sketchcs.base.arrays import Array

# The columns of a table of records. An IPv6 address takes two.
SRC4, DST4, SRC6, DST6 = 0, 1, 2, 4
SPORT, DPORT, PROTO, PACKETS, BYTES, REVERSE_PACKETS, REVERSE_BYTES, FLAGS, REVERSE_FLAGS = range(6, 15)
INTERFACE, EGRESS_INTERFACE, SOURCE_AS, DESTINATION_AS, DIRECTION, EVENT, FLOW_ID, DOMAIN = range(15, 23)
SAMPLER, TEMPLATE, INTERVAL, SELECTED, PASSED_OVER, POPULATION, PROBABILITY, END_REASON = range(23, 31)
# A table has the columns below only if one of its templates fills any of them.
USUAL_COLUMNS = 31
POST_PACKETS, POST_BYTES, PHYSICAL_INTERFACE, PHYSICAL_EGRESS_INTERFACE, BIFLOW_DIRECTION = range(31, 36)
INITIATOR_PACKETS, INITIATOR_BYTES, RESPONDER_PACKETS, RESPONDER_BYTES = range(36, 40)
FRAME_SIZE, SECTION_LENGTH = 40, 41
UNUSED_PACKETS, UNUSED_BYTES = 42, 43  # the largest of the counters that fill no other column
SECTION = 44  # a sampled frame's section takes two: where it starts and ends in the data
COLUMNS = 46
# Further bits of a template's mask, which say what kind of fields it has.
RUNNING_TOTALS, CONNECTION_COUNTERS, WHOLE_EXPORTER, CLIENT_FIRST = range(COLUMNS, COLUMNS + 4)
OUT_COUNTERS, OUT_IS_REPLY, IP_SECTION, FIXED_SECTION, UNREAD_FIELD = range(COLUMNS + 4, COLUMNS + 9)


def mask_of(*columns: int) -> int:
    return sum(1 << column for column in set(columns))


def has(columns: Array, *wanted: int) -> Array:
    """Which of the masks hold any of the wanted columns."""
    return columns & mask_of(*wanted) != 0


def move(table: Array, columns: Array, source: int, target: int, rows: Array) -> Array:
    """Fill one column from another, in those of the marked rows that have it. Returns the new masks."""
    rows = rows & has(columns, source)
    table[target, rows] = table[source, rows]
    return columns | rows * mask_of(target)


ROUTING = {"srcas": SOURCE_AS, "dstas": DESTINATION_AS, "inif": INTERFACE, "outif": EGRESS_INTERFACE}
ADDRESSES = mask_of(SRC4, DST4, SRC6, DST6)
RATES = mask_of(INTERVAL, SELECTED, PROBABILITY)
UNUSUAL = mask_of(*range(USUAL_COLUMNS, COLUMNS))
