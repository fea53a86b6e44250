"""The one table of IP protocols, numbered as IANA does."""

import re

from sketchcs.base.errors import SketchError

ICMP, TCP, UDP, DCCP, ICMP6, SCTP, UDP_LITE = 1, 6, 17, 33, 58, 132, 136
PROTOCOLS_WITH_PORTS = (TCP, UDP, DCCP, SCTP, UDP_LITE)
PROTOCOL_NAMES = {
    ICMP: "icmp",
    2: "igmp",
    TCP: "tcp",
    UDP: "udp",
    47: "gre",
    50: "esp",
    51: "ah",
    ICMP6: "icmp6",
    89: "ospf",
    SCTP: "sctp",
}
_OTHER_NAMES = {
    "icmpv6": ICMP6,
    "ipv6-icmp": ICMP6,
    "transmission control protocol": TCP,
    "user datagram protocol": UDP,
}
_NUMBERS = {name: number for number, name in PROTOCOL_NAMES.items()} | _OTHER_NAMES


def find_protocol(protocol: object) -> int | None:
    """The number of a protocol given by name or by number."""
    text = str(protocol).strip().lower()
    if re.fullmatch("0*[0-9]{1,3}", text):
        return int(text) if int(text) <= 255 else None
    return _NUMBERS.get(text)


def protocol_name(number: int) -> str:
    return PROTOCOL_NAMES.get(number, str(number))


def protocol_number(protocol: object) -> int:
    if (number := find_protocol(protocol)) is None:
        names = ", ".join(PROTOCOL_NAMES.values())
        raise SketchError(f"unknown protocol {protocol!r}: use a number up to 255, or {names}")
    return number
