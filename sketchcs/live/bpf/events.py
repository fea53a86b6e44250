"""From a packet to its key, its segments and its bytes on the wire. This runs in the kernel."""

from typing import NamedTuple

from sketchcs.adapters.capture import links
from sketchcs.adapters.capture.ip_fields import ip_length
from sketchcs.adapters.records import FILTERED
from sketchcs.adapters.selector import lack_of
from sketchcs.base.jit import helper
from sketchcs.keys.fields import Bits
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.live.bpf import headers, selection
from sketchcs.live.bpf.headers import ABSENT
from sketchcs.live.bpf.offload import jumbo_option_bytes, segments_of
from sketchcs.live.bpf.primitives import (
    GSO_SEGMENTS,
    GSO_SIZE,
    LENGTH,
    VLAN_PRESENT,
    Packet,
    below,
    element,
    exists,
    field,
    opaque,
    unverified,
)
from sketchcs.live.bpf.selection import DESTINATION, SOURCE, Selection

KEPT, FILTERED_OUT, NO_PORT, NO_PROTOCOL, NO_FLAGS, NO_FRAGMENT = 0, -17, -18, -19, -20, -21
REASONS = links.REASONS | {
    headers.TOO_DEEP: f"more than {headers.MOST_LAYERS} link layers",
    FILTERED_OUT: FILTERED,
    NO_PORT: lack_of("dport"),
    NO_PROTOCOL: lack_of("proto"),
    NO_FLAGS: lack_of("flags"),
    NO_FRAGMENT: lack_of("fragment"),
}
_VLAN_TAG_BYTES = 4
_ONLY_IN_LAST_SEGMENT = 0x09  # FIN and PSH

Key = tuple[int, int, int, int, int, int]  # packed; a narrower key is the first words
Address = tuple[int, int]


class Event(NamedTuple):
    fate: int  # KEPT, or one of REASONS
    packets: int
    bytes: int
    key: Key


class Segments(NamedTuple):
    """Packets on the wire that have the same fields. A field that is not needed is not read."""

    fate: int
    packets: int
    bytes: int
    flow: tuple[Address, Address, tuple[int, int], int]  # both addresses, both ports and the protocol
    details: tuple[int, int, int]  # the TCP flags, the length and the place among fragments


@helper
def read_segments(packet: Packet, wanted: Selection) -> tuple[Segments, Segments]:
    """The last segment of an offloaded packet has its own length and flags, so it may be given apart."""
    # The commonest packets take a short way of their own, with few values to keep on the stack.
    size = field(packet, LENGTH)
    if wanted.has_ethernet and not field(packet, GSO_SIZE) and headers.is_plain_ipv4(packet, size):
        return _segments(packet, wanted, (size, 0, 0), 4, headers.ETHERNET_BYTES)
    version, at = headers.find_ip_header(packet, wanted.has_ethernet, field(packet, LENGTH))
    sizes = field(packet, LENGTH), field(packet, GSO_SEGMENTS), field(packet, GSO_SIZE)
    return _segments(packet, wanted, sizes, version, at)


@helper
def _segments(
    packet: Packet, wanted: Selection, sizes: tuple[int, int, int], version: int, at: int
) -> tuple[Segments, Segments]:
    size, gso = sizes[0], (sizes[1], sizes[2])
    source = destination = (0, 0)
    protocol, ports, flags, length, fragment = ABSENT, (ABSENT, ABSENT), ABSENT, ABSENT, ABSENT
    if version < 0:
        flow, details = (source, destination, ports, protocol), (flags, length, fragment)
        return Segments(version, max(gso[0], 1), 0, flow, details), Segments(version, 0, 0, flow, details)

    tag = _VLAN_TAG_BYTES * field(packet, VLAN_PRESENT)  # it is held apart from the frame
    packets, last_size = 1, 0
    if wanted.reads_details & _mask(selection.LENGTH):
        length = ip_length(packet, unverified(at), size - at)
    if gso[1] or wanted.reads_transport or wanted.reads_details:
        found = headers.find_transport(packet, version, unverified(at), unverified(size))
        protocol, payload, end, fragment = found
        protocol, payload, end = unverified(protocol), unverified(payload), unverified(end)
        fragment = unverified(fragment) if wanted.reads_details & _mask(selection.FRAGMENT) else ABSENT
        if wanted.reads_transport & ~_mask(selection.PROTOCOL):
            ports = headers.read_ports(packet, protocol, payload, end)
        if wanted.reads_details & _mask(selection.FLAGS):
            flags = headers.read_flags(packet, protocol, payload, end)
        if gso[1]:
            packets, repeated = segments_of(packet, gso, protocol, payload, unverified(size))
            option = jumbo_option_bytes(packet, version, at)
            size += (packets - 1) * repeated - packets * option
            if wanted.reads_details and packets > 1:
                length = repeated - option + gso[1] - at
                last_size = max(size - (packets - 1) * (length + at), at)
    if wanted.source_ipv4 or wanted.network_tests:
        source = headers.read_address(packet, version, at, SOURCE)
    if wanted.destination_ipv4 or wanted.network_tests:
        destination = headers.read_address(packet, version, at, DESTINATION)
    flow = source, destination, ports, protocol
    last = Segments(KEPT, min(last_size, 1), last_size + tag, flow, (flags, last_size - at, fragment))
    if last.packets:
        packets, size, flags = packets - 1, size - last_size, flags & ~_ONLY_IN_LAST_SEGMENT
    return Segments(KEPT, packets, size + packets * tag, flow, (flags, length, fragment)), last


@helper
def event_of(segments: Segments, wanted: Selection) -> Event:
    fate, packets, size, (source, destination, ports, protocol), (flags, length, fragment) = segments
    if fate != KEPT:
        return Event(fate, packets, size, (0, 0, 0, 0, 0, 0))
    transport = _coded(ports[0], selection.SOURCE_PORT) | _coded(ports[1], selection.DESTINATION_PORT)
    transport |= _coded(protocol, selection.PROTOCOL)
    details = _coded(flags, selection.FLAGS) | _coded(length, selection.LENGTH)
    details |= _coded(fragment, selection.FRAGMENT)
    lacks_transport, lacks_details = wanted.needs_transport & ~transport, wanted.needs_details & ~details
    if (
        _in_networks(wanted, source, destination) | _in_ranges(wanted, transport, details)
        != wanted.clause_bits
    ):
        fate = FILTERED_OUT
    elif lacks_transport:
        fate = NO_PORT if lacks_transport & ~_mask(selection.PROTOCOL) else NO_PROTOCOL
    elif lacks_details:
        fate = NO_FLAGS if lacks_details & _mask(selection.FLAGS) else NO_FRAGMENT
    return Event(fate, packets, size, _key(segments, wanted, details & wanted.details))


@helper
def _mask(bits: Bits) -> int:
    return (2 << bits.width) - 1 << bits.shift


@helper
def _coded(number: int, bits: Bits) -> int:
    """The number in its place, under the bit that says it is there; 0 if it is absent."""
    return (number | 1 << bits.width) << bits.shift & ~(number >> 63)


@helper
def _key(segments: Segments, wanted: Selection, details: int) -> Key:
    source, target, ports, protocol = segments.flow
    source = _masked(source, wanted.source_ipv4, wanted.source_high, wanted.source_low)
    target = _masked(target, wanted.destination_ipv4, wanted.destination_high, wanted.destination_low)
    source_port = max(ports[0], 0) & wanted.source_port
    port, protocol = max(ports[1], 0) & wanted.destination_port, protocol & wanted.protocol
    if wanted.key_words == 1:
        flags, length, fragment = segments.details
        detail = length if wanted.details & _mask(selection.LENGTH) else fragment
        detail = flags if wanted.details & _mask(selection.FLAGS) else detail
        return detail if wanted.details else protocol | source_port | port, 0, 0, 0, 0, 0
    if wanted.key_words == 2:
        return source[0] | target[0], source[1] | target[1], 0, 0, 0, 0
    return source[0], source[1], target[0], target[1], protocol << 32 | source_port << 16 | port, details


@helper
def _is_ipv4(address: Address) -> bool:
    return address[0] | (address[1] ^ IPV4_MAPPED) >> 32 == 0


@helper
def _masked(address: Address, ipv4: int, high: int, low: int) -> Address:
    return address[0] & high, address[1] & (ipv4 if _is_ipv4(address) else low)


@helper
def _in_networks(wanted: Selection, source: Address, destination: Address) -> int:
    """The clause bits of the tests that match. They are found by arithmetic, which is quick to verify."""
    index = matched = 0
    while below(index, wanted.network_tests):
        test = element(wanted.tests, index)
        if exists(test):
            is_destination = -test[selection.SUBJECT]
            high = source[0] ^ (source[0] ^ destination[0]) & is_destination
            low = source[1] ^ (source[1] ^ destination[1]) & is_destination
            misfit = (
                high & test[selection.HIGH_MASK] ^ test[selection.HIGH]
                | low & test[selection.LOW_MASK] ^ test[selection.LOW]
            )
            misfit |= _ones_unless_zero(high | (low ^ IPV4_MAPPED) >> 32) + 1 ^ test[selection.IS_IPV4]
            matched |= test[selection.CLAUSE_BIT] & ~_ones_unless_zero(misfit)
        index += 1
    return matched


@helper
def _in_ranges(wanted: Selection, transport: int, details: int) -> int:
    index = matched = 0
    while below(index, wanted.number_tests):
        test = element(wanted.tests, wanted.network_tests + index)
        if exists(test):
            value = (transport ^ (transport ^ details) & -test[selection.SUBJECT]) & test[selection.MASK]
            is_outside = opaque((value - test[selection.FIRST]) | (test[selection.LAST] - value)) >> 63
            matched |= test[selection.CLAUSE_BIT] & ~opaque(is_outside)
        index += 1
    return matched


@helper
def _ones_unless_zero(word: int) -> int:
    folded = opaque(word >> 32 & 0xFFFFFFFF | word & 0xFFFFFFFF)
    return opaque(opaque(-folded) >> 63)
