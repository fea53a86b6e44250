"""From a packet to its key, its segments and its bytes on the wire. This runs in the kernel."""

from typing import NamedTuple

from sketchcs.adapters.capture import links
from sketchcs.base.jit import helper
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
    unverified,
)
from sketchcs.live.bpf.selection import DESTINATION, SOURCE, Selection

KEPT, FILTERED_OUT, NO_PORT, NO_PROTOCOL = 0, -17, -18, -19
REASONS = links.REASONS | {
    headers.TOO_DEEP: f"more than {headers.MOST_LAYERS} link layers",
    FILTERED_OUT: "filtered out",
    NO_PORT: "no port",
    NO_PROTOCOL: "no protocol",
}
_VLAN_TAG_BYTES = 4

Key = tuple[int, int, int, int, int]  # packed; a narrower key is the first words
Address = tuple[int, int]


class Event(NamedTuple):
    fate: int  # KEPT, or one of REASONS
    packets: int
    bytes: int
    key: Key


@helper
def read_event(packet: Packet, wanted: Selection) -> Event:
    length, gso = field(packet, LENGTH), (field(packet, GSO_SEGMENTS), field(packet, GSO_SIZE))
    version, at = headers.find_ip_header(packet, wanted.has_ethernet, length)
    if version < 0:
        return Event(version, max(gso[0], 1), 0, (0, 0, 0, 0, 0))

    is_offloaded = gso[1] != 0
    needs_ports = wanted.source_port | wanted.destination_port | wanted.port_tests
    protocol, ports, flags, packets, size = ABSENT, (ABSENT, ABSENT), ABSENT, 1, length
    if is_offloaded or needs_ports or wanted.protocol or wanted.protocol_tests or wanted.flag_tests:
        protocol, payload, end = headers.find_transport(packet, version, unverified(at), unverified(length))
        protocol, payload, end = unverified(protocol), unverified(payload), unverified(end)
        if needs_ports:
            ports = headers.read_ports(packet, protocol, payload, end)
        if wanted.flag_tests:
            flags = headers.read_flags(packet, protocol, payload, end)
        if is_offloaded:
            packets, repeated = segments_of(packet, gso, protocol, payload, unverified(length))
            size += (packets - 1) * repeated - packets * jumbo_option_bytes(packet, version, at)
    size += packets * _VLAN_TAG_BYTES * field(packet, VLAN_PRESENT)  # a tag held apart from the frame

    source = destination = (0, 0)
    if wanted.source_ipv4 or wanted.network_tests:
        source = headers.read_address(packet, version, at, SOURCE)
    if wanted.destination_ipv4 or wanted.network_tests:
        destination = headers.read_address(packet, version, at, DESTINATION)
    fate = KEPT
    if not (_passes(wanted, source, destination, ports, protocol) and _has_flags(wanted, flags)):
        fate = FILTERED_OUT
    elif wanted.source_port | wanted.destination_port and not wanted.is_flow and ports[0] == ABSENT:
        fate = NO_PORT
    elif wanted.protocol and protocol == ABSENT:
        fate = NO_PROTOCOL
    return Event(fate, packets, size, _key(wanted, source, destination, ports, protocol))


@helper
def _key(wanted: Selection, source: Address, destination: Address, ports: Address, protocol: int) -> Key:
    source = _masked(source, wanted.source_ipv4, wanted.source_high, wanted.source_low)
    destination = _masked(
        destination, wanted.destination_ipv4, wanted.destination_high, wanted.destination_low
    )
    source_port, port = max(ports[0], 0) & wanted.source_port, max(ports[1], 0) & wanted.destination_port
    protocol &= wanted.protocol
    if wanted.key_words == 1:
        return protocol | source_port | port, 0, 0, 0, 0
    if wanted.key_words == 2:
        return source[0] | destination[0], source[1] | destination[1], 0, 0, 0
    return source[0], source[1], destination[0], destination[1], protocol << 32 | source_port << 16 | port


@helper
def _is_ipv4(address: Address) -> bool:
    return address[0] | (address[1] ^ IPV4_MAPPED) >> 32 == 0


@helper
def _masked(address: Address, ipv4: int, high: int, low: int) -> Address:
    return address[0] & high, address[1] & (ipv4 if _is_ipv4(address) else low)


@helper
def _passes(wanted: Selection, source: Address, destination: Address, ports: Address, protocol: int) -> bool:
    """Every filter must pass."""
    first_protocol = wanted.network_tests + wanted.port_tests
    return (
        _in_a_range(
            wanted.tests, first_protocol, wanted.protocol_tests, (protocol, protocol), wanted.other_protocols
        )
        and _in_a_range(wanted.tests, wanted.network_tests, wanted.port_tests, ports, wanted.other_ports)
        and _in_a_network(wanted.tests, wanted.network_tests, source, destination, wanted.other_networks)
    )


@helper
def _in_a_range(tests: int, first: int, count: int, values: tuple[int, int], otherwise: int) -> bool:
    index = 0
    while below(index, count):
        test = element(tests, first + index)
        if exists(test):
            value = values[SOURCE] if test[selection.SIDE] == SOURCE else values[DESTINATION]
            if (value - test[selection.FIRST]) | (test[selection.LAST] - value) >= 0:
                return test[selection.EXCLUDES] == 0
        index += 1
    return otherwise != 0


@helper
def _in_a_network(tests: int, count: int, source: Address, destination: Address, otherwise: int) -> bool:
    index = 0
    while below(index, count):
        test = element(tests, index)
        if exists(test):
            address = source if test[selection.SIDE] == SOURCE else destination
            high = address[0] & test[selection.HIGH_MASK] ^ test[selection.HIGH]
            low = address[1] & test[selection.LOW_MASK] ^ test[selection.LOW]
            if high | low == 0 and _is_ipv4(address) == test[selection.IS_IPV4]:
                return test[selection.EXCLUDES] == 0
        index += 1
    return otherwise != 0


@helper
def _has_flags(wanted: Selection, flags: int) -> bool:
    index = 0
    while below(index, wanted.flag_tests):
        test = element(wanted.tests, wanted.network_tests + wanted.port_tests + wanted.protocol_tests + index)
        if exists(test) and flags >= 0 and flags & test[selection.MASK] == test[selection.PRESENT]:
            return True
        index += 1
    return wanted.flag_tests == 0
