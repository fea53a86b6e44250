"""Small jobs that between them call every kernel, with each type of argument that it meets."""

import io
import os
import struct
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from sketchcs.adapters import synthetic
from sketchcs.base.cache import CacheFile
from sketchcs.counting.api import answers_by_window, count, diff, query, top
from sketchcs.keys.kinds import KINDS
from sketchcs.linear import encode
from sketchcs.linear.condense import condense_in_any_order
from sketchcs.linear.counters import Events
from sketchcs.sketches.growth import Growth
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.loading import load
from sketchcs.sketches.striped import StripedSketch
from sketchcs.sketches.writer import Writer
from sketchcs.storage import varint

_EVENTS, _KEYS = 6000, 600  # enough repeats to be summed
_SAMPLING_CAPACITY = 16_000
_REQUEST = '192.0.2.1 - - [31/Jan/2024:13:00:05 +0000] "GET http://example.com/a HTTP/1.1" 200 10'
_TEXTS = [
    ('ip,name,n\n"::1",a,1\n', {"key": "ip,name"}),
    ("ip,n\n192.0.2.1,1\n::1,1\n", {"key": "ip"}),
    ('{"flows":[{"dst":"192.0.2.1","flags":["SYN"]},{"dst":"a"}]}\n', {"tcp_flags": "S"}),
    ("src,dst,proto,sport,dport\n192.0.2.1,::1,6,1,2\n", {"key": "flow"}),
    ("GET /é\nGET /a\n", {"regex": r"GET (\S+)", "where": "group1~/"}),
    ("src=192.0.2.1 dst=192.0.2.2 proto=tcp bytes=5\n", {"protocols": "tcp"}),
    (f"2024-01-31T12:00:05.0Z stdout F {_REQUEST}\n", {"key": "path", "where": "status=200"}),
    (
        "1706702405.000 9 192.0.2.1 TCP_MISS/200 10 GET http://example.com/a - HIER_NONE/- -\n",
        {"key": "host"},
    ),
    ("2024-01-31 12:00:05.000 0.410 TCP 192.0.2.1:5 -> 192.0.2.2:443 4 400 1\n", {}),
    ("192.0.2.1:9 [31/Jan/2024:12:00:05.000] front back/s1 1/0/42 2895 cD 1/1/0/0/0 0/0\n", {}),
]
# Each key, with some that a sketch of it can be asked for. Short prefixes keep searches short.
_KEYS_ASKED = {
    "ip/16": ["srcip/16"],
    "dstport": [],
    "flow": ["dstip/16", "pairs"],
    "srcip,dstip": [],
    "flow,length": ["length", "proto,length"],
}
_NETFLOW = struct.pack(">HH20x", 5, 1) + bytes(48)
# An nfcapd file whose one block is LZO: four literals, which are a record that is no flow, and the end.
_NFCAPD = struct.pack("<2H12xB19x3I2HB2HB2x", 0xA50C, 2, 1, 1, 1, 8, 3, 0, 21, 7, 4, 17)
_SFLOW = struct.pack(">II20x", 5, 1)


def cache_folder() -> str | None:
    """Which holds the caches of all modules; None if none can be written."""
    folders = [CacheFile(function, None).writable_folder() for function in (encode.inverted, varint.pack)]
    return None if None in folders else os.path.commonpath(list(map(str, folders)))


def _sample(name: str) -> None:
    count(io.BytesIO(b"".join(synthetic.WRITERS[name](synthetic.traffic(50, 10, 1.1)))), capacity=100)


def jobs() -> list[Callable[[], None]]:
    keyed = (partial(_keyed, *choice) for choice in product(KINDS, (False, True), (False, True)))
    sampled = (partial(_sampled, kind) for kind in KINDS)
    grown = (partial(_grown, *choice) for choice in product(KINDS, (False, True)))
    samples = (partial(_sample, name) for name in synthetic.WRITERS)
    questions = (partial(_questions, key) for key in _KEYS_ASKED)
    striped = (partial(_striped, compact) for compact in (False, True))
    return [*samples, _readers, *keyed, *sampled, *grown, *questions, *striped, _rarer]


def _questions(key: str) -> None:
    """What the commands do with one key, in a sketch that grows, and in small ones that overflow."""
    traffic = b"".join(synthetic.WRITERS["pcap"](synthetic.traffic(_EVENTS, _KEYS, 1.1)))
    sizes: list[Any] = [{}, *({"capacity": 40, "compact": compact} for compact in (False, True))]
    for content, size in product((traffic, _pcap(b"", version=6)), sizes):
        saved = load(count(io.BytesIO(content), key=key, **size).to_bytes())
        for coarser in _KEYS_ASKED[key]:
            diff(saved, io.BytesIO(traffic), key=coarser, **size)
        query(saved)
        if key == "srcip,dstip":
            top(saved, key="srcip", distinct="dstip")
        list(answers_by_window([io.BytesIO(content)], 200, {"key": key, **size}))


def _readers() -> None:
    files: list[tuple[bytes, Any]] = [(text.encode(), options) for text, options in _TEXTS]
    captures = _pcap(_NETFLOW) + _pcap(_SFLOW), _pcapng(_packet(b""))
    files += [(captures[0], {"format": "flows"}), (captures[1], {"inner": True, "key": "flow"})]
    files.append((_NFCAPD, {}))
    for content, options in files:
        count(io.BytesIO(content), capacity=100, **options)


def _packet(payload: bytes, version: int = 4) -> bytes:
    udp = struct.pack(">4H", 9, 2055, 8 + len(payload), 0) + payload
    if version == 6:
        return struct.pack(">B3xHBx2H28x", 0x60, len(udp), 17, 0x2001, 0xDB8) + udp
    return struct.pack(">BxH5xB10x", 0x45, 20 + len(udp), 17) + udp


def _pcap(payload: bytes, version: int = 4) -> bytes:
    packet = _packet(payload, version)
    return struct.pack("<I2H8x2I8x2I", 0xA1B2C3D4, 2, 4, 65535, 101, len(packet), len(packet)) + packet


def _pcapng(packet: bytes) -> bytes:
    section = struct.pack("<3I2HqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
    interface, size = struct.pack("<2IH2x2I", 1, 20, 101, 0, 20), 16 + len(packet)
    return section + interface + struct.pack("<3I", 3, size, len(packet)) + packet + struct.pack("<I", size)


def _key_columns(kind: str, events: int = _EVENTS, keys: int = _KEYS) -> list[Any]:
    """One in each form that the kind takes."""
    numbers = np.arange(events) * 7919 % keys
    if kind == "flow":
        return [[(end, end, number, 2, 6) for number in numbers.tolist()] for end in ("0.0.0.1", "::1")]
    if kind == "packet":
        return [[f"udp 0.0.0.1:1 > [::1]:2 length={number}" for number in numbers.tolist()]]
    if kind in ("ip", "text"):
        return [numbers] * (kind == "ip") + [[f"::{number:x}" for number in numbers]]
    return [numbers]


def _keyed(kind: Any, compact: bool, with_bytes: bool) -> None:
    ones, can_invert = np.ones(_EVENTS, np.int64), kind != "text" and not compact
    for keys, capacity, counts in product(_key_columns(kind), (_KEYS // 4, 4 * _KEYS), (None, ones)):
        sketch = KeyedSketch(kind, capacity, with_bytes=with_bytes, compact=compact, invertible=can_invert)
        for size in (10, _EVENTS, 10):
            sizes = ones[:size] if with_bytes else None
            sketch.update(keys[:size], None if counts is None else ones[:size], sizes)
    for capacity in (_KEYS // 4, 4 * _KEYS):
        sketch = KeyedSketch(kind, capacity, with_bytes=with_bytes, compact=compact, invertible=can_invert)
        for keys in _key_columns(kind):
            sketch.update(keys, ones, ones if with_bytes else None)
            load((sketch - sketch.empty_like()).to_bytes()).decode().top()


def _grown(kind: Any, with_bytes: bool) -> None:
    """The second round meets a compact sketch that is full, and has amounts that cannot share a word."""
    ones = np.ones(_EVENTS, np.int64)
    for keys in _key_columns(kind):
        sketch = KeyedSketch(kind, _KEYS // 8, with_bytes=with_bytes)
        for counts in (ones, -2 * ones):
            writer = Writer(sketch, buffered=False, growth=Growth(sketch))
            for size in (10, _EVENTS):
                writer.update(keys[:size], counts[:size], ones[:size] if with_bytes else None)
            writer.flush()
        sketch.decode()


def _sampled(kind: Any) -> None:
    """A sketch that is large enough to keep a sample."""
    for keys in _key_columns(kind, 2 * _SAMPLING_CAPACITY, 2 * _SAMPLING_CAPACITY):
        sketch = KeyedSketch(kind, _SAMPLING_CAPACITY * (4 if kind in ("ipv4", "int") else 1))
        for some in (keys, np.arange(10**5) if kind in ("ipv4", "int") else keys):
            sketch.update(some)
        load((sketch + sketch).to_bytes())


def _striped(compact: bool) -> None:
    rng = np.random.default_rng(0)
    for n, dtype in product((2000, 2**20), (np.uint32, np.int64)):
        sketch = StripedSketch(n, m=1000, compact=compact)
        for size, counts in product((10, _EVENTS), (None, 3)):
            sketch.update(rng.integers(0, _KEYS, size).astype(dtype), counts)
        sketch.update(1)
        sketch.decode()
        sketch.decode(np.arange(min(n, 2**17)))


def _rarer() -> None:
    """For large counters, a matrix of the caller's, and format 1."""
    places = np.zeros(1, np.uint32)
    for values in (places, places.astype(np.uint64)):
        encode.moved_to(places, values)
    ones = np.ones(_EVENTS, np.int64)
    for dtype, amounts in product((np.uint32, np.uint64), product((None, ones), repeat=2)):
        words = ones.astype(dtype)
        condense_in_any_order(Events(words, words, *amounts))
    encode.keep_half(np.uint64(0), 0, places.astype(np.uint64), places.astype(np.int64))
    for dtype, counts in product((np.uint32, np.int64), (None, 1)):
        sketch = StripedSketch(matrix=np.eye(2, dtype=int))
        sketch.update(np.ones(1, dtype), counts)
        load(sketch.to_bytes()).decode()
    varint.unpack(varint.pack(np.zeros(1, np.int64)), 1)
