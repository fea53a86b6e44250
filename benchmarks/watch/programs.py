"""The sketch and its peer, behind the same parser.

The test-run call repeats one frame, so each program replaces the parsed address by the next of a stream.
"""

from __future__ import annotations

import ctypes
import errno
import re
import struct
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import types

from benchmarks.watch.isolation import dry_run
from sketchcs import KeyedSketch
from sketchcs.adapters.batch import Options
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper
from sketchcs.live.bpf import system
from sketchcs.live.bpf.compiler import compile_filter
from sketchcs.live.bpf.counters import KernelCounters
from sketchcs.live.bpf.events import KEPT, Event, event_of, read_segments
from sketchcs.live.bpf.primitives import MAP_MARK, Packet, add_atomically, element, exists, external
from sketchcs.live.bpf.program import load_behind_stub
from sketchcs.live.bpf.selection import KernelSelector, Selection
from sketchcs.live.bpf.tables import Tables
from sketchcs.live.bpf.update import add_event, count_waiting

FRAME = struct.pack(">12xHBxH5xB2xI4xHHH2x", 0x0800, 0x45, 50, 17, 0x7F000001, 50000, 53, 30) + bytes(22)
_PIECE = 1 << 15  # of a stream: small, so that the stream does not push either counter out of the cache
_LRU_HASH, _LRU_PER_CORE_HASH, _LIST_PER_CORE, _TAKE_BATCH = 9, 10, 2, 25
# Each kind of LRU map: whether each core has its own values, and its own eviction list.
LRU_KINDS = {
    "shared": (False, False),
    "a list per core": (False, True),
    "values per core": (True, False),
    "values and a list per core": (True, True),
}

_insert = external("peer_insert", types.void(*[types.int64] * 4))
_PEER_RUNTIME = f"""
define void @peer_insert(i64 %descriptor, i64 %address, i64 %packets, i64 %bytes) {{
  %key = alloca i32
  %value = alloca i64, i32 2
  %narrow = trunc i64 %address to i32
  store i32 %narrow, i32* %key
  store i64 %packets, i64* %value
  %second = getelementptr i64, i64* %value, i64 1
  store i64 %bytes, i64* %second
  %map = or i64 %descriptor, {MAP_MARK << 32}
  call i64 inttoptr (i64 2 to i64 (i64, i32*, i64*, i64)*)(i64 %map, i32* %key, i64* %value, i64 0)
  ret void
}}"""


class Stream(NamedTuple):
    position: int
    addresses: int


class Peer(NamedTuple):
    table: int
    has_values_per_core: int


@helper
def _next_event(packet: Packet, wanted: Selection, stream: Stream) -> Event:
    fate, packets, size, key = event_of(read_segments(packet, wanted)[0], wanted)
    position, low = element(stream.position, 0), key[1]
    if exists(position):
        address = element(stream.addresses, position[0])
        position[0] += 1
        if exists(address):
            low ^= address[0]
    return Event(fate, packets, size, (key[0], low, 0, 0, 0, 0))


def _parse(packet: Packet, wanted: Selection, stream: Stream) -> None:
    event, position = _next_event(packet, wanted, stream), element(stream.position, 0)
    if exists(position):
        position[1] = event.key[1] + event.bytes


def _sketch(packet: Packet, wanted: Selection, stream: Stream, tables: Tables) -> None:
    if add_event(_next_event(packet, wanted, stream), wanted.key_words, tables, 0):
        count_waiting(tables, 0, wanted.key_words)


def _lru(packet: Packet, wanted: Selection, stream: Stream, peer: Peer) -> None:
    event = _next_event(packet, wanted, stream)
    if event.fate == KEPT:
        value = element(peer.table, event.key[1])
        if not exists(value):
            _insert(peer.table, event.key[1], event.packets, event.bytes)
        elif peer.has_values_per_core:
            value[0] += event.packets
            value[1] += event.bytes
        else:
            add_atomically(value, 0, event.packets)
            add_atomically(value, 1, event.bytes)


class Parser:
    """Parsing alone. It is also what the two counters have in common."""

    def __init__(self, closing: ExitStack) -> None:
        self.wanted = KernelSelector(Options()).settings(closing, has_ethernet=True, outgoing_only=False)
        position, self._position = system.shared_array(closing, 1, 2)
        addresses, self._addresses = system.shared_array(closing, _PIECE, 1)
        self.stream = Stream(position, addresses)
        self.program = load_behind_stub(closing, compile_filter(_parse, self.wanted, self.stream))

    def run(self, program: int, addresses: Array) -> float:
        """Nanoseconds of this thread's processor time for each packet."""
        spent = 0
        for start in range(0, len(addresses), _PIECE):
            piece = addresses[start : start + _PIECE]
            self._position[:], self._addresses[: len(piece), 0] = 0, piece
            before = time.thread_time_ns()
            dry_run(program, FRAME, len(piece))
            spent += time.thread_time_ns() - before
        return spent / len(addresses)


class Sketch:
    def __init__(self, closing: ExitStack, parser: Parser, capacity: int) -> None:
        self._counters = KernelCounters(closing, KeyedSketch("ip", capacity, with_bytes=True))
        self.nbytes, self.take = self._counters.nbytes, lambda: self._counters.take().sketch
        code = compile_filter(_sketch, parser.wanted, parser.stream, self._counters.tables)
        self.program = load_behind_stub(closing, code)


class Lru:
    """Keys have four bytes, as if IPv6 had a map of its own. A list per core holds `capacity` on each."""

    def __init__(self, closing: ExitStack, parser: Parser, capacity: int, kind: str) -> None:
        own_values, own_list = LRU_KINDS[kind]
        cores = int(Path("/sys/devices/system/cpu/possible").read_text().split("-")[-1]) + 1
        self._entries, self._copies = capacity * (cores if own_list else 1), cores if own_values else 1
        self._table = system.create_map(
            closing,
            _LRU_PER_CORE_HASH if own_values else _LRU_HASH,
            (4, 16, self._entries),
            _LIST_PER_CORE * own_list,
        )
        described = Path(f"/proc/self/fdinfo/{self._table}").read_text()
        self.nbytes = int(re.findall(r"memlock:\s*(\d+)", described)[0])
        peer = Peer(self._table, own_values)
        code = compile_filter(_lru, parser.wanted, parser.stream, peer, runtime=_PEER_RUNTIME)
        self.program = load_behind_stub(closing, code)

    def take(self) -> tuple[Array, Array]:
        """Empty the map in one call. Gives its addresses and their packets."""
        keys, values = (
            np.zeros(self._entries, np.uint32),
            np.zeros((self._entries, self._copies, 2), np.int64),
        )
        cursor = ctypes.c_uint64()
        buffers = ctypes.addressof(cursor), keys.ctypes.data, values.ctypes.data
        request = bytearray(struct.pack("=8xQQQII16x", *buffers, self._entries, self._table))
        try:
            system.bpf(_TAKE_BATCH, request)
        except OSError as error:
            if error.errno != errno.ENOENT:  # which marks the end
                raise
        found = struct.unpack_from("=I", request, 32)[0]
        return keys[:found], values[:found, :, 0].sum(axis=1)
