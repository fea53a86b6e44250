"""The fields of a network record. Keys, filters, messages and help all come from this one table."""

from collections.abc import Callable
from typing import NamedTuple

from sketchcs.base.errors import SketchError
from sketchcs.keys.protocols import protocol_name, protocol_number
from sketchcs.keys.services import port_number
from sketchcs.keys.tcp_flags import flag_letters, flags_number

FRAGMENTS = ("none", "first", "later")
WHOLE_PACKET, FIRST_FRAGMENT, LATER_FRAGMENT = range(3)


def _fragment_number(text: str) -> int:
    if text.lower() not in FRAGMENTS:
        raise SketchError(f"bad fragment {text!r}: use {', '.join(FRAGMENTS)}")
    return FRAGMENTS.index(text.lower())


def _fragment_name(number: int) -> str:
    return dict(enumerate(FRAGMENTS)).get(number, str(number))


def _whole_number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 10 and int(text) < 2**32):
        raise SketchError(f"bad number {text!r}: write a whole number below 2**32")
    return int(text)


class Bits(NamedTuple):
    """Where a number lies in a word of a packed key. Saved sketches depend on these places."""

    shift: int
    width: int


class NetworkField(NamedTuple):
    name: str  # as keys and filters spell it
    column: str  # in `Records`
    meaning: str  # for messages
    parse: Callable[[str], int] = _whole_number
    show: Callable[[int], str] = str
    bits: Bits = Bits(0, 0)


def _by_name(*fields: NetworkField) -> dict[str, NetworkField]:
    return {field.name: field for field in fields}


# A key lists its fields in the order of these tables. The numbers of a flow share its last word.
FLOW_FIELDS = _by_name(
    NetworkField("srcip", "src", "source address"),
    NetworkField("srcport", "sport", "source port", port_number, bits=Bits(16, 16)),
    NetworkField("dstip", "dst", "destination address"),
    NetworkField("dstport", "dport", "destination port", port_number, bits=Bits(0, 16)),
    NetworkField("proto", "proto", "protocol", protocol_number, protocol_name, Bits(32, 8)),
)
# These share one more word. The bit above each number is set if the packet has that field.
PACKET_FIELDS = _by_name(
    NetworkField("tcpflags", "flags", "TCP flags", flags_number, flag_letters, Bits(0, 8)),
    NetworkField("length", "length", "packet length", bits=Bits(12, 32)),
    NetworkField("fragment", "fragment", "fragment field", _fragment_number, _fragment_name, Bits(9, 2)),
)
# A key with any of these is text, so that the sketches of flow exports and of their tables can be added.
EXPORT_FIELDS = _by_name(
    NetworkField("srcas", "srcas", "source AS"),
    NetworkField("dstas", "dstas", "destination AS"),
    NetworkField("inif", "inif", "input interface"),
    NetworkField("outif", "outif", "output interface"),
)
FIELDS = FLOW_FIELDS | PACKET_FIELDS | EXPORT_FIELDS

ADDRESSES: tuple[str, str] = ("src", "dst")
PORTS: tuple[str, str] = ("sport", "dport")
COLUMN_NAMES = {field.column: field.meaning for field in FIELDS.values()}
