"""What a packet is on the wire. With GSO or GRO it is many segments, and each repeats the headers."""

from sketchcs.adapters.capture.formats import BRIDGED_ETHERNET, GRE, HOP_BY_HOP, IP_IN_IP, IPV6_IN_IP
from sketchcs.adapters.capture.links import IPV4, IPV6
from sketchcs.base.jit import helper
from sketchcs.keys.protocols import SCTP, TCP, UDP
from sketchcs.live.bpf.headers import ETHERNET_BYTES, IPV4_BYTES, IPV6_BYTES
from sketchcs.live.bpf.primitives import Packet, load8, load16, load32

_UDP_BYTES, _SCTP_BYTES, _TCP_BYTES, _TUNNEL_BYTES, _JUMBO_OPTION_BYTES = 8, 12, 20, 8, 8
_NO_TUNNEL = 0


@helper
def segments_of(packet: Packet, gso: tuple[int, int], protocol: int, at: int, end: int) -> tuple[int, int]:
    """How many segments an offloaded packet has, and the bytes of headers in each.

    `gso` is the kernel's number of segments and their payload's size. `protocol` follows the outermost IP
    headers, at `at`.
    """
    inner = _tunnel_payload(packet, protocol, at, end)
    if inner != _NO_TUNNEL and inner + IPV6_BYTES <= end:
        # The kernel does not say whether it cuts the outer payload or an inner one. It is the inner one
        # if a single IP packet fills the tunnel.
        first = load32(packet, inner)
        if first >> 28 == 4 and inner + (first & 0xFFFF) == end:
            protocol, at = load8(packet, inner + 9), inner + max((first >> 24 & 15) * 4, IPV4_BYTES)
        elif first >> 28 == 6 and inner + IPV6_BYTES + load16(packet, inner + 4) == end:
            protocol, at = load8(packet, inner + 6), inner + IPV6_BYTES
    if protocol == TCP and at + _TCP_BYTES <= end:
        at += (load8(packet, at + 12) >> 4) * 4
    elif protocol == UDP:
        at += _UDP_BYTES
    elif protocol == SCTP:
        at += _SCTP_BYTES
    headers, (segments, size) = min(at, end), gso
    if segments == 0:  # a virtual machine's packets come with a size alone
        segments = max(((end - headers + size - 1) & 0xFFFFFFFF) // size, 1)
    return segments, headers


@helper
def jumbo_option_bytes(packet: Packet, version: int, at: int) -> int:
    """BIG TCP gives an IPv6 packet of over 64 KiB a hop-by-hop header, which its segments do not have."""
    return _JUMBO_OPTION_BYTES if version == 6 and load32(packet, at + 4) >> 8 == HOP_BY_HOP else 0


@helper
def _tunnel_payload(packet: Packet, protocol: int, at: int, end: int) -> int:
    """Where the inner IP header is, if this is IP in IP, GRE, Geneve or VXLAN."""
    if protocol in (IP_IN_IP, IPV6_IN_IP):
        return at
    if protocol not in (GRE, UDP) or at + _UDP_BYTES + _TUNNEL_BYTES > end:
        return _NO_TUNNEL
    if protocol == GRE:
        first = load32(packet, at)
        at += 4 + 4 * ((first >> 31) + (first >> 29 & 1) + (first >> 28 & 1))  # checksum, key, sequence
        if first & 0xFFFF != BRIDGED_ETHERNET:
            return at
    else:
        first = load32(packet, at + _UDP_BYTES)
        at += _UDP_BYTES + _TUNNEL_BYTES
        if first & 0xFFFF == BRIDGED_ETHERNET:  # Geneve, which has options
            at += (first >> 24 & 0x3F) * 4
    at += ETHERNET_BYTES
    return at if at <= end and load16(packet, at - 2) in (IPV4, IPV6) else _NO_TUNNEL
