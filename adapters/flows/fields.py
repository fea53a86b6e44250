"""Which of a template's fields fill which columns. What a vendor does differently is an entry here."""

from collections.abc import Container, Iterator, Sequence

from sketchcs.adapters.flows import elements as ie
from sketchcs.adapters.flows import table as field

VARIABLE = 65535  # in place of a field's length


_PACKET_TOTALS = (ie.PACKET_TOTAL_COUNT, ie.POST_PACKET_TOTAL_COUNT)
_OCTET_TOTALS = (
    ie.OCTET_TOTAL_COUNT,
    ie.POST_OCTET_TOTAL_COUNT,
    ie.LAYER2_OCTET_TOTAL_COUNT,
    ie.POST_LAYER2_OCTET_TOTAL_COUNT,
)
_POST_PACKETS = (ie.POST_PACKET_DELTA_COUNT, ie.TRANSPORT_PACKET_DELTA_COUNT)
_POST_OCTETS = (
    ie.POST_OCTET_DELTA_COUNT,
    ie.LAYER2_OCTET_DELTA_COUNT,
    ie.POST_LAYER2_OCTET_DELTA_COUNT,
    ie.TRANSPORT_OCTET_DELTA_COUNT,
)


def _reverse(*numbers: int) -> tuple[int, ...]:
    return tuple(ie.REVERSE | number for number in numbers)


# The fields that can fill each column, best first.
_FIELDS = {
    field.SRC4: (ie.SOURCE_IPV4_ADDRESS, *ie.CLIENT_IPV4_ADDRESS),
    field.DST4: (ie.DESTINATION_IPV4_ADDRESS, *ie.SERVER_IPV4_ADDRESS),
    field.SRC6: (ie.SOURCE_IPV6_ADDRESS, *ie.CLIENT_IPV6_ADDRESS),
    field.DST6: (ie.DESTINATION_IPV6_ADDRESS, *ie.SERVER_IPV6_ADDRESS),
    field.SPORT: (ie.SOURCE_TRANSPORT_PORT, ie.TCP_SOURCE_PORT, ie.UDP_SOURCE_PORT, *ie.CLIENT_PORT),
    field.DPORT: (
        ie.DESTINATION_TRANSPORT_PORT,
        ie.TCP_DESTINATION_PORT,
        ie.UDP_DESTINATION_PORT,
        *ie.SERVER_PORT,
    ),
    field.PROTO: (ie.PROTOCOL_IDENTIFIER,),
    field.PACKETS: (ie.PACKET_DELTA_COUNT, *_PACKET_TOTALS),
    field.BYTES: (ie.OCTET_DELTA_COUNT, *_OCTET_TOTALS),
    field.POST_PACKETS: _POST_PACKETS,
    field.POST_BYTES: _POST_OCTETS,
    field.REVERSE_PACKETS: _reverse(ie.PACKET_DELTA_COUNT, *_POST_PACKETS, *_PACKET_TOTALS),
    field.REVERSE_BYTES: _reverse(ie.OCTET_DELTA_COUNT, *_POST_OCTETS, *_OCTET_TOTALS),
    field.INITIATOR_PACKETS: (ie.INITIATOR_PACKETS,),
    field.INITIATOR_BYTES: (*ie.CLIENT_OCTETS, ie.INITIATOR_OCTETS),
    field.RESPONDER_PACKETS: (ie.RESPONDER_PACKETS,),
    field.RESPONDER_BYTES: (*ie.SERVER_OCTETS, ie.RESPONDER_OCTETS),
    field.BIFLOW_DIRECTION: (ie.BIFLOW_DIRECTION,),
    field.SOURCE_AS: (ie.BGP_SOURCE_AS_NUMBER,),
    field.DESTINATION_AS: (ie.BGP_DESTINATION_AS_NUMBER,),
    field.FLAGS: (ie.TCP_CONTROL_BITS,),
    field.REVERSE_FLAGS: _reverse(ie.TCP_CONTROL_BITS),
    field.SAMPLER: (ie.SAMPLER_ID, ie.SELECTOR_ID),
    field.INTERFACE: (ie.INGRESS_INTERFACE,),
    field.EGRESS_INTERFACE: (ie.EGRESS_INTERFACE,),
    field.PHYSICAL_INTERFACE: (ie.INGRESS_PHYSICAL_INTERFACE,),
    field.PHYSICAL_EGRESS_INTERFACE: (ie.EGRESS_PHYSICAL_INTERFACE,),
    field.TEMPLATE: (ie.TEMPLATE_ID,),
    field.INTERVAL: (ie.SAMPLER_RANDOM_INTERVAL, ie.SAMPLING_INTERVAL),
    field.SELECTED: (
        ie.SAMPLING_PACKET_INTERVAL,
        ie.SAMPLING_TIME_INTERVAL,
        ie.SAMPLING_SIZE,
        ie.SAMPLING_FLOW_INTERVAL,
    ),
    field.PASSED_OVER: (ie.SAMPLING_PACKET_SPACE, ie.SAMPLING_TIME_SPACE, ie.SAMPLING_FLOW_SPACING),
    field.POPULATION: (ie.SAMPLING_POPULATION,),
    field.PROBABILITY: (ie.SAMPLING_PROBABILITY,),
    field.DOMAIN: (ie.OBSERVATION_DOMAIN_ID,),
    field.DIRECTION: (ie.FLOW_DIRECTION,),
    field.END_REASON: (ie.FLOW_END_REASON,),
    field.EVENT: (ie.FIREWALL_EVENT, ie.ASA_FIREWALL_EVENT),
    field.FLOW_ID: (ie.FLOW_ID,),
    field.FRAME_SIZE: (ie.DATA_LINK_FRAME_SIZE,),
    field.SECTION: (ie.DATA_LINK_FRAME_SECTION, ie.LAYER2_PACKET_SECTION_DATA, ie.IP_HEADER_PACKET_SECTION),
    field.SECTION_LENGTH: (ie.SECTION_EXPORTED_OCTETS,),
}
# These are never counted, but a record in which one exceeds what was counted gets a warning.
_OTHER_PACKETS = (ie.POST_MCAST_PACKET_DELTA_COUNT, ie.DROPPED_PACKET_DELTA_COUNT, *_POST_PACKETS)
_OTHER_OCTETS = (
    ie.POST_MCAST_OCTET_DELTA_COUNT,
    ie.DROPPED_OCTET_DELTA_COUNT,
    ie.POST_MCAST_LAYER2_OCTET_DELTA_COUNT,
    ie.DROPPED_LAYER2_OCTET_DELTA_COUNT,
    *_POST_OCTETS,
)
_OTHER_COUNTERS = {
    **dict.fromkeys(_OTHER_PACKETS + _reverse(*_OTHER_PACKETS), field.UNUSED_PACKETS),
    **dict.fromkeys(_OTHER_OCTETS + _reverse(*_OTHER_OCTETS), field.UNUSED_BYTES),
}
_CLIENT_ADDRESSES = {*ie.CLIENT_IPV4_ADDRESS, *ie.CLIENT_IPV6_ADDRESS}
_SERVER_ADDRESSES = {*ie.SERVER_IPV4_ADDRESS, *ie.SERVER_IPV6_ADDRESS}
# The first fields of each pair are not used in a template that has one of the second.
_OVERRULED = (
    (
        {*_CLIENT_ADDRESSES, *_SERVER_ADDRESSES, *ie.CLIENT_PORT, *ie.SERVER_PORT},
        {_FIELDS[column][0] for column in (field.SRC4, field.DST4, field.SRC6, field.DST6)},
    ),
    (set(_PACKET_TOTALS), {ie.INITIATOR_PACKETS}),
    (set(_OCTET_TOTALS), set(_FIELDS[field.INITIATOR_BYTES])),
    (set(_PACKET_TOTALS[1:]), set(_POST_PACKETS)),
    (set(_OCTET_TOTALS[1:]), set(_POST_OCTETS)),
)
# A template is of a kind if it uses one of these fields.
_KINDS = {
    field.RUNNING_TOTALS: {*_PACKET_TOTALS, *_OCTET_TOTALS, *_reverse(*_PACKET_TOTALS, *_OCTET_TOTALS)},
    field.CLIENT_FIRST: _CLIENT_ADDRESSES | _SERVER_ADDRESSES,
    field.OUT_COUNTERS: {ie.POST_PACKET_DELTA_COUNT, ie.POST_OCTET_DELTA_COUNT},
    field.IP_SECTION: {ie.IP_HEADER_PACKET_SECTION},
}
_EXPORTER_SCOPES = {ie.EXPORTING_PROCESS_ID, ie.EXPORTER_IPV4_ADDRESS, ie.EXPORTER_IPV6_ADDRESS}
_REPLIES_IN_OUT_COUNTERS = (*ie.NPROBE,)  # the fields by which such exporters are known
_NUMBER_LENGTHS = range(1, 9)
_LENGTHS: dict[int, Container[int]] = {
    **dict.fromkeys(_FIELDS, _NUMBER_LENGTHS),
    **dict.fromkeys((field.SRC4, field.DST4), (4,)),
    **dict.fromkeys((field.SRC6, field.DST6), (16,)),
    field.PROBABILITY: (4, 8),
    field.SECTION: range(1, VARIABLE + 1),
}
# To pass over a field of one of these columns can change the answer.
_VITAL = (
    *range(field.SRC4, field.REVERSE_BYTES + 1),
    *(field.POST_PACKETS, field.POST_BYTES, field.SECTION),
    *(field.INTERVAL, field.SELECTED, field.PROBABILITY),
    *range(field.INITIATOR_PACKETS, field.RESPONDER_BYTES + 1),
)
_VITAL_FIELDS = {number: column for column in _VITAL for number in _FIELDS.get(column, ())}


def kinds_of(fields: Sequence[tuple[int, int]], chosen: dict[int, int]) -> Iterator[int]:
    """The further bits of a template's mask."""
    used = {fields[place][0] for place, column in chosen.items() if column not in _OTHER_COUNTERS.values()}
    yield from (kind for kind, numbers in _KINDS.items() if used & numbers)
    columns = set(chosen.values())
    if columns & {field.INITIATOR_PACKETS, field.INITIATOR_BYTES} and not columns & {
        field.PACKETS,
        field.BYTES,
    }:
        yield field.CONNECTION_COUNTERS
    if any(column == field.SECTION and fields[place][1] != VARIABLE for place, column in chosen.items()):
        yield field.FIXED_SECTION
    for place, (number, length) in enumerate(fields):
        if number in _EXPORTER_SCOPES:
            yield field.WHOLE_EXPORTER
        elif number in _VITAL_FIELDS and length and place not in chosen:
            if number in used or length not in _LENGTHS[_VITAL_FIELDS[number]]:
                yield field.UNREAD_FIELD
        elif field.POST_BYTES in columns and any(number in own for own in _REPLIES_IN_OUT_COUNTERS):
            yield field.OUT_IS_REPLY


def choose_columns(fields: Sequence[tuple[int, int]]) -> dict[int, int]:
    """Map the position of each field that is used to the column that it fills."""
    places = {number: place for place, (number, _) in reversed(list(enumerate(fields)))}
    overruled = {number for some, others in _OVERRULED if others & places.keys() for number in some}
    chosen = {
        place: _OTHER_COUNTERS[number]
        for place, (number, length) in enumerate(fields)
        if number in _OTHER_COUNTERS and length in _NUMBER_LENGTHS
    }
    for column, numbers in _FIELDS.items():
        present = (places[number] for number in numbers if number in places and number not in overruled)
        if usable := [place for place in present if fields[place][1] in _LENGTHS[column]]:
            chosen[usable[0]] = column
    return chosen
