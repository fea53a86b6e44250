"""Record layouts, and the kernel that reads records by them. Fields have IANA's IPFIX numbers."""

from collections.abc import Iterator, Sequence

import numpy as np

from sketchcs.adapters.capture.bytes import be16, u8
from sketchcs.adapters.flows import elements as ie
from sketchcs.adapters.flows.health import MalformedError
from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel

VARIABLE = 65535

# The columns of a table of records. An IPv6 address takes two.
SRC4, DST4, SRC6, DST6 = 0, 1, 2, 4
SPORT, DPORT, PROTO, PACKETS, BYTES, REVERSE_PACKETS, REVERSE_BYTES = range(6, 13)
SAMPLER, INTERFACE, TEMPLATE, INTERVAL, SELECTED, PASSED_OVER, POPULATION, PROBABILITY = range(13, 21)
POST_PACKETS, POST_BYTES, DOMAIN, EGRESS_INTERFACE, DIRECTION, END_REASON, EVENT, FLOW_ID = range(21, 29)
FRAME_SIZE, SECTION = 29, 30  # a sampled frame's section takes two: where it starts and ends in the data
SOURCE_AS, DESTINATION_AS, FLAGS, REVERSE_FLAGS = range(32, 36)
COLUMNS = 36
# Further bits of a template's mask, which say what kind of fields fill its columns.
RUNNING_TOTALS, CONNECTION_COUNTERS, WHOLE_EXPORTER = range(COLUMNS, COLUMNS + 3)
_UNUSED = -1

# The fields that can fill each column, best first.
_FIELDS = {
    SRC4: (ie.SOURCE_IPV4_ADDRESS,),
    DST4: (ie.DESTINATION_IPV4_ADDRESS,),
    SRC6: (ie.SOURCE_IPV6_ADDRESS,),
    DST6: (ie.DESTINATION_IPV6_ADDRESS,),
    SPORT: (ie.SOURCE_TRANSPORT_PORT, ie.TCP_SOURCE_PORT, ie.UDP_SOURCE_PORT),
    DPORT: (ie.DESTINATION_TRANSPORT_PORT, ie.TCP_DESTINATION_PORT, ie.UDP_DESTINATION_PORT),
    PROTO: (ie.PROTOCOL_IDENTIFIER,),
    PACKETS: (ie.PACKET_DELTA_COUNT, ie.INITIATOR_PACKETS, ie.PACKET_TOTAL_COUNT),
    BYTES: (ie.OCTET_DELTA_COUNT, ie.INITIATOR_OCTETS, ie.OCTET_TOTAL_COUNT),
    POST_PACKETS: (ie.POST_PACKET_DELTA_COUNT,),
    POST_BYTES: (ie.POST_OCTET_DELTA_COUNT, ie.LAYER2_OCTET_DELTA_COUNT),
    REVERSE_PACKETS: (
        ie.REVERSE | ie.PACKET_DELTA_COUNT,
        ie.RESPONDER_PACKETS,
        ie.REVERSE | ie.PACKET_TOTAL_COUNT,
    ),
    REVERSE_BYTES: (
        ie.REVERSE | ie.OCTET_DELTA_COUNT,
        ie.RESPONDER_OCTETS,
        ie.REVERSE | ie.OCTET_TOTAL_COUNT,
    ),
    SOURCE_AS: (ie.BGP_SOURCE_AS_NUMBER,),
    DESTINATION_AS: (ie.BGP_DESTINATION_AS_NUMBER,),
    FLAGS: (ie.TCP_CONTROL_BITS,),
    REVERSE_FLAGS: (ie.REVERSE | ie.TCP_CONTROL_BITS,),
    SAMPLER: (ie.SAMPLER_ID, ie.SELECTOR_ID),
    INTERFACE: (ie.INGRESS_INTERFACE,),
    TEMPLATE: (ie.TEMPLATE_ID,),
    INTERVAL: (ie.SAMPLER_RANDOM_INTERVAL, ie.SAMPLING_INTERVAL),
    SELECTED: (
        ie.SAMPLING_PACKET_INTERVAL,
        ie.SAMPLING_TIME_INTERVAL,
        ie.SAMPLING_SIZE,
        ie.SAMPLING_FLOW_INTERVAL,
    ),
    PASSED_OVER: (ie.SAMPLING_PACKET_SPACE, ie.SAMPLING_TIME_SPACE, ie.SAMPLING_FLOW_SPACING),
    POPULATION: (ie.SAMPLING_POPULATION,),
    PROBABILITY: (ie.SAMPLING_PROBABILITY,),
    DOMAIN: (ie.OBSERVATION_DOMAIN_ID,),
    EGRESS_INTERFACE: (ie.EGRESS_INTERFACE,),
    DIRECTION: (ie.FLOW_DIRECTION,),
    END_REASON: (ie.FLOW_END_REASON,),
    EVENT: (ie.FIREWALL_EVENT, ie.ASA_FIREWALL_EVENT),
    FLOW_ID: (ie.FLOW_ID,),
    FRAME_SIZE: (ie.DATA_LINK_FRAME_SIZE,),
    SECTION: (ie.DATA_LINK_FRAME_SECTION, ie.LAYER2_PACKET_SECTION_DATA),
}
_EXPORTER_SCOPES = {ie.EXPORTING_PROCESS_ID, ie.EXPORTER_IPV4_ADDRESS, ie.EXPORTER_IPV6_ADDRESS}
_LENGTHS = {
    **dict.fromkeys(_FIELDS, range(1, 9)),
    **dict.fromkeys((SRC4, DST4), range(4, 5)),
    **dict.fromkeys((SRC6, DST6), range(16, 17)),
    PROBABILITY: range(8, 9),
    SECTION: range(1, VARIABLE + 1),
}


def mask_of(*columns: int) -> int:
    return sum(1 << column for column in columns)


def has(columns: Array, *wanted: int) -> Array:
    """Which of the masks hold any of the wanted columns."""
    return columns & mask_of(*wanted) != 0


ROUTING = {"srcas": SOURCE_AS, "dstas": DESTINATION_AS, "inif": INTERFACE, "outif": EGRESS_INTERFACE}
ADDRESSES = mask_of(SRC4, DST4, SRC6, DST6)
RATES = mask_of(INTERVAL, SELECTED, PROBABILITY)


class Template:
    """A record layout as steps of (column, length), with neighbouring unused fields joined."""

    __slots__ = ("columns", "is_options", "shortest", "steps")

    def __init__(self, fields: Sequence[tuple[int, int]], is_options: bool = False) -> None:
        """`fields` holds (number, length); an enterprise's number goes in the bits above the 16th."""
        self.is_options = is_options
        self.shortest = sum(1 if length == VARIABLE else length for _, length in fields)
        if not self.shortest:
            raise MalformedError
        chosen = _choose_columns(fields)
        self.columns = mask_of(*chosen.values(), *_kinds(fields, chosen))
        steps: list[tuple[int, int]] = []
        for place, (_, length) in enumerate(fields):
            column = chosen.get(place, _UNUSED)
            if column in (SRC6, DST6):
                steps += [(column, 8), (column + 1, 8)]
            elif column == _UNUSED and steps and steps[-1][0] == _UNUSED and steps[-1][1] + length < VARIABLE:
                steps[-1] = (_UNUSED, steps[-1][1] + length)
            elif length:
                steps.append((column, length))
        self.steps = np.array(steps, np.int32)


def _kinds(fields: Sequence[tuple[int, int]], chosen: dict[int, int]) -> Iterator[int]:
    counters = {fields[place][0] for place, column in chosen.items() if column in (PACKETS, BYTES)}
    if counters & {ie.PACKET_TOTAL_COUNT, ie.OCTET_TOTAL_COUNT}:
        yield RUNNING_TOTALS
    if counters and counters <= {ie.INITIATOR_PACKETS, ie.INITIATOR_OCTETS}:
        yield CONNECTION_COUNTERS
    if any(number in _EXPORTER_SCOPES for number, _ in fields):
        yield WHOLE_EXPORTER


def _choose_columns(fields: Sequence[tuple[int, int]]) -> dict[int, int]:
    """Map the position of each field that is used to the column that it fills."""
    places = {number: place for place, (number, _) in reversed(list(enumerate(fields)))}
    chosen = {}
    for column, numbers in _FIELDS.items():
        usable = [places[n] for n in numbers if n in places and fields[places[n]][1] in _LENGTHS[column]]
        if usable:
            chosen[usable[0]] = column
    return chosen


# data[start:end] holds records laid out as steps[first_step:last_step]; unless `kept`, they are only counted.
RUN = np.dtype([(name, "i8") for name in ("start", "end", "first_step", "last_step", "shortest", "kept")])


@kernel
def _read_runs(data: Array, runs: Array, steps: Array, table: Array, counts: Array, overran: Array) -> int:
    filled = 0
    for number in range(len(runs)):
        run = runs[number]
        at = run.start
        while at + run.shortest <= run.end:  # less than a record is padding
            for step in range(run.first_step, run.last_step):
                column, length = steps[step, 0], steps[step, 1]
                if length == VARIABLE:
                    length = u8(data, at) if at < run.end else 0
                    at += 1
                    if length == 255:
                        length = be16(data, at) if at + 2 <= run.end else 0
                        at += 2
                if column == SECTION and run.kept:
                    table[SECTION, filled], table[SECTION + 1, filled] = at, at + length
                elif column != _UNUSED and run.kept and at + length <= run.end:
                    value = 0
                    for place in range(at, at + length):
                        value = value << 8 | u8(data, place)
                    table[column, filled] = value
                at += length
            if at > run.end:
                overran[number] = True
                for column in range(COLUMNS):
                    table[column, filled] = 0
            else:
                counts[number] += 1
                filled += run.kept
    return filled


def read_records(
    data: Array, spans: Sequence[tuple[Template, int, int]], wanted: int
) -> tuple[Array, Array, Array]:
    """Read each (template, start, end). Only templates with a column in the mask `wanted` give rows.

    Return the table (by column, then row), each span's number of records, and which spans end mid-record.
    """
    layouts: dict[Template, tuple[int, ...]] = {}
    steps, step_count = [np.empty((0, 2), np.int32)], 0
    for template in dict.fromkeys(span[0] for span in spans):
        first, step_count = step_count, step_count + len(template.steps)
        layouts[template] = (first, step_count, template.shortest, template.columns & wanted != 0)
        steps.append(template.steps)
    runs = np.array([(start, end, *layouts[template]) for template, start, end in spans], RUN)
    most = ((runs["end"] - runs["start"]) // runs["shortest"] * runs["kept"]).sum()
    table = np.zeros((COLUMNS, most + 1), np.int64)
    counts, overran = np.zeros(len(runs), np.int64), np.zeros(len(runs), bool)
    filled = _read_runs(data, runs, np.concatenate(steps), table, counts, overran) if spans else 0
    return table[:, :filled], counts, overran
