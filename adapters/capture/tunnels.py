"""Replace each frame by the packet that its tunnel or mirror feed carries.

GRE is RFC 2784 and 2890, VXLAN RFC 7348, and Geneve RFC 8926.
"""

import numpy as np

from sketchcs.adapters.capture import links
from sketchcs.adapters.capture.bytes import be16, be32, u8
from sketchcs.adapters.capture.formats import (
    BRIDGED_ETHERNET,
    ERSPAN_TYPES,
    GENEVE_PORT,
    GRE,
    IP_IN_IP,
    IPV6_FRAGMENT,
    IPV6_IN_IP,
    TZSP_PORT,
    VXLAN_PORTS,
)
from sketchcs.adapters.capture.links import IPV4, IPV6, LINK_ETHERNET, LINK_RAW, find_ip
from sketchcs.adapters.capture.packets import after_ip
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.protocols import UDP

_NO_TUNNEL = -2
_MOST_LEVELS = 8
_FRAGMENT_SLOTS = 4093
_MPLS = 0x8847
_TZSP_WIFI = (18, links.LINK_PRISM, 127)  # TZSP's numbers for 802.11, Prism and AVS
_TZSP_PADDING, _TZSP_END = 0, 1


class Tunnels:
    def __init__(self) -> None:
        # A later fragment has no UDP header, so the latest first fragments of tunnels are remembered.
        self._fragmented = np.full(_FRAGMENT_SLOTS, -1, np.int64)

    def unwrap(self, data: Array, frames: Array) -> None:
        """Point each frame at its innermost packet, in place. Packets in no tunnel stay as they are."""
        _unwrap(data, frames, self._fragmented)


@helper
def _link_of(ethertype: int) -> int:
    if ethertype in (IPV4, IPV6):
        return LINK_RAW
    if ethertype == BRIDGED_ETHERNET:
        return LINK_ETHERNET
    return links.LINK_MPLS if ethertype == _MPLS else _NO_TUNNEL


@helper
def _inside_gre(data: Array, at: int, end: int) -> tuple[int, int]:
    flags, kind = be16(data, at), be16(data, at + 2)
    if flags & 0x4007:  # source routing, or PPTP's version
        return _NO_TUNNEL, at
    is_numbered = flags >> 12 & 1
    at += 4 + 4 * ((flags >> 15) + (flags >> 13 & 1) + is_numbered)  # checksum, key, sequence number
    if kind == ERSPAN_TYPES[0]:  # type I has no sequence number, and no header of its own
        return LINK_ETHERNET, at + 8 * is_numbered
    if kind == ERSPAN_TYPES[1] and at + 12 <= end:
        is_ip = u8(data, at + 10) >> 2 & 31 == 2
        return LINK_RAW if is_ip else LINK_ETHERNET, at + 12 + 8 * (u8(data, at + 11) & 1)
    return _link_of(kind), at


@helper
def _inside_tzsp(data: Array, at: int, end: int) -> tuple[int, int]:
    kind = be16(data, at + 2)
    if u8(data, at) != 1 or u8(data, at + 1) > 1 or (kind != LINK_ETHERNET and kind not in _TZSP_WIFI):
        return _NO_TUNNEL, at
    at += 4
    while at + 1 < end and u8(data, at) != _TZSP_END:
        at += 1 if u8(data, at) == _TZSP_PADDING else 2 + u8(data, at + 1)
    if kind in _TZSP_WIFI:
        kind = links.LINK_WIFI if kind == _TZSP_WIFI[0] else links.LINK_PRISM  # find_ip detects AVS itself
    return kind, at + 1


@helper
def _inside(data: Array, protocol: int, at: int, end: int) -> tuple[int, int]:
    """The link type and offset of the frame that an IP packet's payload holds."""
    if protocol in (IP_IN_IP, IPV6_IN_IP):
        return LINK_RAW, at
    if protocol == GRE and at + 4 <= end:
        return _inside_gre(data, at, end)
    if protocol != UDP or at + 16 > end:
        return _NO_TUNNEL, at
    port, at = be16(data, at + 2), at + 8
    if port in VXLAN_PORTS and u8(data, at) & 0x08:
        return LINK_ETHERNET, at + 8
    if port == GENEVE_PORT and u8(data, at) >> 6 == 0:
        return _link_of(be16(data, at + 2)), at + 8 + 4 * u8(data, at)
    if port == TZSP_PORT:
        return _inside_tzsp(data, at, end)
    return _NO_TUNNEL, at


@helper
def _whole_ip_header(data: Array, link: int, start: int, end: int) -> int:
    """Return the offset of the frame's IP header, or -1 unless it is valid and was captured whole."""
    layer, at = find_ip(data, link, start, end)
    if layer < 0 or at + 20 > end:
        return -1
    version = u8(data, at) >> 4
    return at if (version == 4 and u8(data, at) & 15 >= 5) or (version == 6 and at + 40 <= end) else -1


@helper
def _stated_end(data: Array, at: int) -> int:
    """Where the IP packet at `at` says it ends; 0 under segmentation offload."""
    is_ipv4 = u8(data, at) >> 4 == 4
    length = be16(data, at + 2 if is_ipv4 else at + 4)
    return at + length + (0 if is_ipv4 else 40) if length else 0


@helper
def _fragment(data: Array, at: int, end: int) -> tuple[int, bool]:
    """Return an ID that a packet's fragments share (-1 if it is whole), and whether this is a later one."""
    if u8(data, at) >> 4 == 4:
        if be16(data, at + 6) & 0x3FFF:
            return be32(data, at + 12) << 16 | be16(data, at + 4), be16(data, at + 6) & 0x1FFF != 0
    elif u8(data, at + 6) == IPV6_FRAGMENT and at + 48 <= end:
        return be32(data, at + 20) << 24 ^ be32(data, at + 44), be16(data, at + 42) & 0xFFF8 != 0
    return -1, False


@kernel
def _unwrap(data: Array, frames: Array, fragmented: Array) -> None:
    for frame in frames:
        start, end = np.int64(frame.start), np.int64(frame.end)
        header = _whole_ip_header(data, np.int64(frame.link), start, end)
        for _ in range(_MOST_LEVELS):
            if header < 0:
                break
            protocol, at, end = after_ip(data, header, end)
            packet, is_later = _fragment(data, header, end)
            if is_later:
                if protocol in (GRE, IP_IN_IP, IPV6_IN_IP) or fragmented[packet % len(fragmented)] == packet:
                    frame.link = links.LINK_LATER_FRAGMENT
                break
            link, at = _inside(data, protocol, at, end)
            if link == _NO_TUNNEL:
                break
            if packet >= 0:
                fragmented[packet % len(fragmented)] = packet
            last = _stated_end(data, header) or start + frame.wire
            start = min(at, end)
            header = _whole_ip_header(data, link, start, end)
            if header >= 0:  # a mirror may cut its copies short, and a first fragment holds only a part
                last = max(last, _stated_end(data, header))
            frame.start, frame.end, frame.link, frame.wire = start, end, link, max(last - start, 0)
