"""Ports by the name of their service."""

import re

from sketchcs.base.errors import SketchError

MAX_PORT = 65535
# The commonest, for machines with no list of services, and names that such lists spell otherwise.
_PORTS = {
    "ftp": 21,
    "ssh": 22,
    "telnet": 23,
    "smtp": 25,
    "dns": 53,
    "domain": 53,
    "dhcp": 67,
    "http": 80,
    "ntp": 123,
    "snmp": 161,
    "bgp": 179,
    "ldap": 389,
    "https": 443,
    "smb": 445,
    "ssdp": 1900,
    "rdp": 3389,
    "sip": 5060,
    "mdns": 5353,
    "memcached": 11211,
}


def find_port(text: str) -> int | None:
    """A port given by number or by name."""
    text = text.strip().lower()
    if re.fullmatch("[0-9]{1,5}", text):
        return int(text) if int(text) <= MAX_PORT else None
    import socket  # every command would otherwise wait for it

    try:
        return _PORTS.get(text) or socket.getservbyname(text)
    except (OSError, ValueError):
        return None


def port_number(text: str) -> int:
    if (port := find_port(text)) is None:
        raise SketchError(f"bad port {text!r}: use a number up to {MAX_PORT}, or a service such as https")
    return port
