"""Walk from the start of a frame to its outermost IP header.

Each step takes a layer and its offset, and gives the next. A layer is an EtherType, or one of the
values above 0xFFFF, or a negative reason to give up. Link types are numbered as tcpdump.org lists them.
"""

from sketchcs.adapters.capture.bytes import PAST_END, be16, be16_before, be32, le16, u8
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper

CUT_SHORT, NOT_IP, BAD_IP, ENCRYPTED, ENCRYPTED_MACSEC, UNKNOWN_LINK = PAST_END, -2, -3, -4, -5, -6
REASONS = {
    CUT_SHORT: "cut off before the addresses",
    NOT_IP: "not IP",
    BAD_IP: "malformed IP header",
    ENCRYPTED: "encrypted Wi-Fi",
    ENCRYPTED_MACSEC: "encrypted MACsec",
}

LINK_NULL, LINK_ETHERNET, LINK_PPP, LINK_FDDI, LINK_PPP_HDLC, LINK_PPPOE = 0, 1, 9, 10, 50, 51
LINK_ATM_LLC, LINK_RAW, LINK_CISCO_HDLC, LINK_WIFI, LINK_LOOP, LINK_ENC = 100, 101, 104, 105, 108, 109
LINK_SLL, LINK_PFLOG, LINK_PRISM, LINK_RADIOTAP, LINK_AVS, LINK_PPI = 113, 117, 119, 127, 163, 192
LINK_PPP_DIRECTED, LINK_MPLS, LINK_NFLOG, LINK_SLL2 = 204, 219, 239, 276
LINK_LATER_FRAGMENT = -1  # marks a later fragment of a tunnel's packet, which was counted with the first
_RAW_LINKS = (LINK_RAW, 12, 14, 228, 229)
_PKTAP_LINKS = (149, 258)
_WIFI_METADATA_LINKS = (LINK_RADIOTAP, LINK_PRISM, LINK_AVS)
_FAMILY_LINKS = (LINK_NULL, LINK_LOOP, LINK_ENC, LINK_PFLOG, LINK_NFLOG)  # these give an address family

LINKS_WITHOUT_IP = {
    **dict.fromkeys((186, 189, 220, 249, 266, 288), "USB"),
    **dict.fromkeys((187, 201, 251, 254, 255, 256), "Bluetooth"),
    **dict.fromkeys((139, 140, 141, 142), "SS7"),
    209: "I2C",
    227: "SocketCAN",
    231: "D-Bus",
    253: "Netlink",
}
UNSUPPORTED_LINKS = {
    **dict.fromkeys((195, 215, 230, 283), "IEEE 802.15.4"),
    **dict.fromkeys((7, 129), "ARCNET"),
    **dict.fromkeys((3, 202), "AX.25"),
    6: "Token Ring",
    8: "SLIP",
    106: "Linux ATM CLIP",
    107: "Frame Relay",
    123: "SunATM",
    143: "DOCSIS",
    178: "Juniper Ethernet",
    197: "ERF",
    226: "Solaris ipnet",
    242: "IP over InfiniBand",
    252: "Wireshark upper PDU",
}

IPV4, IPV6, VLAN = 0x0800, 0x86DD, 0x8100
_MPLS, _PPPOE, _BACKBONE_BRIDGE, _JUMBO_LLC, _VN_TAG, _E_TAG = 0x8847, 0x8864, 0x88E7, 0x8870, 0x8926, 0x893F
_MACSEC, _FABRIC_PATH, _CISCO_METADATA, _ARISTA = 0x88E5, 0x8903, 0x8909, 0xD28B
_VLAN_TAGS = (VLAN, 0x88A8, 0x9100, 0x9200)
_ETHERNET, _PPP, _WIFI, _PADDED_WIFI = 0x10000, 0x10001, 0x10002, 0x10003
_LLC = 0  # any EtherType up to _LONGEST_802_3 is really a length, and LLC follows it
_LONGEST_802_3 = 1500
_IP_FAMILIES = (2, 10, 23, 24, 28, 30)  # AF_INET, then AF_INET6 of Linux, Windows and the BSDs
_SLL_LLC, _SLL_NETLINK = 4, 824
_NFLOG_PAYLOAD = 9


@helper
def find_ip(data: Array, link: int, at: int, end: int) -> tuple[int, int]:
    """Return (IPV4 or IPV6, the IP header's offset), or a negative reason if there is no such header.

    Links that do not tell the IP version give IPV4, so the caller must read it from the header.
    """
    layer, at = _after_link_header(data, link, at, end)
    while layer >= 0 and layer != IPV4 and layer != IPV6:
        if at + 4 > end:
            return CUT_SHORT, at
        layer, at = after_layer(data, layer, at, end)
    return layer, at


@helper
def _after_link_header(data: Array, link: int, at: int, end: int) -> tuple[int, int]:
    if link in _PKTAP_LINKS or link == LINK_PPI:  # these wrap a frame of another link type
        if at + 12 > end:
            return CUT_SHORT, at
        if link == LINK_PPI:
            link, at = le16(data, at + 4), at + le16(data, at + 2)
        else:
            link, at = le16(data, at + 8), at + le16(data, at)
    if link == LINK_ETHERNET:
        return _ETHERNET, at
    if link in _RAW_LINKS:
        return IPV4, at
    if link in (LINK_PPP, LINK_PPP_HDLC, LINK_PPP_DIRECTED, LINK_CISCO_HDLC):
        at += link == LINK_PPP_DIRECTED
        address = be16_before(data, at, end)
        if link == LINK_CISCO_HDLC or address in (0x0F00, 0x8F00):
            return be16_before(data, at + 2, end), at + 4
        return _PPP, at + 2 if address == 0xFF03 else at
    if link in (LINK_SLL, LINK_SLL2):
        first = link == LINK_SLL
        layer = be16_before(data, at + 14 if first else at, end)
        hardware = be16_before(data, at + 2 if first else at + 8, end)
        if hardware == _SLL_NETLINK or (0 <= layer <= _LONGEST_802_3 and layer != _SLL_LLC):
            return NOT_IP, at
        return layer, at + 16 if first else at + 20
    if link in (LINK_FDDI, LINK_ATM_LLC):
        return _LLC, at + 13 if link == LINK_FDDI else at
    if link == LINK_WIFI:
        return _WIFI, at
    if link in (LINK_PPPOE, LINK_MPLS):
        return _PPPOE if link == LINK_PPPOE else _MPLS, at
    if link not in _FAMILY_LINKS and link not in _WIFI_METADATA_LINKS:
        return UNKNOWN_LINK, at
    if at + 8 > end:
        return CUT_SHORT, at
    if link == LINK_RADIOTAP:
        return _after_radiotap(data, at, end)
    if link in (LINK_PRISM, LINK_AVS):
        return _WIFI, at + (be32(data, at + 4) if be16(data, at) == 0x8021 else 144)
    if link == LINK_NFLOG:
        return _nflog_payload(data, at, end)
    if link == LINK_PFLOG:
        family, length = u8(data, at + 1), (u8(data, at) + 3) & ~3
    elif be16(data, at + 2) in (IPV4, IPV6):  # some writers put an EtherType in the family's place
        return IPV4, at + 4
    else:  # the family is a 32-bit word in either byte order
        family, length = u8(data, at) | u8(data, at + 3), 12 if link == LINK_ENC else 4
    return IPV4 if family in _IP_FAMILIES else NOT_IP, at + length


@helper
def after_layer(data: Array, layer: int, at: int, end: int) -> tuple[int, int]:
    """Step over one layer, and return the next with its offset. Four bytes must be readable at `at`."""
    first = be16(data, at)
    if layer == _ETHERNET:
        return be16_before(data, at + 12, end), at + 14
    if layer in _VLAN_TAGS:
        return be16(data, at + 2), at + 4
    if layer in (_MPLS, _MPLS + 1):
        if not u8(data, at + 2) & 1:
            return _MPLS, at + 4
        if at + 5 > end:
            return CUT_SHORT, at
        version = u8(data, at + 4) >> 4  # nothing names the payload; 0 starts a pseudowire's control word
        if version == 0:
            return _ETHERNET, at + 8
        return IPV4 if version in (4, 6) else NOT_IP, at + 4
    if layer <= _LONGEST_802_3 or layer == _JUMBO_LLC:
        if first == 0x0606:
            return IPV4, at + 3
        if first != 0xAAAA:
            return NOT_IP, at
        if at + 8 > end:
            return CUT_SHORT, at
        is_ethertype = be32(data, at + 2) in (0x03000000, 0x030000F8)
        return be16(data, at + 6) if is_ethertype else NOT_IP, at + 8
    if layer == _PPPOE:
        return _PPP if first & 0xFF == 0 else NOT_IP, at + 6
    if layer == _PPP:
        protocol, at = (first >> 8, at + 1) if first & 0x100 else (first, at + 2)
        if protocol in (0x21, 0x57):
            return IPV4, at
        return _MPLS if protocol in (0x281, 0x283) else NOT_IP, at
    if layer in (_WIFI, _PADDED_WIFI):
        return _after_wifi(data, at, end, layer == _PADDED_WIFI)
    if layer == _BACKBONE_BRIDGE:
        return _ETHERNET, at + 4
    if layer == _FABRIC_PATH:
        return _ETHERNET, at + 2
    length = _tag_length(data, layer, at)
    if length < 0:
        return length, at
    return be16_before(data, at + length, end), at + length + 2


@helper
def _tag_length(data: Array, layer: int, at: int) -> int:
    """The bytes that a switch's tag puts before the next EtherType, or a reason to give up."""
    if layer in (_VN_TAG, _E_TAG):
        return 4 if layer == _VN_TAG else 6
    if layer == _CISCO_METADATA:
        return 2 + 4 * u8(data, at + 1)
    if layer == _MACSEC:
        if u8(data, at) & 0x0C:  # the E and C bits
            return ENCRYPTED_MACSEC
        return 14 if u8(data, at) & 0x20 else 6  # with or without the channel's identifier
    if layer == _ARISTA and be16(data, at) == 1 and u8(data, at + 3) >> 4 in (1, 2):
        return 12 if u8(data, at + 3) >> 4 == 1 else 10  # a timestamp of 64 or 48 bits
    return NOT_IP


@helper
def _after_wifi(data: Array, at: int, end: int, padded: bool) -> tuple[int, int]:
    kind, flags = u8(data, at), u8(data, at + 1)
    if kind & 0x4F != 0x08:  # anything but a data frame with a body
        return NOT_IP, at
    if flags & 0x40:
        return ENCRYPTED, at
    length = 30 if flags & 3 == 3 else 24
    subframe_header, may_be_mesh = 0, False
    if kind & 0x80:  # QoS control, and HT control if the order flag is set
        if at + length < end and u8(data, at + length) & 0x80:
            subframe_header = 14
        may_be_mesh = at + length + 1 < end and u8(data, at + length + 1) & 1 != 0
        length += 6 if flags & 0x80 else 2
    if padded:
        length = (length + 3) & ~3
    at += length + subframe_header
    # Outside a mesh that bit means other things, and LLC follows at once.
    if may_be_mesh and at < end and u8(data, at) <= 2:
        at += 6 + 6 * u8(data, at)  # the mesh control field, with up to two more addresses
    return _LLC, at


@helper
def _after_radiotap(data: Array, at: int, end: int) -> tuple[int, int]:
    length, present = le16(data, at + 2), u8(data, at + 4)
    if at + length > end:
        return CUT_SHORT, at
    field = 8
    while field + 4 <= length and u8(data, at + field - 1) & 0x80:  # further words of the bitmap
        field += 4
    if present & 1:  # an aligned 8-byte clock comes before the flags
        field = ((field + 7) & ~7) + 8
    padded = present & 2 != 0 and field < length and u8(data, at + field) & 0x20 != 0
    return _PADDED_WIFI if padded else _WIFI, at + length


@helper
def _nflog_payload(data: Array, at: int, end: int) -> tuple[int, int]:
    if u8(data, at) not in _IP_FAMILIES:
        return NOT_IP, at
    at += 4
    while at + 4 <= end:
        # Attributes are in the writer's byte order, which shows in their small type numbers.
        if u8(data, at + 2) & 0x3F:
            length, kind = le16(data, at), le16(data, at + 2)
        else:
            length, kind = be16(data, at), be16(data, at + 2)
        if kind == _NFLOG_PAYLOAD:
            return IPV4, at + 4
        at += max(4, (length + 3) & ~3)
    return CUT_SHORT, at
