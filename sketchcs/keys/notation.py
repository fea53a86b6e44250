"""Addresses and flows as text: "tcp 10.0.0.1:1234 > [2001:db8::1]:80"."""

import ipaddress
import re
import socket
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.base.options import either
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.keys.protocols import protocol_name, protocol_number

_END = r"(?:\[([^\]]+)\]|([^\s:]+)):([0-9]{1,5})"
_FLOW = re.compile(rf"\s*(\w+)\s+{_END}\s*>\s*{_END}\s*")


def parse_address(address: Any) -> int:
    """An address as a 128-bit number, IPv4 mapped into ::ffff:0:0/96."""
    if isinstance(address, str | ipaddress.IPv4Address | ipaddress.IPv6Address):
        text = str(address).strip()
        try:
            if ":" in text:
                return int.from_bytes(socket.inet_pton(socket.AF_INET6, text.partition("%")[0]), "big")
            return IPV4_MAPPED | int.from_bytes(socket.inet_pton(socket.AF_INET, text), "big")
        except (OSError, ValueError):
            pass
    as_text = either('keys="text"', "--key-type text")
    raise SketchError(f"{address!r:.80} is not an IP address: drop it, or count such keys with {as_text}")


def format_address(number: int) -> str:
    if number >> 32 == IPV4_MAPPED >> 32:
        return socket.inet_ntoa((number & 0xFFFFFFFF).to_bytes(4, "big"))
    return str(ipaddress.IPv6Address(number))


def parse_flow(text: str) -> tuple[str, str, int, int, int]:
    """(source, destination, source port, destination port, protocol)"""
    match = _FLOW.fullmatch(text)
    if not match:
        raise SketchError(f'{text!r:.80} is not a flow: write it like "tcp 10.0.0.1:1234 > [2001:db8::1]:80"')
    return match[2] or match[3], match[5] or match[6], int(match[4]), int(match[7]), protocol_number(match[1])


def format_flow(source: str, destination: str, source_port: int, port: int, protocol: int) -> str:
    return f"{protocol_name(protocol)} {with_port(source, source_port)} > {with_port(destination, port)}"


def with_port(address: str, port: int | str | None) -> str:
    if port is None:
        return address
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def split_packet(text: str) -> tuple[str, dict[str, str]]:
    """The flow in "tcp 10.0.0.1:1234 > 10.0.0.2:80 tcpflags=S", and the fields after it."""
    words = text.split()
    details = dict(word.split("=", 1) for word in words if "=" in word)
    return " ".join(word for word in words if "=" not in word), details
