"""A packet's headers, read in the kernel by the capture reader's rules. The verifier needs loops bounded."""

from sketchcs.adapters.capture.formats import IPV6_EXTENSIONS, IPV6_FRAGMENT, PLAIN_IPV4
from sketchcs.adapters.capture.ip_fields import fragment_of
from sketchcs.adapters.capture.links import BAD_IP, CUT_SHORT, IPV4, IPV6, after_layer
from sketchcs.base.jit import helper
from sketchcs.keys.fields import LATER_FRAGMENT
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.keys.protocols import PROTOCOLS_WITH_PORTS, TCP
from sketchcs.keys.tcp_flags import TCP_FLAGS_AT
from sketchcs.live.bpf.primitives import PROTOCOL, Packet, below, field, load8, load16, load32, unverified

MOST_LAYERS = 16  # VLAN tags, MPLS labels and the like
MOST_EXTENSIONS = 192  # more IPv6 extension headers than fit in 1,500 bytes
TOO_DEEP = -16  # beside the reasons of `links`
ABSENT = -1

ETHERNET_BYTES, IPV4_BYTES, IPV6_BYTES = 14, 20, 40


@helper
def is_plain_ipv4(packet: Packet, end: int) -> bool:
    """On Ethernet. Each read is a call, so this takes one."""
    return end >= ETHERNET_BYTES + IPV4_BYTES and load32(packet, ETHERNET_BYTES - 2) >> 8 == PLAIN_IPV4


@helper
def find_ip_header(packet: Packet, has_ethernet: int, end: int) -> tuple[int, int]:
    """The IP version and where its header starts, or else a negative reason."""
    if has_ethernet:
        if end < ETHERNET_BYTES:
            return CUT_SHORT, 0
        layer, at = load16(packet, ETHERNET_BYTES - 2), ETHERNET_BYTES
    else:  # a GRE tunnel may carry MPLS and more, and the kernel holds the EtherType in network byte order
        ethertype = field(packet, PROTOCOL)
        layer, at = ethertype >> 8 & 0xFF | ethertype << 8 & 0xFF00, 0
    depth = 0
    while below(depth, MOST_LAYERS + 1):
        if layer in (IPV4, IPV6):
            return _version(packet, at, end), at
        if layer < 0:
            return layer, 0
        if at + 4 > end:
            return CUT_SHORT, 0
        layer, at = after_layer(packet, layer, at, unverified(end))
        layer, at = unverified(layer), unverified(at)
        depth += 1
    return TOO_DEEP, 0


@helper
def _version(packet: Packet, at: int, end: int) -> int:
    if at + IPV4_BYTES > end:
        return CUT_SHORT
    first = load8(packet, at)
    if first >> 4 == 6:
        return CUT_SHORT if at + IPV6_BYTES > end else 6
    return 4 if 0x45 <= first <= 0x4F else BAD_IP


@helper
def read_address(packet: Packet, version: int, at: int, side: int) -> tuple[int, int]:
    """The two words of the source (side 0) or the destination (side 1)."""
    if version == 4:
        return 0, IPV4_MAPPED | load32(packet, at + 12 + 4 * side)
    at += 8 + 16 * side
    return _load64(packet, at), _load64(packet, at + 8)


@helper
def _load64(packet: Packet, at: int) -> int:
    return load32(packet, at) << 32 | load32(packet, at + 4)


@helper
def find_transport(packet: Packet, version: int, at: int, end: int) -> tuple[int, int, int, int]:
    """The protocol, where its header starts, where its data ends, and the packet's place among fragments.

    A later fragment has no such header.
    """
    if version == 4:
        first = load32(packet, at)
        if first & 0xFFFF:  # the length, which may be 0 under segmentation offload
            end = min(end, at + (first & 0xFFFF))
        rest = load32(packet, at + 6)  # the fragment's flags and offset, the time to live and the protocol
        offset, payload = rest >> 16 & 0x1FFF, at + (first >> 24 & 15) * 4
        return rest & 0xFF, end if offset else payload, end, fragment_of(offset, rest >> 29 & 1)
    first = load32(packet, at + 4)
    protocol, at = first >> 8 & 0xFF, at + IPV6_BYTES
    if first >> 16:
        end = min(end, at + (first >> 16))
    passed = more_follow = 0
    while below(passed, MOST_EXTENSIONS + 1):
        if protocol not in IPV6_EXTENSIONS:
            return protocol, at, end, fragment_of(0, more_follow)
        if at + 4 > end:
            break
        extension = load32(packet, at)
        if protocol == IPV6_FRAGMENT and extension & 0xFFF8:
            return extension >> 24, end, end, LATER_FRAGMENT
        more_follow |= extension & ((protocol ^ IPV6_FRAGMENT) - 1) >> 63 & 1  # without a branch to verify
        at += 8 if protocol == IPV6_FRAGMENT else 8 + (extension >> 16 & 0xFF) * 8
        protocol, at = unverified(extension >> 24), unverified(at)
        passed += 1
    return ABSENT, end, end, ABSENT


@helper
def read_ports(packet: Packet, protocol: int, at: int, end: int) -> tuple[int, int]:
    if protocol in PROTOCOLS_WITH_PORTS and at + 4 <= end:
        ports = load32(packet, at)
        return ports >> 16, ports & 0xFFFF
    return ABSENT, ABSENT


@helper
def read_flags(packet: Packet, protocol: int, at: int, end: int) -> int:
    return load8(packet, at + TCP_FLAGS_AT) if protocol == TCP and at + TCP_FLAGS_AT < end else ABSENT
