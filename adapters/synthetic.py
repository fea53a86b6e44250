"""Seeded synthetic traffic with Zipf popularity, as keys or as a capture, a table, JSON lines or a log."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from sketchcs.base.errors import SketchError
from sketchcs.keys.protocols import TCP, UDP

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array

START = 1_704_067_200  # 2024-01-01 00:00:00 UTC
SECONDS = 300  # every sample spans five minutes
MAX_KEYS = 2**24  # all addresses lie in 10.0.0.0/8
CHUNK = 1 << 16
SOURCES = 254  # hosts of 192.0.2.0/24, a network reserved for documentation
SERVICES = np.array([(TCP, 443)] * 9 + [(TCP, 80)] * 3 + [(UDP, 443), (UDP, 53), (UDP, 53), (TCP, 22)])
PATHS = ["/"] * 4 + ["/api/items"] * 3 + ["/login", "/search", "/static/app.js", "/static/site.css"]
REQUESTS = [f"GET {path}" for path in (*PATHS, *(f"/item/{number}" for number in range(1, 22)))]
ORDINARY_REQUESTS = len(REQUESTS)
REQUESTS += ["POST /login"]
STATUSES = [200] * 13 + [304, 404, 500]
LONGEST_FRAME = 1514
SYN, PUSH, ACK = 0x02, 0x08, 0x10

PACKET = np.dtype(
    [
        *[(name, "<u4") for name in ("seconds", "microseconds", "kept", "length")],
        ("ethernet", "S14"),
        *[(name, ">u2") for name in ("version", "ip_length", "id", "flags", "ttl_protocol", "checksum")],
        *[(name, ">u4") for name in ("src", "dst")],
        *[(name, ">u2") for name in ("sport", "dport", "udp_length", "udp_checksum")],
        ("acknowledged", ">u4"),
        *[(name, ">u2") for name in ("tcp_flags", "window")],
        ("tcp_end", ">u4"),
    ]
)
KEPT = PACKET.itemsize - 16  # headers only, as `tcpdump -s 54` keeps
ETHERNET = b"\x02synth\x02SYNTH\x08\x00"
CSV_HEADER = b"frame.time_epoch,ip.src,ip.dst,ip.proto,frame.len\n"
JSON_START = b'{"time":'
AGENT = b' "-" "Mozilla/5.0 (compatible; sketchcs synthetic sample)"\n'
AGENTS = [AGENT, b' "-" "synthetic-bot/1.0"\n']


class Zipf:
    """Ranks from 0 to keys - 1, rank r drawn in proportion to 1 / (r + 1) ** skew."""

    def __init__(self, keys: int, skew: float = 1.1, seed: int = 0) -> None:
        cumulative = np.cumsum(np.arange(1, keys + 1, dtype=np.float64) ** -skew)
        self._cumulative = cumulative / cumulative[-1]
        self._bits = np.random.PCG64(seed)  # its raw stream is the same in every numpy

    def draw(self, count: int) -> Array:
        uniform = (self._bits.random_raw(count) >> np.uint64(11)) * 2.0**-53
        return np.searchsorted(self._cumulative, uniform, side="right")


def addresses_of(ranks: Array) -> Array:
    """A different address of 10.0.0.0/8 for each rank, scattered over it."""
    host = ((ranks + 1) * 0x9E3779) % MAX_KEYS
    host = ((host ^ (host >> 11)) * 0x85EBCB) % MAX_KEYS
    return (host | 10 << 24).astype(np.uint32)


@dataclass(frozen=True)
class Traffic:
    """Consecutive records. `address` is the destination of a packet, and the client in a log."""

    microseconds: Array
    address: Array
    length: Array  # of the frame
    source: Array
    source_port: Array
    port: Array
    protocol: Array
    flags: Array  # TCP's
    fragment: Array  # IP's flags and offset
    request: Array  # its place in REQUESTS
    status: Array
    agent: Array  # its place in AGENTS

    def __getitem__(self, which: Array | slice) -> Traffic:
        return Traffic(*(column[which] for column in vars(self).values()))

    @classmethod
    def of(cls, microseconds: Array, **columns: Array | int) -> Traffic:
        """A number stands for a whole column. What is not given is as in an ordinary download."""
        usual = {"protocol": TCP, "flags": ACK, "fragment": 0, "request": 0, "status": 200, "agent": 0}
        whole = {
            name: np.broadcast_to(values, len(microseconds)) for name, values in (usual | columns).items()
        }
        return cls(microseconds, **whole)

    @classmethod
    def joined(cls, parts: Iterable[Traffic]) -> Traffic:
        """In order of time."""
        whole = cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        return whole[np.argsort(whole.microseconds, kind="stable")]


def traffic(records: int, keys: int, skew: float = 1.1, seed: int = 0) -> Iterator[Traffic]:
    if keys > MAX_KEYS:
        raise SketchError(f"a sample holds at most {MAX_KEYS:,} keys; {keys:,} were asked for")
    zipf, bits = Zipf(keys, skew, seed), np.random.PCG64(seed).jumped()

    def chunk(first: int) -> Traffic:
        index = np.arange(first, min(first + CHUNK, records))
        address = addresses_of(zipf.draw(len(index)))
        noise = (bits.random_raw(len(index)) >> np.uint64(1)).astype(np.int64)
        # Each address has its own share of full frames, so packets and bytes rank differently.
        full = (noise >> 60) <= address % 8
        length = np.where(full, LONGEST_FRAME, 60 + ((noise >> 48) & 0xFF))
        first_bits, second_bits, third_bits = (noise >> shift & 0xFFFF for shift in (0, 16, 32))
        protocol, port = SERVICES[second_bits % len(SERVICES)].T
        return Traffic.of(
            (index * (SECONDS * 1e6 / records)).astype(np.int64),
            address=address,
            length=length,
            source=0xC0000201 + first_bits % SOURCES,
            source_port=49152 + third_bits % 16,
            port=port,
            protocol=protocol,
            request=first_bits % ORDINARY_REQUESTS,
            status=np.array(STATUSES)[second_bits % len(STATUSES)],
        )

    return map(chunk, range(0, records, CHUNK))


def pcap(parts: Iterable[Traffic]) -> Iterator[bytes]:
    yield struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, KEPT, 1)
    for part in parts:
        source, ip_length, ttl_protocol = part.source, part.length - 14, 64 << 8 | part.protocol
        address_words = sum(divmod(source, 65536)) + sum(divmod(part.address, 65536))
        packets = np.zeros(len(source), PACKET)
        packets["seconds"], packets["microseconds"] = divmod(START * 10**6 + part.microseconds, 10**6)
        packets["kept"], packets["length"], packets["ethernet"] = KEPT, part.length, ETHERNET
        packets["version"], packets["ip_length"], packets["ttl_protocol"] = 0x4500, ip_length, ttl_protocol
        packets["checksum"] = -(0x4500 + ip_length + part.fragment + ttl_protocol + address_words) % 0xFFFF
        packets["flags"], packets["src"], packets["dst"] = part.fragment, source, part.address
        packets["sport"], packets["dport"] = part.source_port, part.port
        packets["udp_length"] = ip_length - 20  # in TCP these bytes are part of the sequence number
        packets["tcp_flags"], packets["window"] = 0x5000 | part.flags, 0xFFFF
        yield packets.tobytes()


def _texts(values: Iterable[object], template: str = "{}") -> Array:
    return np.array([template.format(value).encode() for value in values])


def _join(*columns: Array | bytes) -> bytes:
    """Lines from columns of byte strings: lay them side by side, then drop numpy's padding."""
    arrays = [np.asarray(column) for column in columns]
    lines = np.empty(max(array.size for array in arrays), [("", array.dtype) for array in arrays])
    for name, array in zip(lines.dtype.names or (), arrays, strict=True):
        lines[name] = array
    return lines.tobytes().translate(None, b"\0")


def _dotted(address: Array, octets: Array) -> list[Array | bytes]:
    first, *others = (octets[(address >> shift) & 255] for shift in (24, 16, 8, 0))
    return [first, *(piece for octet in others for piece in (b".", octet))]


def _packet_rows(parts: Iterable[Traffic], marks: list[bytes], with_ports: bool = False) -> Iterator[bytes]:
    """Time, source, destination, protocol, any ports and length, with the `marks` round and between them."""
    octets, numbers = _texts(range(256)), _texts(range(65536 if with_ports else LONGEST_FRAME + 1))
    seconds, thousandths = _texts(range(START, START + SECONDS), "{}."), _texts(range(1000), "{:03}")
    for part in parts:
        second, fraction = divmod(part.microseconds, 10**6)
        ports = (part.source_port, part.port) if with_ports else ()
        cells: list[Sequence[Array | bytes]] = [
            [seconds[second], thousandths[fraction // 1000], thousandths[fraction % 1000]],
            _dotted(part.source, octets),
            _dotted(part.address, octets),
            [octets[part.protocol]],
            *([numbers[port]] for port in ports),
            [numbers[part.length]],
            [],
        ]
        yield _join(*(piece for mark, cell in zip(marks, cells, strict=True) for piece in (mark, *cell)))


def csv(parts: Iterable[Traffic]) -> Iterator[bytes]:
    """The packets of `pcap`, as `tshark -T fields` lists them."""
    yield CSV_HEADER
    yield from _packet_rows(parts, [b"", *[b","] * 4, b"\n"])


def flow_csv(parts: Iterable[Traffic]) -> Iterator[bytes]:
    """The packets of `pcap` as a CSV table that includes their ports."""
    yield b"time,src_ip,dst_ip,proto,src_port,dst_port,bytes\n"
    yield from _packet_rows(parts, [b"", *[b","] * 6, b"\n"], with_ports=True)


def jsonl(parts: Iterable[Traffic]) -> Iterator[bytes]:
    marks = [JSON_START, b',"src_ip":"', b'","dst_ip":"', b'","proto":', b',"bytes":', b"}\n"]
    return _packet_rows(parts, marks)


def log(parts: Iterable[Traffic]) -> Iterator[bytes]:
    """Apache's combined format."""
    octets, lengths = _texts(range(256)), _texts(range(LONGEST_FRAME + 1))
    moments = (datetime.fromtimestamp(START + second, UTC) for second in range(SECONDS))
    times = _texts(moments, " - - [{0:%d}/Jan/{0:%Y:%H:%M:%S} +0000] ")
    requests, statuses, agents = (
        _texts(REQUESTS, '"{} HTTP/1.1" '),
        _texts(range(600), "{} "),
        np.array(AGENTS),
    )
    for part in parts:
        request = requests[part.request], statuses[part.status]
        time = times[part.microseconds // 10**6]
        yield _join(*_dotted(part.address, octets), time, *request, lengths[part.length], agents[part.agent])


Writer = Callable[[Iterable[Traffic]], Iterator[bytes]]
WRITERS: dict[str, Writer] = {"pcap": pcap, "csv": csv, "jsonl": jsonl, "log": log}


def is_sample(head: bytes) -> bool:
    """Whether a file that starts with these bytes was written by this module."""
    starts = tuple(b"%s%d.000000," % (start, START) for start in (CSV_HEADER, JSON_START))
    return ETHERNET in head or AGENT in head or head.startswith(starts)
