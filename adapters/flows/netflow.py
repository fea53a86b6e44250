"""The framing of NetFlow v1, v5 and v7, NetFlow v9 (RFC 3954) and IPFIX (RFC 7011) messages."""

from collections.abc import Iterator
from operator import length_hint
from struct import Struct

from sketchcs.adapters.capture.hints import OLD_NETFLOW_BYTES
from sketchcs.adapters.flows import elements as ie
from sketchcs.adapters.flows.health import MalformedError
from sketchcs.adapters.flows.templates import Template

V1, V5, V7, V9, IPFIX = 1, 5, 7, 9, 10
FIRST_DATA_SET = 256
MAX_FIELDS = 512

_COMMON_FIELDS = [
    (ie.SOURCE_IPV4_ADDRESS, 4),
    (ie.DESTINATION_IPV4_ADDRESS, 4),
    (ie.RESERVED, 4),
    (ie.INGRESS_INTERFACE, 2),
    (ie.EGRESS_INTERFACE, 2),
    (ie.PACKET_DELTA_COUNT, 4),
    (ie.OCTET_DELTA_COUNT, 4),
    (ie.RESERVED, 8),
    (ie.SOURCE_TRANSPORT_PORT, 2),
    (ie.DESTINATION_TRANSPORT_PORT, 2),
]
_V1_FIELDS = [(ie.RESERVED, 2), (ie.PROTOCOL_IDENTIFIER, 1), (ie.RESERVED, 1), (ie.TCP_CONTROL_BITS, 1)]
_V5_FIELDS = [
    (ie.RESERVED, 1),
    (ie.TCP_CONTROL_BITS, 1),
    (ie.PROTOCOL_IDENTIFIER, 1),
    (ie.RESERVED, 1),
    (ie.BGP_SOURCE_AS_NUMBER, 2),
    (ie.BGP_DESTINATION_AS_NUMBER, 2),
]
FIXED_RECORDS = {
    V1: Template([*_COMMON_FIELDS, *_V1_FIELDS, (ie.RESERVED, 7)]),
    V5: Template([*_COMMON_FIELDS, *_V5_FIELDS, (ie.RESERVED, 4)]),
    V7: Template([*_COMMON_FIELDS, *_V5_FIELDS, (ie.RESERVED, 8)]),
}

_V5_HEADER = Struct(">2xH12xIHH")  # count, sequence, engine, sampling
_V9_HEADER = Struct(">12xII")  # sequence, source ID
_IPFIX_HEADER = Struct(">2xH4xII")  # length, sequence, domain
_PAIR = Struct(">HH")
_TEMPLATE_SETS = {(V9, 0): False, (V9, 1): True, (IPFIX, 2): False, (IPFIX, 3): True}  # is it for options?
# NetFlow v9 has separate numbers for scopes. This maps them to IPFIX fields; scope 1 is the whole system.
_V9_SCOPES = {1: ie.EXPORTING_PROCESS_ID, 2: ie.INGRESS_INTERFACE, 5: ie.TEMPLATE_ID}
_V5_INTERVAL_BITS = 0x3FFF  # the two above them give the sampling mode
_ENTERPRISE_BIT = 0x8000


def read_v5(data: memoryview, start: int, end: int) -> tuple[int, int, int, int, int]:
    """The engine, sequence number, sampling rate, first record's offset and number of records."""
    first = start + _V5_HEADER.size
    if first > end:
        raise MalformedError
    count, sequence, engine, sampling = _V5_HEADER.unpack_from(data, start)
    if count != (end - first) // FIXED_RECORDS[V5].shortest:
        raise MalformedError
    return engine, sequence, sampling & _V5_INTERVAL_BITS, first, count


def read_old(data: memoryview, start: int, end: int, version: int) -> tuple[int, int, int] | None:
    """The sequence number, first record's offset and number of records of v1 or v7. None if it is neither."""
    header, record = OLD_NETFLOW_BYTES[version]
    count = int.from_bytes(data[start + 2 : start + 4])
    if not count or start + header + count * record != end:
        return None
    return int.from_bytes(data[start + 16 : start + 20]), start + header, count


def read_sets(
    data: memoryview, start: int, end: int, version: int
) -> tuple[int, int, list[tuple[int, int, int]]]:
    """The domain, the sequence number, and each set's (ID, start of body, end)."""
    at = start + (_V9_HEADER.size if version == V9 else _IPFIX_HEADER.size)
    if at > end:
        raise MalformedError
    if version == V9:
        sequence, domain = _V9_HEADER.unpack_from(data, start)
    else:
        length, sequence, domain = _IPFIX_HEADER.unpack_from(data, start)
        if not at <= start + length <= end or any(data[start + length : end]):
            raise MalformedError
        end = start + length
    sets = []
    while at + _PAIR.size <= end:
        number, length = _PAIR.unpack_from(data, at)
        if length < _PAIR.size or at + length > end:
            break
        sets.append((number, at + _PAIR.size, at + length))
        at += length
    if end - at >= _PAIR.size and any(data[at:end]):  # padding is zeros, or too short for a set
        raise MalformedError
    return domain, sequence, sets


def read_templates(body: memoryview, version: int, set_number: int) -> Iterator[tuple[int, Template | None]]:
    """Yield the ID and template of each entry in a set. A faulty one gives None, and ends the set."""
    is_options = _TEMPLATE_SETS.get((version, set_number))
    if is_options is None:  # a reserved kind of set
        return
    words = iter(Struct(f">{len(body) // 2}H").unpack_from(body))
    while length_hint(words) >= 4 + is_options:  # less than a template of one field is padding, zero or not
        number = next(words)
        count = next(words, 0)
        if number < FIRST_DATA_SET or (count == 0 and not (is_options and version == V9)):
            continue  # padding, or a withdrawal, which RFC 7011 says to ignore over UDP
        try:
            yield number, Template(_read_fields(words, count, version, is_options), is_options)
        except (StopIteration, MalformedError):
            yield number, None
            return


def _read_fields(words: Iterator[int], count: int, version: int, is_options: bool) -> list[tuple[int, int]]:
    v9_scopes = 0
    if is_options and version == V9:  # both parts are measured in bytes
        v9_scopes, count = count // 4, (count + next(words)) // 4
    elif is_options:
        next(words)  # IPFIX scopes are ordinary fields
    if count > MAX_FIELDS:
        raise MalformedError
    fields = []
    for place in range(count):
        number, length = next(words), next(words)
        if place < v9_scopes:
            number = _V9_SCOPES.get(number, ie.RESERVED)
        elif version == IPFIX and number & _ENTERPRISE_BIT:
            number = next(words) << 32 | next(words) << 16 | number - _ENTERPRISE_BIT
        fields.append((number, length))
    return fields
