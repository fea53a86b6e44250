"""Find the packets in a stream of pcap or pcapng bytes."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.capture.bytes import be16, le16, u32
from sketchcs.adapters.capture.formats import (
    MAGICS,
    MAX_BLOCK_BYTES,
    MAX_INTERFACES,
    MAX_PACKET_BYTES,
    PCAP_VARIANTS,
    PCAPNG_MAGIC,
)
from sketchcs.adapters.file_parts import BadCutError
from sketchcs.adapters.source import ByteSource
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.intrinsics import prefetch
from sketchcs.base.jit import float_kernel, helper, kernel
from sketchcs.base.options import option
from sketchcs.base.spans import LAST_SECOND, Span

# data[start:end] is what was captured of a packet that had `wire` bytes on the wire.
FRAME = np.dtype([("start", "i4"), ("end", "i4"), ("link", "i4"), ("wire", "u4"), ("time", "f8")])
INTERFACE = np.dtype([("link", "i8"), ("snaplen", "i8"), ("ticks_per_second", "u8"), ("offset", "f8")])

CHUNK_BYTES = 1 << 20  # small enough to be parsed while it is still in the cache
FRAMES_PER_SCAN = 1 << 14

_PCAP_HEADER = 24
_AHEAD = 1024
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _STATISTICS, _PACKET = 0x0A0D0D0A, 1, 2, 3, 5, 6
_EMPTY_BLOCK, _SIMPLE_OVERHEAD, _INTERFACE_OVERHEAD, _SECTION_OVERHEAD, _PACKET_OVERHEAD = 12, 16, 20, 28, 32
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_INTERFACE_STARTS = (_INTERFACE.to_bytes(4, "big"), _INTERFACE.to_bytes(4, "little"))
_IF_TSRESOL, _IF_TSOFFSET = 9, 14
_EPB_DROPCOUNT, _ISB_IFDROP, _ISB_OSDROP = 4, 5, 7
_IMPLAUSIBLE_DROPS = 1 << 48  # writers put all ones where they do not know


class _PcapLayout(NamedTuple):
    big_endian: bool
    header: int  # the length of a record's header
    link: int
    ticks_per_second: int
    span: Array  # the earliest time so far, and the latest


class _Section(NamedTuple):
    big_endian: bool
    interfaces: Array
    span: Array
    dropped: Array  # one number: the total of the packet blocks' drop counts


class _DamageError(Exception):
    """The bytes at the current position are no valid record."""


@float_kernel
def _scan_pcap(data: Array, at: int, end: int, frames: Array, layout: _PcapLayout) -> tuple[int, int]:
    """Fill `frames` until a record is incomplete, too long or empty. A second file's header looks empty."""
    big_endian, header, link, ticks_per_second, span = layout
    count, earliest, latest = 0, span[0], span[1]
    while count < len(frames) and at + header <= end:
        prefetch(data, at + _AHEAD)  # each header is found through the one before
        captured = u32(data, at + 8, big_endian)
        following = at + header + captured
        if captured == 0 or captured > MAX_PACKET_BYTES or following > end:
            break
        frame = frames[np.uint64(count)]
        frame.start, frame.end, frame.link = at + header, following, link
        frame.wire = u32(data, at + 12, big_endian)
        frame.time = now = u32(data, at, big_endian) + u32(data, at + 4, big_endian) / ticks_per_second
        earliest, latest = min(earliest, now), max(latest, now)
        count += 1
        at = following
    span[0], span[1] = earliest, latest
    return count, at


@helper
def _drop_count(data: Array, at: int, end: int, big_endian: bool) -> int:
    """Read epb_dropcount from the options of an enhanced packet block, or return 0."""
    while at + 12 <= end:
        code = be16(data, at) if big_endian else le16(data, at)
        length = be16(data, at + 2) if big_endian else le16(data, at + 2)
        if code == _EPB_DROPCOUNT and length == 8:
            high, low = (at + 4, at + 8) if big_endian else (at + 8, at + 4)
            return 0 if u32(data, high, big_endian) else u32(data, low, big_endian)
        at += 4 + (length + 3 & ~3)
    return 0


@kernel
def _scan_pcapng(
    data: Array, at: int, end: int, frames: Array, section: _Section, now: float
) -> tuple[int, int]:
    """Fill `frames` until a block is incomplete or damaged, or is a section, interface or statistics."""
    big_endian, interfaces, span, dropped = section
    count = 0
    while count < len(frames) and at + _EMPTY_BLOCK <= end:
        kind, length = u32(data, at, big_endian), u32(data, at + 4, big_endian)
        if kind in (_SECTION, _INTERFACE, _STATISTICS) or length < _EMPTY_BLOCK or length > MAX_BLOCK_BYTES:
            break
        if length & 3 or at + length > end or u32(data, at + length - 4, big_endian) != length:
            break
        if kind in (_PACKET, _OLD_PACKET):
            if length < _PACKET_OVERHEAD:
                break
            number = u32(data, at + 8, big_endian)
            if kind == _OLD_PACKET:
                number = be16(data, at + 8) if big_endian else le16(data, at + 8)
            start, captured, wire = at + 28, u32(data, at + 20, big_endian), u32(data, at + 24, big_endian)
            if number >= len(interfaces) or captured > length - _PACKET_OVERHEAD:
                break
            if length - captured >= _PACKET_OVERHEAD + 12 and kind == _PACKET:
                dropped[0] += _drop_count(data, start + (captured + 3 & ~3), at + length - 4, big_endian)
            ticks = np.uint64(u32(data, at + 12, big_endian) << 32 | u32(data, at + 16, big_endian))
            rate = interfaces[number].ticks_per_second
            now = interfaces[number].offset + ticks // rate + ticks % rate / rate
            span[0], span[1] = min(span[0], now), max(span[1], now)
        elif kind == _SIMPLE_PACKET:  # it has no time of its own, and takes the previous packet's
            if length < _SIMPLE_OVERHEAD or len(interfaces) == 0:
                break
            number, start, wire = 0, at + 12, u32(data, at + 8, big_endian)
            captured = min(wire, length - _SIMPLE_OVERHEAD, interfaces[0].snaplen)
        else:
            at += length
            continue
        frame = frames[count]
        frame.start, frame.end, frame.link = start, start + captured, interfaces[number].link
        frame.wire, frame.time = wire, now
        count += 1
        at += length
    return count, at


class _Pcap:
    name = "pcap"
    dropped = 0  # pcap does not record drops

    def __init__(self, span: Array) -> None:
        self._span = span
        self._layout: _PcapLayout | None = None

    def scan(self, data: Array, at: int, end: int, frames: Array) -> tuple[int, int]:
        """Fill `frames` from data[at:end]. Return their number and the next offset; `at` if cut short."""
        if self._layout is None:
            return 0, self._read_header(data, at, end)
        big_endian, header, link, ticks_per_second, _ = self._layout
        if at + header > end:
            return 0, at
        seconds, ticks, captured, wire = struct.unpack_from(">4I" if big_endian else "<4I", data.data, at)
        if captured > MAX_PACKET_BYTES:
            raise _DamageError(f"a packet claims {captured:,} bytes, and the limit is {MAX_PACKET_BYTES:,}")
        if captured:
            is_whole = at + header + captured <= end
            return _scan_pcap(data, at, end, frames, self._layout) if is_whole else (0, at)
        if not wire and data[at : at + 4].tobytes() in MAGICS:  # files joined with cat
            return 0, self._read_header(data, at, end)
        if not wire:
            raise _DamageError("a packet has length 0")
        frames[0] = (at, at, link, wire, seconds + ticks / ticks_per_second)
        return 1, at + header

    def _read_header(self, data: Array, at: int, end: int) -> int:
        if at + _PCAP_HEADER > end:
            return at
        magic = data[at : at + 4].tobytes()
        big_endian = magic in PCAP_VARIANTS
        variant = PCAP_VARIANTS.get(magic if big_endian else magic[::-1])
        major, link = struct.unpack_from((">" if big_endian else "<") + "4xH14xI", data.data, at)
        if variant is None or major != 2:
            raise _DamageError("the header is not that of pcap version 2")
        ticks_per_second, header = variant
        self._layout = _PcapLayout(big_endian, header, link & 0xFFFF, ticks_per_second, self._span)
        return at + _PCAP_HEADER


class _Pcapng:
    name = "pcapng"

    def __init__(self, span: Array) -> None:
        self._span = span
        self._order = "<"
        self._interfaces = np.empty(MAX_INTERFACES, INTERFACE)
        self._described = 0
        self._now = 0.0
        self._dropped_between = np.zeros(1, np.int64)
        self._dropped_by_interface: dict[int, int] = {}  # in this section; each figure is a running total
        self._dropped_in_all = 0

    @property
    def dropped(self) -> int:
        """The larger of the two drop counts, since packet and statistics blocks may report the same."""
        return max(int(self._dropped_between[0]), self._dropped_in_all)

    def scan(self, data: Array, at: int, end: int, frames: Array) -> tuple[int, int]:
        interfaces = self._interfaces[: self._described]
        section = _Section(self._order == ">", interfaces, self._span, self._dropped_between)
        count, following = _scan_pcapng(data, at, end, frames, section, self._now)
        if count:
            self._now = float(frames[count - 1]["time"])
        if following > at or at + _EMPTY_BLOCK > end:
            return count, following
        return 0, at + self._read_block(data.data[at:end])

    def _read_block(self, block: memoryview) -> int:
        """Take a block at which the kernel stopped. Returns its length, or 0 if it is incomplete."""
        if block[:4] == PCAPNG_MAGIC:
            if bytes(block[8:12]) not in _BYTE_ORDERS:
                raise _DamageError("a section has no byte-order mark")
            self._order = _BYTE_ORDERS[bytes(block[8:12])]
        kind, length = struct.unpack_from(self._order + "II", block)
        if length > MAX_BLOCK_BYTES:
            raise _DamageError(f"a block claims {length:,} bytes, and the limit is {MAX_BLOCK_BYTES:,}")
        shortest = {_SECTION: _SECTION_OVERHEAD, _INTERFACE: _INTERFACE_OVERHEAD}.get(kind, _EMPTY_BLOCK)
        if length < shortest or length % 4:
            raise _DamageError(f"a block has the impossible length {length}")
        if length > len(block):
            return 0
        if block[length - 4 : length] != block[4:8]:
            raise _DamageError("the lengths at the two ends of a block differ")
        if kind == _SECTION:
            if (major := struct.unpack_from(self._order + "H", block, 12)[0]) != 1:
                raise _DamageError(f"a section has version {major}, and only version 1 is defined")
            self._described = 0
            self._dropped_by_interface.clear()
        elif kind == _STATISTICS:
            self._read_statistics(block[8 : length - 4])
        elif kind == _INTERFACE:
            self._describe_interface(block[8 : length - 4])
        else:
            raise _DamageError("a packet overruns its block, or names an interface that was not described")
        return length

    def _options(self, body: memoryview, at: int) -> Iterator[tuple[int, memoryview]]:
        while at + 4 <= len(body):
            code, length = struct.unpack_from(self._order + "HH", body, at)
            if code == 0:
                break
            yield code, body[at + 4 : at + 4 + length]
            at += 4 + length + -length % 4

    def _read_statistics(self, body: memoryview) -> None:
        counts = [
            struct.unpack(self._order + "Q", value)[0]
            for code, value in self._options(body, 12)
            if code in (_ISB_IFDROP, _ISB_OSDROP) and len(value) == 8
        ]
        dropped = sum(count for count in counts if count < _IMPLAUSIBLE_DROPS)
        if dropped and (number := struct.unpack_from(self._order + "I", body)[0]) < self._described:
            self._dropped_in_all += dropped - self._dropped_by_interface.get(number, 0)
            self._dropped_by_interface[number] = dropped

    def _describe_interface(self, body: memoryview) -> None:
        if self._described == MAX_INTERFACES:
            raise _DamageError(f"a section has more than {MAX_INTERFACES:,} interfaces")
        link, snaplen = struct.unpack_from(self._order + "H2xI", body)
        ticks_per_second, offset = 10**6, 0
        for code, value in self._options(body, 8):
            if code == _IF_TSRESOL and len(value) == 1:
                ticks_per_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _IF_TSOFFSET and len(value) == 8:
                (offset,) = struct.unpack(self._order + "q", value)
        if ticks_per_second >> 64:
            raise _DamageError("an interface's clock has more than 2^64 ticks a second")
        self._interfaces[self._described] = (link, snaplen or MAX_BLOCK_BYTES, ticks_per_second, offset)
        self._described += 1


class Frames:
    """A capture's packets, as successive (data, frames). Both arrays are overwritten by the next step.

    A live source gives empty frames whenever all that has arrived is handed over.
    """

    def __init__(self, source: ByteSource, strict: bool, inner: bool = False) -> None:
        head = source.peek(_PCAP_HEADER, at_least=_PCAP_HEADER)
        if head[:4] not in MAGICS:
            raise SketchError(f"{source.name} is not a pcap or pcapng capture: leave out {option('format')}")
        if len(head) < _PCAP_HEADER:
            raise SketchError(f"{source.name} is cut off inside the capture's header, and holds no packets")
        self._source, self._strict = source, strict
        self._span = np.array([np.inf, -np.inf])
        self._scanner = (_Pcapng if head[:4] == PCAPNG_MAGIC else _Pcap)(self._span)
        self.format = self._scanner.name
        self.packets = 0
        self._unwrap = None
        if inner:
            from sketchcs.adapters.capture.tunnels import Tunnels

            self._unwrap = Tunnels().unwrap

    @property
    def dropped(self) -> int:
        """The packets that the capture says it lost, so far."""
        return self._scanner.dropped

    @property
    def span(self) -> Span | None:
        """The earliest and latest time of the packets so far."""
        first, last = self._span.tolist()
        return (first, last) if 0 <= first <= last < LAST_SECOND else None

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        data = np.empty(MAX_BLOCK_BYTES + CHUNK_BYTES, np.uint8)  # pages that no block reaches cost nothing
        frames = np.zeros(FRAMES_PER_SCAN, FRAME)
        end = offset = 0
        restarts = self._source.restarts
        while (got := self._source.readinto(data[end : end + CHUNK_BYTES])) != 0:
            if restarts != self._source.restarts:
                self._note_cut(end)
                end, offset, restarts = 0, 0, self._source.restarts
            at, end = 0, end + (got or 0)
            while True:
                try:
                    count, following = self._scanner.scan(data, at, end, frames)
                except _DamageError as damage:
                    raise self._refusal(damage, offset + at) from None
                if following == at:
                    break
                self._check_part(data[at : at + 4].tobytes() if not count else b"", offset + at)
                at = following
                self.packets += count
                if count and self._unwrap:
                    self._unwrap(data, frames[:count])
                if count:
                    yield data, frames[:count]
            if at:
                data[: end - at] = data[at:end]
                end, offset = end - at, offset + at
            if self._source.live:
                yield data, frames[:0]
        self._note_cut(end)

    def _check_part(self, start: bytes, offset: int) -> None:
        """Later parts would not know of a header or an interface that follows the file's head."""
        part = self._source.part
        if (
            part
            and not part.is_last
            and offset >= part.head
            and (start in MAGICS or start in _INTERFACE_STARTS)
        ):
            raise BadCutError

    def _refusal(self, damage: _DamageError, offset: int) -> SketchError:
        remedy = f"; `editcap -r IN OUT 1-{self.packets}` keeps those" if self.packets else ""
        return SketchError(
            f"{self._source.name} is damaged at byte {offset:,}: {damage}. "
            f"{self.packets:,} whole packets come before it{remedy}"
        )

    def _note_cut(self, leftover: int) -> None:
        if not leftover:
            return
        if self._source.part:
            raise BadCutError
        message = (
            f"the capture is cut off {leftover:,} bytes into a record, after {self.packets:,} whole packets"
        )
        if self._strict:
            raise SketchError(
                f"{self._source.name}: {message}; leave out {option('strict', True)} to count those"
            )
        self._source.warnings.append(message)
        self._source.is_cut = True
