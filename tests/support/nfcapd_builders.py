"""Synthetic nfcapd files, in the layouts of nfdump 1.7 and 1.6."""

import bz2
from ipaddress import ip_address
from struct import pack
from typing import NamedTuple

import lz4.block
import zstandard

START = 1_767_225_600_000


class Flow(NamedTuple):
    src: str = "10.0.0.1"
    dst: str = "10.0.0.2"
    sport: int = 1000
    dport: int = 443
    proto: int = 6
    packets: int = 3
    bytes: int = 180
    out: tuple[int, int] | None = None
    first: int = START
    flags: int = 0x12
    routing: tuple[int, int, int, int] = (1, 2, 64500, 64501)  # interfaces, then AS numbers
    direction: int = 0
    event: tuple[int, int, int] | None = None  # connection, reason, event
    exporter: int = 1
    is_scaled: bool = False


def tagged(kind, body):
    return pack("<HH", kind, 4 + len(body)) + body


def addresses(flow):
    src, dst = ip_address(flow.src), ip_address(flow.dst)
    if src.version == 4:
        return pack("<II", int(src), int(dst))
    return pack("<4Q", *divmod(int(src), 2**64), *divmod(int(dst), 2**64))


def elements(flow):
    times = flow.first, flow.first + 500, START + 60_000
    found = [
        tagged(1, pack("<5Q2H2B2x", *times, flow.packets, flow.bytes, *flow[2:5], flow.flags)),
        tagged(3 if ":" in flow.src else 2, addresses(flow)),
        tagged(4, pack("<2I2xB5x", *flow.routing[:2], flow.direction)),
        tagged(7, pack("<2I", *flow.routing[2:])),
        tagged(12, pack("<I", flow.exporter)),
    ]
    found += [tagged(5, pack("<3Q", 1, *flow.out))] if flow.out else []
    return found + ([tagged(19, pack("<QIHBx", START + 9, *flow.event))] if flow.event else [])


def record(flow, parts=None):
    parts = elements(flow) if parts is None else parts
    return tagged(11, pack("<H2xHBB", len(parts), 1, 2 * flow.is_scaled, 9) + b"".join(parts))


def lzo_length(length, mask):
    """The bits that go in the instruction, and the bytes after it."""
    if length <= mask:
        return length, b""
    zeros, rest = divmod(length - mask - 1, 255)
    return 0, bytes(zeros) + bytes([rest + 1])


def lzo_literals(content):
    bits, more = lzo_length(len(content) - 3, 15)
    return bytes([bits]) + more + content


COMPRESSORS = {
    "none": bytes,
    "lzo": lambda content: lzo_literals(content) + b"\x11\0\0",
    "bzip2": bz2.compress,
    "lz4": lambda content: lz4.block.compress(content, store_size=False),
    "zstd": zstandard.compress,
}


def block(records, compression="none", kind=3):
    content = COMPRESSORS[compression](b"".join(records))
    return pack("<IIHH", len(records), len(content), kind, 0) + content


def file_of(blocks, compression="none", is_closed=True):
    body, number = b"".join(blocks), list(COMPRESSORS).index(compression)
    ends = (1, 40 + len(body), 0, len(blocks)) if is_closed else (0, 0, 0, 0)
    appendix = block([tagged(0x8001, b"none\0\0\0\0"), tagged(0x8002, bytes(144))], compression)
    return pack("<HHIQBxH4xQII", 0xA50C, 2, 0x1070100, 0, number, *ends) + body + appendix * is_closed


def nfcapd(*groups, compression="none", **options):
    """A block for each group of flows."""
    return file_of([block(list(map(record, flows)), compression) for flows in groups], compression, **options)


def old_record(flow):
    seconds, milliseconds = divmod(flow.first, 1000)
    head = pack("<4H2I", ":" in flow.src, bool(flow.event), milliseconds, milliseconds, seconds, seconds)
    head += pack("<x2Bx3H2x", flow.flags, flow.proto, flow.sport, flow.dport, 0) + addresses(flow)
    counters = pack("<8I", flow.packets, flow.bytes, *flow.routing, *flow.out or (0, 0))
    connection, reason, event = flow.event or (0, 0, 0)
    return tagged(
        10, head + counters + (pack("<QI2xBxH2x", START, connection, event, reason) if event else b"")
    )


def old_nfcapd(*groups):
    """Two maps list the extensions: interfaces, AS numbers and out counters, and then a firewall's event."""
    maps = [
        tagged(2, pack("<8H", 0, 24, 5, 7, 14, 16, 0, 0)),
        tagged(2, pack("<8H", 1, 44, 5, 7, 14, 16, 37, 0)),
    ]
    blocks = [block([*maps, *map(old_record, flows)], kind=2) for flows in groups]
    return pack("<HHII128s136x", 0xA50C, 1, 0, len(blocks), b"none") + b"".join(blocks)
